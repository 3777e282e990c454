/* Fibers, finalizers, weak references and ephemerons keep their meaning across generations. */
#include "../threads/fiber.h"
#include "scene.h"

/* Stale words may keep a few objects alive, so of many that die, only most must be noticed. */
enum { OBJECTS = 200, MOST = OBJECTS * 9 / 10, ROUNDS = 3 };

static uint64_t serials[OBJECTS];

static void **new_old_table(void) {
    void **table = gc_calloc(OBJECTS, sizeof *table);
    gc_collect();
    return table;
}

/* ---- Fibers ---- */

static void keep_new_token_across_each_yield(void) {
    for (int round = 0; round < ROUNDS; round++) {
        void *token;
        uint64_t serial = store_new_token(&token);
        yield();
        check_token(token, serial);
    }
}

static void run_cycles_between_turns(struct fiber *fiber) {
    while (resume(fiber))
        run_cycles(2);
}

TEST_IN_EACH_MODE(suspended_fiber_holds_young_objects) {
    struct fiber *fiber = new_fiber(keep_new_token_across_each_yield);
    run_cycles_between_turns(fiber);
    free_fiber(fiber);
}

static void perform_with_small_holders(void) {
    perform(small_holders);
}

/* The stack is itself an old object, whose pages the collector protects while a thread is on it. */
TEST_IN_EACH_MODE(cycles_run_on_fiber_whose_stack_is_collected) {
    void *stack = gc_malloc(FIBER_STACK_BYTES);
    CHECK_EQ(gc_add_stack(stack, FIBER_STACK_BYTES), 0);
    run_cycles_between_turns(fiber_on(stack, FIBER_STACK_BYTES, keep_new_token_across_each_yield));
    CHECK(!resume(fiber_on(stack, FIBER_STACK_BYTES, perform_with_small_holders)));
    CHECK_EQ(gc_remove_stack(stack), 0);
}

/* ---- Finalizers and drops ---- */

static size_t finalized;

static void check_data(void *object, void *data) {
    check_token(data, *(uint64_t *)object);
    finalized++;
}

static NOINLINE void add_finalizers_with_young_data(void **table) {
    for (size_t i = 0; i < OBJECTS; i++) {
        struct token *data = new_token();
        *(uint64_t *)table[i] = data->serial;
        CHECK_EQ(gc_set_finalizer(table[i], check_data, data), 0);
    }
}

TEST_IN_EACH_MODE(finalizer_of_old_object_waits_and_keeps_its_young_data) {
    void **table = new_old_table();
    for (size_t i = 0; i < OBJECTS; i++)
        table[i] = gc_malloc_atomic(sizeof(uint64_t));
    gc_collect();
    add_finalizers_with_young_data(table);
    run_cycles(3);
    CHECK_EQ(finalized, 0);
    memset(table, 0, OBJECTS * sizeof *table);
    KEEP(table);
    collect();
    CHECK_GE(finalized, MOST);
}

static void revive(void *token, void *slot) {
    *(void **)slot = token;
    finalized++;
}

TEST_IN_EACH_MODE(young_object_revived_into_old_one_stays_whole) {
    void **table = new_old_table();
    for (size_t i = 0; i < OBJECTS; i++) {
        struct token *token = new_token();
        serials[i] = token->serial;
        CHECK_EQ(gc_set_finalizer(token, revive, &table[i]), 0);
    }
    run_cycles(4);
    CHECK_GE(finalized, MOST);
    CHECK_LE(finalized, OBJECTS);
    for (size_t i = 0; i < OBJECTS; i++)
        if (table[i])
            check_token(table[i], serials[i]);
}

static _Atomic size_t drops_of_dead;

static void count_drop(void *object) {
    drops_of_dead += *(bool *)object;
}

TEST_IN_EACH_MODE(drop_runs_for_dead_young_objects_only) {
    gc_type type = gc_register_type("dropped", NULL, count_drop, 0);
    void **table = new_old_table();
    for (size_t i = 0; i < OBJECTS; i++) {
        table[i] = gc_malloc_typed(type, sizeof(bool));
        *(bool *)gc_malloc_typed(type, sizeof(bool)) = true;
    }
    run_cycles(3);
    for (size_t i = 0; i < OBJECTS; i++)
        CHECK_EQ(gc_base(table[i]), table[i]);
    collect();
    CHECK_GE(drops_of_dead, MOST);
    CHECK_LE(drops_of_dead, OBJECTS);
}

/* ---- Weak references and ephemerons ---- */

TEST_IN_EACH_MODE(weak_reference_to_young_object_held_by_old_one_stays) {
    void **targets = new_old_table(), **weaks = new_old_table();
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < OBJECTS; i++) {
            serials[i] = store_new_token(&targets[i]);
            weaks[i] = gc_weak_new(targets[i]);
        }
        run_cycles(2);
        for (size_t i = 0; i < OBJECTS; i++)
            check_token(gc_weak_get(weaks[i]), serials[i]);
    }
    KEEP(targets);
}

TEST_IN_EACH_MODE(weak_reference_to_dead_young_object_is_cleared) {
    void **weaks = new_old_table();
    for (size_t i = 0; i < OBJECTS; i++) {
        struct token *token = new_token();
        serials[i] = token->serial;
        weaks[i] = gc_weak_new(token);
    }
    run_cycles(2);
    size_t cleared = 0;
    for (size_t i = 0; i < OBJECTS; i++) {
        struct token *token = gc_weak_get(weaks[i]);
        if (token)
            check_token(token, serials[i]);
        cleared += !token;
    }
    CHECK_GE(cleared, MOST);
}

/* Each value is the next ephemeron's key, and only the first key is held: by an old object. */
TEST_IN_EACH_MODE(old_key_keeps_chain_of_young_ephemeron_values) {
    void **ephemerons = new_old_table(), *first_key = new_old_table();
    for (int round = 0; round < ROUNDS; round++) {
        void *key = first_key;
        for (size_t i = OBJECTS; i-- > 0;) {
            struct token *value = new_token();
            serials[i] = value->serial;
            ephemerons[i] = gc_ephemeron_new(key, value);
            key = value;
        }
        run_cycles(2);
        for (size_t i = 0; i < OBJECTS; i++)
            check_token(gc_ephemeron_value(ephemerons[i]), serials[i]);
    }
    KEEP(first_key);
}

/* ---- A finalizer that releases what `trace` reads ---- */

static size_t releases;

static void trace_until_released(void *object, gc_visitor *visitor) {
    (void)visitor;
    CHECK(!*(bool *)object);
}

static void release(void *object, void *data) {
    (void)data;
    *(bool *)object = true;
    releases++;
}

/* With precise roots, no stale word can lead to a finalized object. */
TEST_IN_TRACKED_MODES(finalized_object_is_not_traced_again) {
    set_options("roots=precise");
    void *live = gc_malloc(KIB);
    CHECK_EQ(gc_add_root(&live), 0);
    gc_type type = gc_register_type("wrapper", trace_until_released, NULL, 0);
    for (size_t round = 1; round <= ROUNDS; round++) {
        CHECK_EQ(gc_set_finalizer(gc_malloc_typed(type, 16), release, NULL), 0);
        while (releases < round)
            make_some_garbage();
        run_cycles(2);
    }
    CHECK_EQ(gc_remove_root(&live), 0);
}
