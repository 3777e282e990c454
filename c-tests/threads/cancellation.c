/* Finalizers make no cancellation point of the calls that run them. */
#include "fiber.h"
#include "workers.h"

enum { OBJECTS = 200 };

static atomic_size_t begun, ended;

static void pass_cancellation_point(void *object, void *data) {
    (void)object, (void)data;
    begun++;
    pthread_testcancel();
    ended++;
}

static NOINLINE void make_finalizable_garbage(void (*finalize)(void *, void *)) {
    for (size_t i = 0; i < OBJECTS; i++)
        CHECK_EQ(gc_set_finalizer(gc_malloc(16), finalize, NULL), 0);
}

static void *finalize_while_cancelled(void *run_finalizers) {
    gc_begin();
    CHECK_EQ(pthread_cancel(pthread_self()), 0);
    make_finalizable_garbage(pass_cancellation_point);
    ((void (*)(void))run_finalizers)();
    reach(READY);
    pthread_testcancel();
    FAIL("the cancellation was lost");
}

static void check_cancellation_waits_for(void (*run_finalizers)(void)) {
    pthread_t thread = start_plain_thread(finalize_while_cancelled, (void *)run_finalizers);
    CHECK_EQ(join_plain_thread(thread), PTHREAD_CANCELED);
    CHECK(has_reached(READY));
    gc_begin();
    gc_end();
    CHECK_EQ(begun, OBJECTS);
    CHECK_EQ(ended, OBJECTS);
}

static void allocate_until_finalized(void) {
    while (ended < OBJECTS / 2)
        make_garbage(10, 4 * KIB);
}

TEST(allocation_is_no_cancellation_point, .no_region = true) {
    check_cancellation_waits_for(allocate_until_finalized);
}

TEST(gc_collect_is_no_cancellation_point, .no_region = true) {
    check_cancellation_waits_for(gc_collect);
}

TEST(last_gc_end_is_no_cancellation_point, .no_region = true) {
    check_cancellation_waits_for(gc_end);
}

static int cancel_state(void) {
    int state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    pthread_setcancelstate(state, NULL);
    return state;
}

TEST(thread_that_has_disabled_cancellation_stays_so) {
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
    make_finalizable_garbage(pass_cancellation_point);
    collect();
    CHECK_GE(ended, 1);
    CHECK_EQ(cancel_state(), PTHREAD_CANCEL_DISABLE);
}

static void yield_once(void *object, void *data) {
    (void)object, (void)data;
    if (begun++ == 0)
        yield();
}

static void finalize_and_yield(void) {
    gc_disable();
    make_finalizable_garbage(yield_once);
    gc_enable();
    collect();
}

static void *finish(void *fiber) {
    CHECK(!resume(fiber));
    CHECK_EQ(cancel_state(), PTHREAD_CANCEL_ENABLE);
    return NULL;
}

TEST(both_threads_of_a_finalizer_that_moves_can_be_cancelled_again) {
    struct fiber *fiber = new_fiber(finalize_and_yield);
    CHECK(resume(fiber));
    join_thread(start_thread(finish, fiber));
    free_fiber(fiber);
    collect();
    CHECK_EQ(cancel_state(), PTHREAD_CANCEL_ENABLE);
}
