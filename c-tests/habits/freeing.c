/* gc_free of a young, small object takes no lock in any thread, and is as exact as with one. */
#include "../threads/workers.h"
#include "habits.h"

#define FREE_TEST(name) TEST(name, .only = "blocks list verify tracking")

enum { BATCH = 1000, THREADS = 4 };
static void *batch[BATCH];

static void fill_batch(void) {
    for (size_t i = 0; i < BATCH; i++)
        batch[i] = new_stamped(SMALL);
}

static void *free_batch(void *unused) {
    for (size_t i = 0; i < BATCH; i++) {
        CHECK(is_intact(hide(batch[i]), SMALL));
        gc_free(batch[i]);
        CHECK(gc_base(batch[i]) == NULL);
        CHECK_EQ(gc_size(batch[i]), 0);
    }
    return unused;
}

static void check_batch_is_counted_once(void (*free_it)(void)) {
    fill_batch();
    free_it();
    CHECK_EQ(gc_stat(GC_STAT_FREED_OBJECTS), BATCH);
    CHECK_EQ(count_live(), 0);
    CHECK_EQ(gc_stat(GC_STAT_FREED_OBJECTS), BATCH);
    CHECK_EQ(gc_stat(GC_STAT_LIVE_BYTES), 0);
}

static void free_batch_here(void) {
    free_batch(NULL);
}

static void free_batch_in_a_thread(void) {
    join_thread(start_thread(free_batch, NULL));
}

static void free_batch_in_a_plain_thread(void) {
    join_plain_thread(start_plain_thread(free_batch, NULL));
}

FREE_TEST(freed_objects_are_gone_at_once_and_counted_once) {
    check_batch_is_counted_once(free_batch_here);
}

FREE_TEST(another_thread_may_free_them) {
    check_batch_is_counted_once(free_batch_in_a_thread);
}

FREE_TEST(thread_that_never_allocates_may_free_them) {
    check_batch_is_counted_once(free_batch_in_a_plain_thread);
}

static void *free_object(void *object) {
    gc_free(object);
    return NULL;
}

FREE_TEST(second_free_is_reported_whichever_thread_made_the_first) {
    void *first = gc_malloc(SMALL), *second = gc_malloc(SMALL);
    gc_free(first);
    capture_stderr();
    join_thread(start_thread(free_object, first));
    CHECK_MESSAGE("gc_free", "freed");

    join_thread(start_thread(free_object, second));
    capture_stderr();
    gc_free(second);
    CHECK_MESSAGE("gc_free", "freed");

    /* A second free that got through would hand a cell out twice. */
    fill_batch();
    CHECK_EQ(count_live(), BATCH);
}

TEST(objects_freed_by_hand_keep_the_heap_small, .only = "blocks") {
    for (size_t round = 0; round < 1000; round++) {
        for (size_t i = 0; i < BATCH; i++) {
            gc_free(batch[i]);
            batch[i] = gc_malloc(SMALL);
        }
    }
    CHECK_LE(gc_stat(GC_STAT_HEAP_BYTES), SLACK);
    CHECK_EQ(count_live(), BATCH);
}

/* ---- While the lock is held: `drop` runs under it ---- */

enum { PATIENCE_DOZES = 50000 };
static atomic_bool has_freed;

static void *free_when_released(void *foreign) {
    void *own = gc_malloc(SMALL);
    gc_free(gc_malloc(SMALL));
    wait_for_release();
    gc_free(own);
    gc_free(foreign);
    has_freed = true;
    return NULL;
}

static void wait_for_the_frees(void *object) {
    (void)object;
    reach(RELEASED);
    for (int i = 0; i < PATIENCE_DOZES && !has_freed; i++)
        doze();
    CHECK(has_freed);
}

TEST(free_does_not_wait_for_the_lock, .only = "blocks") {
    gc_type waiter = gc_register_type("waiter", NULL, wait_for_the_frees, 0);
    pthread_t thread = start_thread(free_when_released, gc_malloc(SMALL));
    await(READY);
    gc_free(gc_malloc_typed(waiter, SMALL));
    join_thread(thread);
}

/* ---- While collections run ---- */

enum { SWAPS = 50000 };
static void *_Atomic exchange[64];

/* Most of the objects that a thread gets from the exchange are another thread's. */
static void *swap_and_free(void *stream) {
    struct rng rng = rng_new((uintptr_t)stream);
    for (size_t i = 0; i < SWAPS; i++) {
        size_t slot = rng_below(&rng, COUNT_OF(exchange));
        void *object = atomic_exchange(&exchange[slot], new_stamped(SMALL));
        CHECK(!object || has_stamp(object, SMALL));
        gc_free(object);
    }
    return NULL;
}

TEST(threads_free_each_others_objects_during_collections, .only = "blocks verify tracking") {
    struct crew *collector = start_crew(1, collect_and_doze);
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(swap_and_free, (void *)i);
    for (size_t i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    stop_crew(collector);
    CHECK_EQ(count_live(), COUNT_OF(exchange));
    CHECK_EQ(gc_stat(GC_STAT_FREED_OBJECTS), THREADS * SWAPS - COUNT_OF(exchange));
}
