/* Threads: the pthread redirects, explicit registration, blocking calls, the lock and fork. */
#define GC_NO_THREAD_REDIRECTS
#include "support.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

static sem_t ready, resume;
static void **table;

__attribute__((constructor)) static void create_semaphores(void) {
    sem_init(&ready, 0, 0);
    sem_init(&resume, 0, 0);
}

static void wait_on(sem_t *semaphore) {
    while (sem_wait(semaphore) != 0)
        CHECK_EQ(errno, EINTR);
}

static void store_in_table(size_t index, void *object) {
    table[index] = object;
}

static void *fill(void *slots) {
    table = slots;
    hand_out_batch(store_in_table);
    table = NULL;
    return slots;
}

static void *pause_for_collection(void *unused) {
    sem_post(&ready);
    wait_on(&resume);
    return unused;
}

static void *hold_batch_on_stack(void *wait) {
    void *on_stack[BATCH] = {0};
    fill(on_stack);
    ((GC_fn_type)wait)(NULL);
    KEEP(on_stack);
    return NULL;
}

static void check_batch_stays_during_pause(void) {
    wait_on(&ready);
    CHECK_ALL_STAY();
    sem_post(&resume);
}

static void check_thread_keeps_batch(void *(*start)(void *), GC_fn_type wait) {
    pthread_t thread;
    CHECK_EQ(GC_pthread_create(&thread, NULL, start, (void *)wait), 0);
    check_batch_stays_during_pause();
    CHECK_EQ(GC_pthread_join(thread, NULL), 0);
    CHECK_MOST_GO();
}

TEST(stack_of_a_created_thread_is_a_root) {
    check_thread_keeps_batch(hold_batch_on_stack, pause_for_collection);
}

static void *pause_with_signals_blocked(void *unused) {
    sigset_t all;
    sigfillset(&all);
    CHECK_EQ(GC_pthread_sigmask(SIG_BLOCK, &all, NULL), 0);
    CHECK_EQ(GC_pthread_sigmask(SIG_SETMASK, NULL, &all), 0);
    CHECK(sigismember(&all, SIGINT) && !sigismember(&all, GC_get_suspend_signal()));
    return pause_for_collection(unused);
}

TEST(sigmask_leaves_the_stop_signal_open) {
    check_thread_keeps_batch(hold_batch_on_stack, pause_with_signals_blocked);
}

static void *pause_undisturbed(void *unused) {
    sem_post(&ready);
    /* A signal would end this wait with EINTR, as it has a time limit. */
    CHECK_EQ(sem_timedwait(&resume, &(struct timespec){.tv_sec = time(NULL) + 100}), 0);
    return unused;
}

static void *pause_in_blocking_call(void *unused) {
    CHECK(GC_do_blocking(pause_undisturbed, &ready) == &ready);
    return unused;
}

TEST(blocked_thread_keeps_its_objects_and_gets_no_signal) {
    check_thread_keeps_batch(hold_batch_on_stack, pause_in_blocking_call);
}

static void *reenter(void *wait) {
    return GC_call_with_gc_active(hold_batch_on_stack, wait);
}

static void *block_and_reenter(void *wait) {
    return GC_do_blocking(reenter, wait);
}

TEST(blocked_thread_may_reenter_and_block_again) {
    check_thread_keeps_batch(block_and_reenter, pause_for_collection);
    check_thread_keeps_batch(block_and_reenter, pause_in_blocking_call);
}

static void *register_and_hold(struct GC_stack_base *base, void *wait) {
    struct GC_stack_base whole;
    CHECK_EQ(GC_get_stack_base(&whole), GC_SUCCESS);
    CHECK((void *)&whole < base->mem_base && base->mem_base <= whole.mem_base);
    CHECK(!GC_thread_is_registered());
    CHECK_EQ(GC_register_my_thread(base), GC_SUCCESS);
    CHECK_EQ(GC_register_my_thread(base), GC_DUPLICATE);
    CHECK(GC_thread_is_registered());
    GC_call_with_gc_active(hold_batch_on_stack, wait);
    CHECK_EQ(GC_unregister_my_thread(), GC_SUCCESS);
    CHECK(!GC_thread_is_registered());
    return NULL;
}

static void *start_foreign(void *wait) {
    return GC_call_with_stack_base(register_and_hold, wait);
}

TEST(foreign_thread_registers_itself) {
    GC_allow_register_threads();
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, start_foreign, (void *)pause_for_collection), 0);
    check_batch_stays_during_pause();
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

static atomic_int ended_thread_id;

static void *return_argument(void *argument) {
    ended_thread_id = gettid();
    return argument;
}

static void *exit_with_argument(void *argument) {
    GC_pthread_exit(return_argument(argument));
}

static NOINLINE pthread_t start_with_batch(void *(*start)(void *)) {
    pthread_t thread;
    ended_thread_id = 0;
    CHECK_EQ(GC_pthread_create(&thread, NULL, start, fill(GC_malloc(BATCH * sizeof(void *)))), 0);
    return thread;
}

static void check_result_lasts_until_join(void *(*start)(void *)) {
    pthread_t thread = start_with_batch(start);
    CHECK_ALL_STAY();
    while (!ended_thread_id || tgkill(getpid(), ended_thread_id, 0) == 0)
        sched_yield();
    CHECK_ALL_STAY();
    void **result;
    CHECK_EQ(GC_pthread_join(thread, (void **)&result), 0);
    CHECK(has_stamp(result[BATCH - 1], OBJECT_BYTES));
}

