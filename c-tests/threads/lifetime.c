/* Threads join the heap and leave it in every way that POSIX lets them start and end. */
#include "workers.h"

enum { OBJECT_SIZE = 48, LIST_LENGTH = 20 };

static hidden shared_object;

static void *hold_until_released(void *unused) {
    hold_object_during(wait_for_release);
    return unused;
}

static void *churn_once(void *unused) {
    churn();
    return unused;
}

/* Ends the region, and checks that no departed thread keeps it open. */
static void end_last_region(void) {
    gc_end();
    capture_stderr();
    CHECK_FAILS(gc_malloc(OBJECT_SIZE), NULL, EINVAL);
    CHECK_MESSAGE("gc_begin");
}

/* ---- Joining ---- */

TEST(plain_thread_joins_by_allocating) {
    pthread_t thread = start_plain_thread(hold_until_released, NULL);
    collect_and_release();
    join_plain_thread(thread);
}

static void *collect_then_hold(void *unused) {
    void *volatile object = reveal(shared_object);
    gc_collect();
    wait_for_release();
    CHECK(is_intact(hide(object), OBJECT_SIZE));
    return unused;
}

TEST(plain_thread_joins_by_collecting) {
    shared_object = new_hidden(OBJECT_SIZE);
    scrub();
    pthread_t thread = start_plain_thread(collect_then_hold, NULL);
    collect_and_release();
    join_plain_thread(thread);
}

static void *begin_and_collect(void *unused) {
    gc_begin();
    reach(READY);
    while (!shared_object)
        doze();
    hold_object_during(check_collection_frees_garbage);
    reach(RELEASED);
    gc_end();
    return unused;
}

static void let_other_thread_collect(void) {
    shared_object = hide(NULL);
    await(RELEASED);
}

TEST(region_can_begin_off_the_main_thread, .no_region = true) {
    pthread_t thread = start_plain_thread(begin_and_collect, NULL);
    await(READY);
    gc_begin();
    hold_object_during(let_other_thread_collect);
    join_plain_thread(thread);
    hold_object_during(check_collection_frees_garbage);
    end_last_region();
}

static void *churn_in_own_regions(void *unused) {
    for (size_t i = 0; i < scaled(100, 5); i++) {
        gc_begin();
        churn();
        hold_object_during(gc_collect);
        gc_end();
    }
    return unused;
}

TEST(threads_begin_and_end_regions_at_once, .no_region = true) {
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_plain_thread(churn_in_own_regions, NULL);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_plain_thread(threads[i]);
    gc_begin();
    end_last_region();
}

static pthread_barrier_t everyone;

static void wait_out_collection(void) {
    pthread_barrier_wait(&everyone);
    pthread_barrier_wait(&everyone);
}

static void *hold_with_everyone(void *unused) {
    hold_object_during(wait_out_collection);
    return unused;
}

TEST(hundreds_of_threads_share_the_heap) {
    static pthread_t threads[300];
    size_t count = scaled(COUNT_OF(threads), 12);
    pthread_barrier_init(&everyone, NULL, count + 1);
    for (size_t i = 0; i < count; i++)
        threads[i] = start_plain_thread(hold_with_everyone, NULL);
    pthread_barrier_wait(&everyone);
    check_collection_frees_garbage();
    pthread_barrier_wait(&everyone);
    for (size_t i = 0; i < count; i++)
        join_plain_thread(threads[i]);
}

/* ---- Leaving ---- */

static void exit_thread(void) {
    pthread_exit(NULL);
}

static void sleep_for_ever(void) {
    reach(READY);
    for (;;)
        pause();
}

static void *sleep_in_call(void *unused) {
    sleep_for_ever();
    return unused;
}

static void sleep_in_blocking_call(void) {
    gc_blocking(sleep_in_call, NULL);
}

static void collect_until_cancelled(void) {
    reach(READY);
    for (;;) {
        /* The cancellation is pending in here, and must not strike while the world is stopped. */
        for (int i = 0; i < 3; i++) {
            churn();
            gc_collect();
        }
        pthread_testcancel();
    }
}

static void *begin_and_leave(void *last_act) {
    gc_begin();
    gc_begin();
    void *volatile object = new_stamped(OBJECT_SIZE);
    shared_object = hide(object);
    ((void (*)(void))last_act)();
    return NULL;
}

