/* The child's marks are those of a heap that has since changed. What the program has made or
 * revived meanwhile lives all the same. tracking/marking.c has more acts that are played with a
 * child. */
#include "../tracking/rehearsal.h"

enum { OBJECTS = 100, OBJECT_BYTES = 700, SPARE = SLOT + 1, FIRST = SLOT + 8 };

#define FORKED_TEST(name)                                                                          \
    static void name##_body(void);                                                                 \
    TEST(name, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {                               \
        begin_with_background_marker(FORKED);                                                      \
        build_chain();                                                                             \
        name##_body();                                                                             \
        gc_end();                                                                                  \
    }                                                                                              \
    static void name##_body(void)

/* ---- New and freed objects ---- */

static NOINLINE void fill_with_objects(void) {
    for (size_t i = 0; i < OBJECTS; i++)
        scanned[FIRST + i] = new_stamped(OBJECT_BYTES);
}

static NOINLINE void check_objects(void) {
    for (size_t i = 0; i < OBJECTS; i++)
        CHECK(is_intact(hide(scanned[FIRST + i]), OBJECT_BYTES));
}

static void check_objects_outlast_marking(void) {
    finish_forked_collection();
    check_objects();
    make_garbage(4 * OBJECTS, OBJECT_BYTES);
    run_cycles(1);
    check_objects();
}

static NOINLINE void leave_gaps_between_objects(void) {
    for (size_t i = 0; i < OBJECTS; i++) {
        scanned[FIRST + OBJECTS + i] = new_stamped(OBJECT_BYTES);
        make_garbage(1, OBJECT_BYTES);
    }
}

FORKED_TEST(objects_allocated_during_marking_survive_it) {
    leave_gaps_between_objects();
    collect();
    hold_marking_child();
    fill_with_objects();
    scanned[SPARE] = new_stamped(HOLDER_BYTES);
    check_objects_outlast_marking();
    CHECK(is_intact(hide(scanned[SPARE]), HOLDER_BYTES));
}

static NOINLINE void weaken_objects(void) {
    for (size_t i = 0; i < OBJECTS; i++)
        CHECK((scanned[FIRST + i] = gc_weak_new(scanned[FIRST + i])) != NULL);
}

/* No cycle may begin until only weak references lead to the objects. */
static void mark_with_objects_held_weakly(void) {
    gc_disable();
    fill_with_objects();
    weaken_objects();
    gc_enable();
    scrub();
    hold_marking_child();
}

FORKED_TEST(forked_collection_frees_what_was_garbage_when_it_began) {
    mark_with_objects_held_weakly();
    finish_forked_collection();
    size_t cleared = 0;
    for (size_t i = 0; i < OBJECTS; i++)
        cleared += gc_weak_get(scanned[FIRST + i]) == NULL;
    CHECK_GE(cleared, OBJECTS * 9 / 10);
}

static NOINLINE void free_weak_targets(void) {
    for (size_t i = 0; i < OBJECTS; i++) {
        void *target = gc_weak_get(scanned[FIRST + i]);
        CHECK(target != NULL);
        gc_free(target);
    }
}

FORKED_TEST(cell_that_the_child_finds_dead_may_be_freed_and_reused) {
    mark_with_objects_held_weakly();
    free_weak_targets();
    fill_with_objects();
    check_objects_outlast_marking();
}

static size_t drops;

static void count_drop(void *object) {
    (void)object;
    drops++;
}

FORKED_TEST(cell_that_the_child_finds_alive_stays_free_after_gc_free) {
    gc_type type = gc_register_type("dropped", NULL, count_drop, GC_TYPE_SELF_CONTAINED);
    for (size_t i = 0; i < OBJECTS; i++)
        scanned[FIRST + i] = gc_malloc_typed(type, OBJECT_BYTES);
    hold_marking_child();
    for (size_t i = 0; i < OBJECTS; i++)
        gc_free(scanned[FIRST + i]);
    finish_forked_collection();
    for (size_t i = 0; i < OBJECTS; i++)
        CHECK(gc_base(scanned[FIRST + i]) == NULL);
    memset(&scanned[FIRST], 0, OBJECTS * sizeof *scanned);
    collect();
    CHECK_EQ(drops, OBJECTS);
}

FORKED_TEST(marking_waits_while_collection_is_disabled) {
    hold_marking_child();
    gc_disable();
    uint64_t before = gc_stat(GC_STAT_COLLECTIONS);
    open_gate();
    fill_with_objects();
    for (int i = 0; i < 1000; i++)
        make_some_garbage();
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), before);
    gc_enable();
    run_cycles(2);
    check_objects();
}

