/* Static data, added ranges, pushed roots and coroutine stacks. */
#include "support.h"

#include <ucontext.h>

static void **table;
static void *globals[BATCH];

static void store_in_table(size_t index, void *object) {
    table[index] = object;
}

static void fill(void **slots) {
    table = slots;
    hand_out_batch(store_in_table);
}

static void **new_table(void) {
    return calloc(BATCH, sizeof(void *));
}

TEST(globals_are_roots_and_malloc_memory_is_not) {
    fill(globals);
    CHECK_ALL_STAY();
    fill(new_table());
    CHECK_MOST_GO();
}

TEST(no_dls_leaves_only_the_added_ranges, .no_region = true) {
    GC_no_dls = 1;
    GC_INIT();
    fill(globals);
    CHECK_MOST_GO();
    GC_add_roots(globals, globals + BATCH);
    fill(globals);
    CHECK_ALL_STAY();
}

TEST(excluded_range_is_no_root) {
    void **slots = new_table();
    GC_add_roots(slots, slots + BATCH);
    GC_exclude_static_roots(slots, slots + BATCH);
    GC_exclude_static_roots(globals, globals + BATCH);
    fill(globals);
    CHECK_MOST_GO();
    fill(slots);
    CHECK_MOST_GO();
}

TEST(added_range_is_a_root_until_a_region_around_it_is_removed) {
    void **slots = new_table();
    GC_add_roots(slots, slots + BATCH);
    fill(slots);
    GC_remove_roots(slots + 1, slots + BATCH);
    CHECK_ALL_STAY();
    GC_remove_roots(slots - 1, slots + BATCH + 1);
    CHECK_MOST_GO();
}

TEST(adding_a_range_again_may_extend_it) {
    void **slots = new_table();
    GC_add_roots(slots, slots + 1);
    GC_add_roots(slots, slots + BATCH);
    GC_add_roots(slots, slots + 2);
    fill(slots);
    CHECK_ALL_STAY();
}

TEST(clearing_roots_drops_the_added_ranges_but_not_the_globals) {
    void **slots = new_table();
    GC_add_roots(slots, slots + BATCH);
    fill(slots);
    GC_clear_roots();
    CHECK_MOST_GO();
    fill(globals);
    CHECK_ALL_STAY();
}

/* The headers leave this variable out, but ECL assigns to it. */
extern GC_push_other_roots_proc GC_push_other_roots;
static GC_push_other_roots_proc push_earlier_roots;

static void push_table(void) {
    if (table) {
        GC_push_all(table, table + 30);
        GC_push_all_eager(table + 30, table + 60);
        GC_push_conditional(table + 60, table + BATCH, 1);
    }
    push_earlier_roots();
}

TEST(pushed_ranges_are_roots) {
    push_earlier_roots = GC_get_push_other_roots();
    GC_set_push_other_roots(push_table);
    fill(new_table());
    CHECK_ALL_STAY();
    table = NULL;
    CHECK_MOST_GO();
}

static hidden hidden_objects[BATCH];

static void set_mark_bits(void) {
    for (size_t i = 0; i < BATCH; i++)
        if (hidden_objects[i])
            GC_set_mark_bit(reveal(hidden_objects[i]));
    push_earlier_roots();
}

static void store_hidden(size_t index, void *object) {
    hidden_objects[index] = hide(object);
}

TEST(mark_bit_keeps_an_object_for_one_collection) {
    push_earlier_roots = GC_push_other_roots;
    GC_push_other_roots = set_mark_bits;
    hand_out_batch(store_hidden);
    CHECK_ALL_STAY();
    GC_push_other_roots = push_earlier_roots;
    CHECK_MOST_GO();
}

enum { COROUTINE_STACK_BYTES = 256 * KIB };
static bool coroutine_finished;

static void hold_batch_on_this_stack(void) {
    void *on_stack[BATCH] = {0};
    fill(on_stack);
    CHECK_ALL_STAY();
    fill(new_table());
    CHECK_MOST_GO();
    coroutine_finished = true;
}

static void run_coroutine(void (*set_bottom)(void *bottom)) {
    struct GC_stack_base home;
    CHECK(GC_get_my_stackbottom(&home) != NULL);
    CHECK(home.mem_base == GC_stackbottom && (void *)&home < home.mem_base);

    ucontext_t caller, coroutine;
    char *stack = calloc(1, COROUTINE_STACK_BYTES);
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = COROUTINE_STACK_BYTES};
    coroutine.uc_link = &caller;
    makecontext(&coroutine, hold_batch_on_this_stack, 0);
    set_bottom(stack + COROUTINE_STACK_BYTES);
    swapcontext(&caller, &coroutine);
    set_bottom(home.mem_base);
    CHECK(coroutine_finished);
    hold_batch_on_this_stack();
}

static void assign_bottom(void *bottom) {
    GC_stackbottom = bottom;
}

TEST(assigning_stackbottom_switches_stacks) {
    run_coroutine(assign_bottom);
}

static void set_bottom_under_lock(void *bottom) {
    GC_alloc_lock();
    GC_set_stackbottom(NULL, &(struct GC_stack_base){bottom});
    GC_alloc_unlock();
}

TEST(set_stackbottom_switches_stacks) {
    run_coroutine(set_bottom_under_lock);
}
