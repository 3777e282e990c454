/* See everything.h. */
#include "../everything.h"

#include "../../threads/fiber.h"
#include "../../threads/workers.h"
#include "../../tracking/scene.h"

enum { OBJECT_SIZE = 48, CYCLES = 2, FAN_OUT = 100000, FINALIZERS = 2000, FIBERS = 70 };

static _Thread_local void *volatile thread_local_object;

static void *hold_in_thread(void *unused) {
    pthread_key_t key;
    CHECK_EQ(pthread_key_create(&key, NULL), 0);
    hidden local = new_hidden(OBJECT_SIZE), specific = new_hidden(OBJECT_SIZE);
    store_revealed(&thread_local_object, local, 0);
    CHECK_EQ(pthread_setspecific(key, reveal(specific)), 0);
    scrub();
    hold_object_during(wait_for_release);
    CHECK(is_intact(local, OBJECT_SIZE) && is_intact(specific, OBJECT_SIZE));
    return unused;
}

static void hold_in_fiber(void) {
    hold_object_during(yield);
}

/* The main stack grows, and the collector has to find out how far. */
static NOINLINE void collect_deep_in_the_stack(void) {
    char frame[2 * MIB];
    KEEP(frame);
    hold_object_during(check_collection_frees_garbage);
}

/* Enough for helper threads, for worklists that grow, and for a look at the memory limits. */
static NOINLINE void hold_wide_table(void) {
    void **table = gc_calloc(FAN_OUT, sizeof *table);
    for (size_t i = 0; i < FAN_OUT; i++)
        table[i] = new_stamped(OBJECT_SIZE);
    KEEP(gc_malloc_atomic(64 * MIB));
    run_cycles(CYCLES);
    collect();
    for (size_t i = 0; i < FAN_OUT; i++)
        CHECK(is_intact(hide(table[i]), OBJECT_SIZE));
}

static void count_call(void *object, void *calls) {
    (void)object;
    ++*(atomic_size_t *)calls;
}

/* Enough for the collector to look at the descriptors and at the memory outside the heap. */
static NOINLINE void abandon_finalizable_objects(atomic_size_t *calls) {
    for (size_t i = 0; i < FINALIZERS; i++)
        CHECK_EQ(gc_set_finalizer(gc_malloc(OBJECT_SIZE), count_call, calls), 0);
}

static void finalize_and_trim(void) {
    static atomic_size_t calls;
    abandon_finalizable_objects(&calls);
    scrub();
    hold_object_during(gc_trim);
    CHECK_GE(calls, FINALIZERS / 2);
}

/* Enough for the collector to track writes to their stacks. */
static void play_beside_many_fibers(void) {
    struct fiber *fibers[FIBERS];
    for (size_t i = 0; i < FIBERS; i++)
        CHECK(resume(fibers[i] = new_fiber(hold_in_fiber)));
    play(new_scene(small_holders), CYCLES);
    for (size_t i = 0; i < FIBERS; i++) {
        CHECK(!resume(fibers[i]));
        free_fiber(fibers[i]);
    }
}

static void use_heap(void) {
    struct fiber *fiber = new_fiber(hold_in_fiber);
    CHECK(resume(fiber));
    play_beside_many_fibers();
    hold_wide_table();
    finalize_and_trim();
    collect_deep_in_the_stack();
    run_on_fiber(check_collection_frees_garbage);
    CHECK(!resume(fiber));
    free_fiber(fiber);
}

static void begin(void) {
    set_options("generational=on,concurrent=on");
    gc_begin();
}

void use_everything(void) {
    begin();
    pthread_t thread = start_thread(hold_in_thread, NULL);
    await(READY);
    use_heap();
    reach(RELEASED);
    join_thread(thread);
    gc_end();
}

void use_everything_but_threads(void) {
    begin();
    use_heap();
    gc_end();
}

static NOINLINE void collect_further_down(void) {
    char frame[MIB];
    KEEP(frame);
    collect();
    collect();
}

void check_nothing_is_collected(const char *cause) {
    hidden garbage = new_hidden(OBJECT_SIZE);
    capture_stderr();
    hold_object_during(collect_further_down);
    const char *message = captured_stderr();
    CHECK_CONTAINS(message, cause);
    CHECK_CONTAINS(message, "nothing can be collected");
    CHECK(is_intact(garbage, OBJECT_SIZE));
}