/* ---- Revival: only a weak reference leads to a box, and the box holds the token ---- */

static void box_token_weakly(void) {
    void **box = held_until_cycle = gc_malloc(OBJECT_BYTES);
    *box = take_token();
    scanned[SLOT] = gc_weak_new(box);
}

static void **revive_box(void) {
    void **box = gc_weak_get(scanned[SLOT]);
    CHECK(box != NULL);
    return box;
}

static void empty_box(void) {
    void **box = revive_box();
    scanned[SLOT] = *box;
    *box = NULL;
}

MARKING_TEST(pointer_moved_out_of_a_revived_object_is_found, box_token_weakly, empty_box, NULL)

static void free_box(void) {
    void **box = revive_box();
    scanned[SLOT] = *box;
    gc_free(box);
}

MARKING_TEST(pointer_moved_out_of_a_revived_and_freed_object_is_found, box_token_weakly, free_box,
             NULL)

static void *open_box(void) {
    return *(void **)scanned[SLOT];
}

static void resize_box(void) {
    scanned[SLOT] = gc_realloc(revive_box(), HOLDER_BYTES);
}

MARKING_TEST(revived_object_may_be_resized, box_token_weakly, resize_box, open_box)

static void keep_box(void) {
    scanned[SLOT] = revive_box();
}

static void watch_boxed_token(void) {
    scanned[SPARE] = gc_weak_new(unscanned()[SLOT]);
    box_token_weakly();
}

static void *read_watch(void) {
    return gc_weak_get(scanned[SPARE]);
}

MARKING_TEST(weak_reference_to_what_a_revived_object_reaches_stays, watch_boxed_token, keep_box,
             read_watch)

/* It ruins the token, so a check that comes later fails. */
static void ruin_token(void *token, void *data) {
    (void)data;
    ((struct token *)token)->serial = 0;
}

static void box_token_with_finalizer(void) {
    CHECK_EQ(gc_set_finalizer(unscanned()[SLOT], ruin_token, NULL), 0);
    box_token_weakly();
}

MARKING_TEST(what_a_revived_object_reaches_is_not_finalized, box_token_with_finalizer, empty_box,
             NULL)

/* Here the box holds a key, and the token is the value that goes with it. */
static void box_key_weakly(void) {
    void *key = gc_malloc(1);
    scanned[SPARE] = gc_ephemeron_new(key, take_token());
    unscanned()[SLOT] = key;
    box_token_weakly();
}

static void *read_value(void) {
    return gc_ephemeron_value(scanned[SPARE]);
}

MARKING_TEST(key_that_a_revived_object_reaches_keeps_its_value, box_key_weakly, empty_box,
             read_value)

/* Here it holds a second weak reference, which the marker never meets. */
static void box_weak_reference_weakly(void) {
    void *weak = gc_weak_new(unscanned()[SLOT]), *token = take_token();
    unscanned()[SLOT] = weak;
    box_token_weakly();
    void **both = gc_calloc(2, sizeof *both);
    both[0] = held_until_cycle, both[1] = token;
    held_until_cycle = both;
}

static void read_both_references(void) {
    scanned[SLOT] = gc_weak_get(*revive_box());
}

MARKING_TEST(revived_weak_reference_revives_in_turn, box_weak_reference_weakly,
             read_both_references, NULL)

static void read_second_reference_later(void) {
    keep_box();
    finish_marking();
    struct token *token = gc_weak_get(open_box());
    if (token)
        check_token(token, serial);
    serial = store_new_token(&scanned[SLOT]);
}

MARKING_TEST(revived_weak_reference_never_dangles, box_weak_reference_weakly,
             read_second_reference_later, NULL)

/* ---- Inspection ---- */

static void ask_why_token_is_alive(void) {
    FILE *out = fopen("/dev/null", "w");
    CHECK_EQ(gc_why_alive(scanned[SLOT] = take_token(), out), 1);
    CHECK_EQ(fclose(out), 0);
}

MARKING_TEST(gc_why_alive_works_during_marking, .during_marking = ask_why_token_is_alive)