TEST(argument_and_result_stay_alive_until_the_join) {
    check_result_lasts_until_join(return_argument);
}

/* The real libgc frees this result, and runs only under the configuration "blocks". */
TEST(result_of_pthread_exit_stays_alive_until_the_join, .only = "list tracking") {
    check_result_lasts_until_join(exit_with_argument);
}

TEST(cancelled_and_detached_threads_leave_the_heap) {
    pthread_t thread;
    void *result;
    CHECK_EQ(GC_pthread_create(&thread, NULL, hold_batch_on_stack, (void *)pause_for_collection),
             0);
    wait_on(&ready);
    CHECK_EQ(GC_pthread_cancel(thread), 0);
    CHECK_EQ(GC_pthread_join(thread, &result), 0);
    CHECK(result == PTHREAD_CANCELED);
    CHECK_MOST_GO();

    CHECK_EQ(GC_pthread_create(&thread, NULL, hold_batch_on_stack, (void *)pause_for_collection),
             0);
    CHECK_EQ(GC_pthread_detach(thread), 0);
    check_batch_stays_during_pause();
}

static atomic_size_t finalizers_begun, finalizers_ended;
static atomic_bool allocation_has_returned;

static void pass_cancellation_point(void *object, void *data) {
    (void)object, (void)data;
    finalizers_begun++;
    pthread_testcancel();
    finalizers_ended++;
}

static void drop_finalizable(size_t index) {
    (void)index;
    GC_register_finalizer(GC_malloc(OBJECT_BYTES), pass_cancellation_point, NULL, NULL, NULL);
}

static void *allocate_while_cancelled(void *unused) {
    (void)unused;
    CHECK_EQ(pthread_cancel(pthread_self()), 0);
    repeat_for_batch(drop_finalizable);
    for (size_t bytes = 0; finalizers_ended < MOST; bytes += KIB) {
        CHECK_LE(bytes, 256 * MIB);
        churn(KIB);
    }
    allocation_has_returned = true;
    pthread_testcancel();
    FAIL("the cancellation was lost");
}

/* The real libgc is cancelled in the finalizer, and runs only under the configuration "blocks". */
TEST(allocation_that_runs_finalizers_is_no_cancellation_point,
     .only = "list verify stress tracking tracking-stress") {
    pthread_t thread;
    void *result;
    CHECK_EQ(GC_pthread_create(&thread, NULL, allocate_while_cancelled, NULL), 0);
    CHECK_EQ(GC_pthread_join(thread, &result), 0);
    CHECK(result == PTHREAD_CANCELED);
    CHECK(allocation_has_returned);
    CHECK_EQ(finalizers_ended, finalizers_begun);
}

enum { WORKERS = 4 };
static size_t counter;

static void *count_slowly(void *unused) {
    size_t before = counter, collections = GC_get_gc_no();
    sched_yield();
    counter = before + 1;
    CHECK_EQ(GC_get_gc_no(), collections);
    return unused;
}

static void *allocate_and_count(void *unused) {
    for (size_t i = 0; i < BATCH; i++) {
        void *object = new_stamped(OBJECT_BYTES);
        churn(scaled(100 * KIB, KIB));
        GC_call_with_alloc_lock(count_slowly, NULL);
        CHECK(has_stamp(object, OBJECT_BYTES));
    }
    return unused;
}

TEST(allocation_lock_excludes_other_holders_and_collections) {
    pthread_t threads[WORKERS];
    for (size_t i = 0; i < WORKERS; i++)
        CHECK_EQ(GC_pthread_create(&threads[i], NULL, allocate_and_count, NULL), 0);
    for (size_t i = 0; i < WORKERS; i++)
        CHECK_EQ(GC_pthread_join(threads[i], NULL), 0);
    CHECK_EQ(counter, WORKERS * BATCH);
}

static void collect_in_child(void) {
    void *on_stack[BATCH] = {0};
    fill(on_stack);
    CHECK_ALL_STAY();
}

TEST(forked_child_of_a_threaded_program_collects, .no_region = true) {
    GC_set_handle_fork(1);
    pthread_t thread;
    CHECK_EQ(GC_pthread_create(&thread, NULL, pause_for_collection, NULL), 0);
    wait_on(&ready);
    CHECK_EQ(run_in_child(collect_in_child), 0);
    sem_post(&resume);
    CHECK_EQ(GC_pthread_join(thread, NULL), 0);
}

TEST(dlopen_opens_a_library) {
    CHECK(dlsym(GC_dlopen("libm.so.6", RTLD_NOW), "cos") != NULL);
}

static void *collect_until_resumed(void *unused) {
    while (sem_trywait(&resume) != 0) {
        GC_gcollect();
        usleep(1);
    }
    return unused;
}

TEST(no_collection_follows_disable_whoever_was_waiting_for_one, .only = "blocks") {
    pthread_t threads[2];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_EQ(GC_pthread_create(&threads[i], NULL, collect_until_resumed, NULL), 0);
    for (int round = 0; round < 200; round++) {
        GC_disable();
        GC_word collections = GC_get_gc_no();
        usleep(300);
        CHECK_EQ(GC_get_gc_no(), collections);
        GC_enable();
        usleep(100);
    }
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        sem_post(&resume);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_EQ(GC_pthread_join(threads[i], NULL), 0);
}
