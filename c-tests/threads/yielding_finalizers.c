/* A finalizer may switch fibers, and its fiber may go on in another thread, or never. */
#include "fiber.h"
#include "workers.h"

enum { OBJECT_SIZE = 48, OBJECTS = 10 };

/* With no stale words, each collection finds exactly the objects that are dead. */
#define PRECISE "roots=precise"

static size_t finalized;
static bool has_yielded;

/* The first one yields. */
static void finalize(void *object, void *data) {
    (void)data;
    if (!has_yielded) {
        has_yielded = true;
        yield();
    }
    CHECK(is_intact(hide(object), OBJECT_SIZE));
    finalized++;
}

static void abandon_objects(void) {
    gc_disable();
    for (int i = 0; i < OBJECTS; i++)
        CHECK_EQ(gc_set_finalizer(new_stamped(OBJECT_SIZE), finalize, NULL), 0);
    gc_enable();
}

static void finalize_by_collecting(void) {
    size_t before = finalized;
    abandon_objects();
    gc_collect();
    CHECK_GE(finalized, before + OBJECTS);
}

static void finalize_by_allocating(void) {
    abandon_objects();
    while (finalized < OBJECTS)
        CHECK(gc_malloc(KIB) != NULL);
}

static void *resume_until_it_yields(void *fiber) {
    CHECK(resume(fiber));
    return NULL;
}

static struct fiber *suspend_in_finalizer(void) {
    struct fiber *fiber = new_fiber(finalize_by_collecting);
    resume_until_it_yields(fiber);
    return fiber;
}

static void *finish(void *fiber) {
    CHECK(!resume(fiber));
    free_fiber(fiber);
    return NULL;
}

TEST(suspended_finalizer_keeps_its_object_and_holds_up_no_other, .options = PRECISE) {
    struct fiber *fiber = suspend_in_finalizer();
    finalize_by_collecting();
    CHECK_EQ(count_live(), 1);
    finish(fiber);
    CHECK_EQ(finalized, 2 * OBJECTS);
    CHECK_EQ(count_live(), 0);
}

TEST(collection_finishes_its_finalizers_on_another_thread, .options = PRECISE) {
    join_thread(start_thread(finish, suspend_in_finalizer()));
}

TEST(allocation_outlasts_the_thread_that_began_it, .options = PRECISE) {
    struct fiber *fiber = new_fiber(finalize_by_allocating);
    /* glibc doesn't keep so large a stack for reuse, so the thread's errno is unmapped with it. */
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 64 * MIB);
    pthread_t thread;
    CHECK_EQ(gc_thread_create(&thread, &attributes, resume_until_it_yields, fiber), 0);
    pthread_attr_destroy(&attributes);
    join_thread(thread);
    finish(fiber);
}

TEST(last_end_runs_what_a_suspended_finalizer_has_left, .options = PRECISE, .no_region = true) {
    gc_begin();
    free_fiber(suspend_in_finalizer());
    gc_end();
    CHECK_EQ(finalized, OBJECTS - 1);
}

TEST(new_fiber_on_a_reused_stack_is_inside_no_finalizer, .options = PRECISE, .skip = CHECKERS) {
    static _Alignas(16) char stack[FIBER_STACK_BYTES];
    CHECK_EQ(gc_add_stack(stack, sizeof stack), 0);
    CHECK(resume(fiber_on(stack, sizeof stack, finalize_by_collecting)));
    CHECK_EQ(gc_remove_stack(stack), 0);
    CHECK_EQ(gc_add_stack(stack, sizeof stack), 0);
    CHECK(!resume(fiber_on(stack, sizeof stack, finalize_by_collecting)));
    CHECK_EQ(count_live(), 0);
}
