/* Collections that a stop function may abandon, and those that are started and left to finish. */
#include "support.h"

#include <stdatomic.h>

static void *volatile held[BATCH];
static atomic_size_t calls, patience;

static void hold(size_t index, void *object) {
    held[index] = object;
}

static void let_go(void) {
    for (size_t i = 0; i < BATCH; i++)
        held[i] = NULL;
}

static NOINLINE void check_held_are_intact(void) {
    for (size_t i = 0; i < scaled(10000, 20); i++)
        KEEP(GC_malloc(OBJECT_BYTES));
    for (size_t i = 0; i < BATCH; i++)
        CHECK(has_stamp(held[i], OBJECT_BYTES));
}

static int never_stop(void) {
    calls++;
    return 0;
}

static int always_stop(void) {
    calls++;
    return 1;
}

static int stop_when_impatient(void) {
    return ++calls > patience;
}

static hidden link_targets[BATCH];

static void hold_with_link(size_t index, void *object) {
    hold(index, object);
    link_targets[index] = hide(object);
    CHECK_EQ(GC_general_register_disappearing_link((void **)&link_targets[index], object),
             GC_SUCCESS);
}

static size_t count_links(void) {
    size_t count = 0;
    for (size_t i = 0; i < BATCH; i++)
        count += link_targets[i] != 0;
    return count;
}

TEST(attempt_that_is_not_stopped_is_a_full_collection) {
    hand_out_batch(hold_with_link);
    collect();
    let_go();
    scrub();
    size_t before = GC_get_gc_no();
    CHECK_EQ(GC_try_to_collect(never_stop), 1);
    CHECK(calls > 0 && GC_get_gc_no() == before + 1);
    CHECK_LE(count_links(), BATCH - MOST);
}

TEST(stopped_attempt_collects_nothing) {
    hand_out_batch(hold_with_link);
    collect();
    let_go();
    scrub();
    size_t before = GC_get_gc_no();
    CHECK_EQ(GC_try_to_collect(always_stop), 0);
    CHECK(GC_get_gc_no() == before && count_links() == BATCH);
    CHECK_MOST_GO();
}

TEST(attempt_stopped_at_any_point_loses_no_object) {
    hand_out_batch(hold_with_link);
    for (patience = 0; patience < 300; patience += 1 + patience / 4) {
        calls = 0;
        int finished = GC_try_to_collect(stop_when_impatient);
        CHECK_EQ(finished, calls <= patience);
        check_held_are_intact();
        CHECK_EQ(count_links(), BATCH);
    }
    CHECK_ALL_STAY();
}

TEST(attempt_fails_while_collections_are_disabled) {
    GC_disable();
    CHECK_EQ(GC_try_to_collect(never_stop), 0);
    GC_enable();
    CHECK_EQ(GC_try_to_collect(never_stop), 1);
}

TEST(default_stop_function_governs_gcollect_but_not_an_attempt) {
    GC_stop_func original = GC_get_stop_func();
    CHECK(original != NULL && original() == 0);
    GC_set_stop_func(always_stop);
    CHECK(GC_get_stop_func() == always_stop);
    size_t before = GC_get_gc_no();
    GC_gcollect();
    CHECK(calls > 0 && GC_get_gc_no() == before);
    CHECK_EQ(GC_try_to_collect(never_stop), 1);
    GC_set_stop_func(original);
    GC_gcollect();
    CHECK_EQ(GC_get_gc_no(), before + 2);
}

TEST(default_stop_function_is_asked_by_automatic_collections) {
    GC_set_stop_func(never_stop);
    churn(scaled(100 * MIB, 20 * KIB));
    CHECK_GE(calls, 1);
}

TEST(allocation_goes_on_when_automatic_collections_are_stopped) {
    hand_out_batch(hold);
    collect();
    GC_set_stop_func(always_stop);
    size_t before = GC_get_gc_no();
    churn(scaled(30 * MIB, 20 * KIB));
    CHECK_EQ(GC_get_gc_no(), before);
    check_held_are_intact();
}

TEST(lack_of_memory_collects_despite_the_stop_function, .skip = SLOW) {
    GC_set_max_heap_size(32 * MIB);
    GC_set_max_retries(2);
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_stop_func(always_stop);
    for (size_t i = 0; i < 400; i++)
        CHECK(GC_malloc_atomic(256 * KIB) != NULL);
}

TEST(starting_a_collection_does_nothing_outside_incremental_mode) {
    if (GC_is_incremental_mode())
        return;
    size_t before = GC_get_gc_no();
    GC_start_incremental_collection();
    CHECK_EQ(GC_get_gc_no(), before);
}

TEST(started_incremental_collection_can_be_driven_to_its_end) {
    GC_enable_incremental();
    hand_out_batch(hold);
    collect();
    size_t before = GC_get_gc_no();
    GC_start_incremental_collection();
    for (size_t steps = 0; GC_collect_a_little();)
        CHECK_LE(++steps, 10000000);
    CHECK(!GC_is_incremental_mode() || GC_get_gc_no() > before);
    check_held_are_intact();
    CHECK_ALL_STAY();
}
