/* gc_thread_create and gc_thread_join carry objects across the start and the end of a thread. */
#include "workers.h"

enum { OBJECT_SIZE = 48 };

static hidden result;

static void *check_argument(void *object) {
    CHECK(is_intact(hide(object), OBJECT_SIZE));
    return NULL;
}

static NOINLINE pthread_t start_with_new_object(thread_fn *body) {
    return start_thread(body, new_stamped(OBJECT_SIZE));
}

/* The collection races the start of the thread, and mostly wins. */
TEST(argument_lives_until_the_thread_starts) {
    for (size_t i = 0; i < scaled(200, 10); i++) {
        pthread_t thread = start_with_new_object(check_argument);
        collect();
        join_thread(thread);
    }
}

static void *return_new_object(void *unused) {
    (void)unused;
    result = new_hidden(OBJECT_SIZE);
    return reveal(result);
}

static void *exit_with_new_object(void *unused) {
    pthread_exit(return_new_object(unused));
}

static _Atomic pid_t worker_id;

static void *note_id_and_run(void *body) {
    worker_id = gettid();
    return ((thread_fn *)body)(NULL);
}

static void await_death_of_worker(void) {
    while (!worker_id || tgkill(getpid(), worker_id, 0) == 0)
        doze();
}

static NOINLINE hidden join_hidden(pthread_t thread) {
    return hide(join_thread(thread));
}

static void check_result_lives_until_join(thread_fn *body) {
    pthread_t thread = start_thread(note_id_and_run, (void *)body);
    await_death_of_worker();
    collect();
    CHECK_EQ(join_hidden(thread), result);
    CHECK(is_intact(result, OBJECT_SIZE));
    collect();
    CHECK(is_reclaimed(result));
}

TEST(returned_result_lives_until_the_join) {
    check_result_lives_until_join(return_new_object);
}

TEST(result_of_pthread_exit_lives_until_the_join) {
    check_result_lives_until_join(exit_with_new_object);
}

TEST(result_survives_collections_during_the_join) {
    struct crew *collector = start_crew(1, collect_and_doze);
    for (size_t i = 0; i < scaled(300, 10); i++)
        check_argument(join_thread(start_thread(return_new_object, NULL)));
    stop_crew(collector);
}

TEST(result_of_detached_thread_is_not_kept) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    CHECK_EQ(gc_thread_create(&thread, &attributes, note_id_and_run, (void *)return_new_object), 0);
    pthread_attr_destroy(&attributes);
    await_death_of_worker();
    collect();
    CHECK(is_reclaimed(result));
}

static void *hold_and_collect(void *unused) {
    hold_object_during(wait_for_release);
    hold_object_during(check_collection_frees_garbage);
    return unused;
}

TEST(thread_may_run_on_a_stack_from_malloc) {
    size_t size = 512 * KIB;
    void *stack = aligned_alloc(4 * KIB, size);
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    CHECK_EQ(pthread_attr_setstack(&attributes, stack, size), 0);
    CHECK_EQ(gc_thread_create(&thread, &attributes, hold_and_collect, NULL), 0);
    collect_and_release();
    CHECK_EQ(gc_thread_join(thread, NULL), 0);
    pthread_attr_destroy(&attributes);
    free(stack);
}

static NOINLINE int create_with_huge_stack(hidden argument) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, (size_t)1 << 60);
    int error = gc_thread_create(&thread, &attributes, check_argument, reveal(argument));
    CHECK_EQ(error, pthread_create(&thread, &attributes, check_argument, NULL));
    pthread_attr_destroy(&attributes);
    return error;
}

TEST(failures_are_those_of_the_pthread_twins) {
    hidden argument = new_hidden(OBJECT_SIZE);
    CHECK(create_with_huge_stack(argument) != 0);
    collect();
    CHECK(is_reclaimed(argument));
    CHECK_EQ(gc_thread_join(pthread_self(), NULL), EDEADLK);
}