static void check_departure(void (*last_act)(void), bool cancel) {
    gc_begin();
    pthread_t thread = start_plain_thread(begin_and_leave, (void *)last_act);
    if (cancel) {
        await(READY);
        CHECK_EQ(pthread_cancel(thread), 0);
    }
    CHECK(join_plain_thread(thread) == (cancel ? PTHREAD_CANCELED : NULL));
    collect();
    CHECK(is_reclaimed(shared_object));
    end_last_region();
}

TEST(thread_may_return_without_gc_end, .no_region = true) {
    check_departure(doze, false);
}

TEST(thread_may_exit_without_gc_end, .no_region = true) {
    check_departure(exit_thread, false);
}

TEST(thread_may_be_cancelled_asleep, .no_region = true) {
    check_departure(sleep_for_ever, true);
}

TEST(thread_may_be_cancelled_in_gc_blocking, .no_region = true) {
    check_departure(sleep_in_blocking_call, true);
}

TEST(thread_may_be_cancelled_while_it_collects, .no_region = true) {
    check_departure(collect_until_cancelled, true);
}

static void *hold_for_ever(void *unused) {
    hold_object_during(sleep_for_ever);
    return unused;
}

/* glibc cancels a thread that sleeps by a signal, which can arrive while the thread is stopped. */
TEST(threads_may_be_cancelled_while_collections_run) {
    struct crew *collector = start_crew(1, collect_and_doze);
    for (size_t i = 0; i < scaled(200, 10); i++) {
        reach(STARTING);
        pthread_t thread = start_plain_thread(hold_for_ever, NULL);
        await(READY);
        CHECK_EQ(pthread_cancel(thread), 0);
        CHECK(join_plain_thread(thread) == PTHREAD_CANCELED);
    }
    stop_crew(collector);
}

static void run_two_short_threads(void) {
    pthread_t plain = start_plain_thread(churn_once, NULL);
    join_thread(start_thread(churn_once, NULL));
    join_plain_thread(plain);
}

TEST(threads_start_and_end_while_collections_run) {
    struct crew *parents = start_crew(2, run_two_short_threads);
    for (size_t i = 0; i < scaled(200, 10); i++)
        collect_and_doze();
    stop_crew(parents);
}

static void check_list_at_exit(void *list) {
    churn();
    gc_collect();
    check_list(list, LIST_LENGTH);
    reach(RELEASED);
}

static void *leave_list_to_destructor(void *key) {
    struct link *list = new_list(LIST_LENGTH);
    /* Made this late, the key comes after any of the collector's own. */
    CHECK_EQ(pthread_key_create(key, check_list_at_exit), 0);
    CHECK_EQ(pthread_setspecific(*(pthread_key_t *)key, list), 0);
    return NULL;
}

TEST(key_destructor_may_use_the_heap) {
    struct crew *collector = start_crew(1, collect_and_doze);
    for (size_t i = 0; i < scaled(30, 3); i++) {
        pthread_key_t key;
        reach(STARTING);
        join_plain_thread(start_plain_thread(leave_list_to_destructor, &key));
        CHECK(has_reached(RELEASED));
        pthread_key_delete(key);
    }
    stop_crew(collector);
}

static void *block_for_ever_with_list(void *key) {
    leave_list_to_destructor(key);
    sleep_in_blocking_call();
    return NULL;
}

TEST(key_destructor_may_use_the_heap_after_cancellation_in_gc_blocking) {
    pthread_key_t key;
    pthread_t thread = start_plain_thread(block_for_ever_with_list, &key);
    await(READY);
    CHECK_EQ(pthread_cancel(thread), 0);
    join_plain_thread(thread);
    CHECK(has_reached(RELEASED));
}

static pthread_t main_thread;

static void *outlive_main_thread(void *list) {
    join_plain_thread(main_thread);
    hold_object_during(check_collection_frees_garbage);
    run_two_short_threads();
    for (size_t i = 0; i < scaled(1000, 2); i++)
        churn();
    check_list(list, LIST_LENGTH);
    reach(RELEASED);
    return NULL;
}

static void check_released(void) {
    CHECK(has_reached(RELEASED));
}

/* The process ends with its last thread, so a marker that stayed behind would hang this case.
 * Memcheck counts the C library's record of that last thread as a leak. */
TEST(main_thread_may_leave_by_pthread_exit, .options = "markers=2", .skip = MEMCHECK) {
    struct link *list = new_list(LIST_LENGTH);
    gc_collect();
    atexit(check_released);
    main_thread = pthread_self();
    start_thread(outlive_main_thread, list);
    pthread_exit(NULL);
}
