/* A gc_begin that meets another thread's last gc_end keeps the region open. */
#include "workers.h"

enum { OBJECTS = 10, OBJECT_BYTES = 48, ALIVE = 42 };

static atomic_size_t finalized;

static void spoil(void *object, void *data) {
    (void)data;
    CHECK_EQ(*(int *)object, ALIVE);
    *(int *)object = 0;
    finalized++;
}

static int *new_finalizable(void (*finalize)(void *, void *)) {
    int *object = gc_malloc(OBJECT_BYTES);
    *object = ALIVE;
    CHECK_EQ(gc_set_finalizer(object, finalize, NULL), 0);
    return object;
}

static void spoil_and_wait_once(void *object, void *data) {
    spoil(object, data);
    if (finalized == 1)
        wait_for_release();
}

static int *volatile shared[OBJECTS];

static void *open_and_close_region(void *unused) {
    gc_begin();
    for (size_t i = 0; i < OBJECTS; i++)
        shared[i] = new_finalizable(spoil_and_wait_once);
    gc_end();
    return unused;
}

/* Returns a thread that is inside the first finalizer of what would be the last gc_end. */
static pthread_t catch_thread_closing(void) {
    pthread_t closer = start_plain_thread(open_and_close_region, NULL);
    await(READY);
    return closer;
}

static void let_it_finish(pthread_t closer) {
    reach(RELEASED);
    join_plain_thread(closer);
}

TEST(newcomer_keeps_its_objects_and_weak_references, .no_region = true) {
    pthread_t closer = catch_thread_closing();
    gc_begin();
    int *object = new_finalizable(spoil);
    gc_weak *weak = gc_weak_new(object);
    let_it_finish(closer);
    CHECK_EQ(*object, ALIVE);
    CHECK_EQ(gc_weak_get(weak), object);
    gc_end();
    CHECK_EQ(finalized, OBJECTS + 1);
}

TEST(reachable_objects_are_not_finalized_once_a_newcomer_is_in, .no_region = true) {
    pthread_t closer = catch_thread_closing();
    gc_begin();
    let_it_finish(closer);
    collect();
    CHECK_EQ(finalized, 1);
    gc_end();
    CHECK_EQ(finalized, OBJECTS);
}

TEST(closer_runs_the_finalizers_of_a_newcomer_that_has_left, .no_region = true) {
    pthread_t closer = catch_thread_closing();
    gc_begin();
    new_finalizable(spoil);
    gc_end();
    let_it_finish(closer);
    CHECK_EQ(finalized, OBJECTS + 1);
}

static void *use_own_pairs(void *unused) {
    for (size_t i = 0; i < scaled(3000, 30); i++) {
        gc_begin();
        int *object = new_finalizable(spoil);
        gc_weak *weak = gc_weak_new(object);
        sched_yield();
        CHECK_EQ(gc_weak_get(weak), object);
        CHECK_EQ(*(volatile int *)object, ALIVE);
        gc_end();
    }
    return unused;
}

TEST(every_finalizer_runs_once_however_pairs_overlap, .no_region = true) {
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_plain_thread(use_own_pairs, NULL);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_plain_thread(threads[i]);
    CHECK_EQ(finalized, COUNT_OF(threads) * scaled(3000, 30));
}

/* ---- What happens between two of the closer's finalizers ---- */

static gc_weak *late_reference;

static void check_reference_and_spoil(void *object, void *data) {
    CHECK(gc_weak_get(late_reference) != object);
    spoil(object, data);
}

TEST(weak_reference_that_a_newcomer_leaves_is_cleared_before_the_finalizer, .no_region = true) {
    pthread_t closer = catch_thread_closing();
    gc_begin();
    int *object = shared[0]; /* Finalizers run in no set order, so this may be the one that has. */
    for (size_t i = 1; *object != ALIVE; i++)
        object = shared[i];
    late_reference = gc_weak_new(object);
    CHECK_EQ(gc_set_finalizer(object, check_reference_and_spoil, NULL), 0);
    gc_end();
    let_it_finish(closer);
    CHECK_EQ(finalized, OBJECTS);
}

static void allocate_until_it_changes(gc_stat_id statistic) {
    for (uint64_t before = gc_stat(statistic); gc_stat(statistic) == before;)
        KEEP(gc_malloc_atomic(40 * KIB));
}

/* The first call begins a collection, and the second ends it. */
static void take_turns_at_collecting(void *object, void *data) {
    if (finalized < 2)
        allocate_until_it_changes(finalized == 0 ? GC_STAT_PAUSE_TOTAL_NS : GC_STAT_COLLECTIONS);
    CHECK(gc_base(object) == object && is_intact(hide(data), OBJECT_BYTES));
    finalized++;
}

static NOINLINE void make_leftovers(void) {
    for (size_t i = 0; i < OBJECTS; i++) {
        void *object = gc_malloc(OBJECT_BYTES), *data = new_stamped(OBJECT_BYTES);
        CHECK_EQ(gc_set_finalizer(object, take_turns_at_collecting, data), 0);
    }
}

TEST(collection_during_the_last_gc_end_keeps_what_is_yet_to_be_finalized, .only = "blocks verify",
     .options = "fork_marking=on", .no_region = true) {
    gc_begin();
    make_leftovers();
    scrub();
    gc_end();
    CHECK_EQ(finalized, OBJECTS);
}
