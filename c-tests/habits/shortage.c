/* At max_heap, an allocation fails only if the live objects leave no room, and then it fails soon.
 */
#include "../threads/workers.h"

/* ---- Garbage that waits for other threads' finalizers ---- */

static atomic_size_t made;

static void dawdle(void *object, void *data) {
    (void)object, (void)data;
    for (volatile int i = 0; i < 2000; i++) {
    }
}

static void make_finalizable_garbage(void) {
    void *object = gc_malloc(4000);
    CHECK(object != NULL);
    CHECK_EQ(gc_set_finalizer(object, dawdle, NULL), 0);
    made++;
}

TEST(large_request_succeeds_while_other_threads_run_finalizers, .only = "blocks tracking",
     .options = "max_heap=64M") {
    struct crew *crew = start_crew(4, make_finalizable_garbage);
    for (int round = 0; round < 40; round++) {
        for (size_t before = made; made < before + 2000;)
            doze();
        void *large = gc_malloc_atomic(40 * MIB);
        CHECK(large != NULL);
        gc_free(large);
    }
    stop_crew(crew);
}

static void block(void *object, void *data) {
    (void)object, (void)data;
    wait_for_release();
}

static void *run_blocking_finalizer(void *unused) {
    while (!has_reached(READY)) {
        CHECK_EQ(gc_set_finalizer(gc_malloc(16), block, NULL), 0);
        collect();
    }
    return unused;
}

TEST(failing_allocation_does_not_wait_for_a_finalizer_that_waits_for_it, .only = "blocks",
     .options = "max_heap=8M,roots=precise") {
    pthread_t thread = start_thread(run_blocking_finalizer, NULL);
    await(READY);
    CHECK_FAILS(gc_malloc_atomic(16 * MIB), NULL, ENOMEM);
    reach(RELEASED);
    join_thread(thread);
}

/* ---- The brink ---- */

enum { LIMIT = 2 * MIB, OBJECT_BYTES = 64, KEPT_ONE_IN = 100 };

static void **volatile kept;

static void keep(void **object) {
    *object = kept;
    kept = object;
}

static NOINLINE void drop_kept(void) {
    for (void **object = kept, **next; object; object = next)
        next = *object, *object = NULL;
    kept = NULL;
}

TEST(slow_leak_gets_null_soon_and_the_heap_recovers, .only = "blocks", .options = "max_heap=2M") {
    size_t count = 0;
    uint64_t at_brink = 0;
    for (void **object; (object = gc_malloc(OBJECT_BYTES)); count++) {
        if (count % KEPT_ONE_IN == 0)
            keep(object);
        if (count / KEPT_ONE_IN * OBJECT_BYTES <= LIMIT / 100 * 97)
            at_brink = gc_stat(GC_STAT_COLLECTIONS);
    }
    CHECK_EQ(errno, ENOMEM);
    CHECK_GE(count / KEPT_ONE_IN * OBJECT_BYTES, LIMIT / 100 * 95);
    CHECK_LE(gc_stat(GC_STAT_COLLECTIONS), at_brink + 100);
    drop_kept();
    for (size_t i = 0; i < 10 * LIMIT / OBJECT_BYTES; i++)
        CHECK(gc_malloc(OBJECT_BYTES) != NULL);
}

TEST(heap_that_is_nearly_full_but_steady_goes_on_serving, .only = "blocks",
     .options = "max_heap=2M") {
    for (size_t i = 0; i < LIMIT / 100 * 98 / OBJECT_BYTES; i++)
        keep(gc_malloc(OBJECT_BYTES));
    for (uint64_t end = gc_stat(GC_STAT_COLLECTIONS) + 300; gc_stat(GC_STAT_COLLECTIONS) < end;)
        CHECK(gc_malloc(OBJECT_BYTES) != NULL);
}
