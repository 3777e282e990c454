/* The signal that stops threads lives in peace with the program's own use of signals. */
#include "workers.h"

#include <poll.h>
#include <sys/mman.h>

enum { ALTERNATE_STACK_BYTES = 256 * KIB, POLL_MILLISECONDS = 60000 };

static void *hold_during(void *wait) {
    hold_object_during((void (*)(void))wait);
    return NULL;
}

static void collect_while_thread_holds_during(void (*wait)(void)) {
    reach(STARTING);
    pthread_t thread = start_plain_thread(hold_during, (void *)wait);
    collect_and_release();
    join_plain_thread(thread);
}

/* ---- Blocked signals ---- */

static sigset_t block_all_signals(void) {
    sigset_t all, before;
    sigfillset(&all);
    CHECK_EQ(pthread_sigmask(SIG_BLOCK, &all, &before), 0);
    return before;
}

static void check_mask_and_wait(void) {
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    CHECK(!sigismember(&mask, STOP_SIGNAL));
    CHECK(sigismember(&mask, SIGTERM) && sigismember(&mask, SIGUSR1));
    wait_for_release();
}

TEST(joining_unblocks_the_stop_signal_and_no_other) {
    sigset_t before = block_all_signals();
    pthread_t thread = start_plain_thread(hold_during, (void *)check_mask_and_wait);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    collect_and_release();
    join_plain_thread(thread);
}

static char deaf_thread_id[16];
static void (*deaf_wait)(void);

static void wait_with_signals_blocked(void) {
    pthread_setname_np(pthread_self(), "pool-worker");
    snprintf(deaf_thread_id, sizeof deaf_thread_id, "%d", gettid());
    sigset_t before = block_all_signals();
    deaf_wait();
    /* The signal of the abandoned collection may arrive now, and must do no harm. */
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    hold_object_during(check_collection_frees_garbage);
}

static void check_deaf_thread_is_reported(void (*wait)(void)) {
    deaf_wait = wait;
    pthread_t thread = start_thread(hold_during, (void *)wait_with_signals_blocked);
    await(READY);
    hidden garbage = new_hidden(32);
    capture_stderr();
    collect();
    CHECK_MESSAGE("pool-worker", deaf_thread_id, "signal", "gc_blocking");
    CHECK(!is_reclaimed(garbage));
    reach(RELEASED);
    join_thread(thread);
    check_collection_frees_garbage();
}

/* The collector waits for seconds before it gives up, so these run in few configurations. */
TEST(thread_that_blocks_the_signal_is_named_with_the_cure, .only = "list tracking") {
    check_deaf_thread_is_reported(wait_for_release);
}

/* While a thread waits for signals like this, the kernel shows them as not blocked. */
static void swallow_signals(void) {
    sigset_t all;
    sigfillset(&all);
    reach(READY);
    while (!has_reached(RELEASED))
        sigtimedwait(&all, NULL, &(struct timespec){.tv_nsec = 300000000});
}

TEST(thread_that_takes_the_signal_by_sigwait_is_named_with_the_cure, .only = "blocks",
     .timeout = 30) {
    check_deaf_thread_is_reported(swallow_signals);
}

/* ---- gc_blocking ---- */

static int wake_up[2];

/* poll is never restarted, so any signal would show. */
static void *poll_once(void *argument) {
    struct pollfd readable = {.fd = wake_up[0], .events = POLLIN};
    reach(READY);
    CHECK_EQ(poll(&readable, 1, POLL_MILLISECONDS), 1);
    errno = EDOM;
    return argument;
}

static void poll_in_blocking_call(void) {
    CHECK(gc_blocking(poll_once, wake_up) == wake_up);
    CHECK_EQ(errno, EDOM);
}

TEST(blocking_call_sees_no_eintr_and_its_caller_stays_a_root) {
    CHECK_EQ(pipe(wake_up), 0);
    pthread_t thread = start_thread(hold_during, (void *)poll_in_blocking_call);
    await(READY);
    for (int i = 0; i < 10; i++) {
        doze();
        check_collection_frees_garbage();
    }
    CHECK_EQ(write(wake_up[1], "", 1), 1);
    join_thread(thread);
}

static void *nap(void *unused) {
    CHECK_EQ(usleep(20), 0);
    return unused;
}

static void nap_between_allocations(void) {
    struct link *list = new_list(3);
    gc_blocking(nap, NULL);
    check_list(list, 3);
}

TEST(blocking_calls_that_race_a_stop_see_no_eintr) {
    struct crew *nappers = start_crew(4, nap_between_allocations);
    for (size_t i = 0; i < scaled(500, 10); i++)
        collect_and_doze();
    stop_crew(nappers);
}

static void *wait_deaf(void *unused) {
    sigset_t before = block_all_signals();
    wait_for_release();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return unused;
}

static void wait_deaf_in_blocking_call(void) {
    gc_blocking(wait_deaf, NULL);
}

TEST(blocking_call_may_block_every_signal) {
    collect_while_thread_holds_during(wait_deaf_in_blocking_call);
}

/* ---- The program's own handlers ---- */

static void hold_in_handler(int signal_number) {
    (void)signal_number;
    hold_object_during(wait_for_release);
}

static int alternate_stack_flags;

static void wait_on_alternate_stack(void) {
    void *memory = mmap(NULL, ALTERNATE_STACK_BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    stack_t before, stack = {memory, alternate_stack_flags, ALTERNATE_STACK_BYTES};
    struct sigaction action = {.sa_handler = hold_in_handler, .sa_flags = SA_ONSTACK};
    CHECK_EQ(sigaltstack(&stack, &before), 0);
    CHECK_EQ(sigaction(SIGUSR1, &action, NULL), 0);
    raise(SIGUSR1);
    /* Memcheck learns only from a blocking call that the thread is back on its own stack. */
    doze();
    CHECK_EQ(sigaltstack(&before, NULL), 0);
    munmap(memory, ALTERNATE_STACK_BYTES);
}

/* One object is held by the handler, and one by the code that it interrupted. */
TEST(thread_stopped_on_sigaltstack_keeps_both_stacks) {
    collect_while_thread_holds_during(wait_on_alternate_stack);
}

static void *collect_for_main_thread(void *unused) {
    collect_and_release();
    return unused;
}

TEST(main_thread_stopped_on_sigaltstack_keeps_both_stacks) {
    pthread_t thread = start_thread(collect_for_main_thread, NULL);
    hold_object_during(wait_on_alternate_stack);
    join_thread(thread);
}

static void *watch_errno(void *unused) {
    volatile int *error = &errno;
    *error = EDOM;
    reach(READY);
    while (!has_reached(RELEASED))
        CHECK_EQ(*error, EDOM);
    return unused;
}

TEST(errno_survives_a_stop) {
    pthread_t thread = start_thread(watch_errno, NULL);
    await(READY);
    for (size_t i = 0; i < scaled(50, 5); i++)
        collect_and_doze();
    reach(RELEASED);
    join_thread(thread);
}

static void read_one_byte(void) {
    char byte;
    reach(READY);
    CHECK_EQ(read(wake_up[0], &byte, 1), 1);
}

TEST(read_carries_on_after_a_stop) {
    CHECK_EQ(pipe(wake_up), 0);
    pthread_t thread = start_thread(hold_during, (void *)read_one_byte);
    await(READY);
    for (int i = 0; i < 10; i++)
        collect_and_doze();
    CHECK_EQ(write(wake_up[1], "", 1), 1);
    join_thread(thread);
}

/* ---- The option `signal` ---- */

static atomic_int deliveries;

static void count_delivery(int signal_number) {
    (void)signal_number;
    deliveries++;
}

TEST(another_stop_signal_leaves_the_default_to_the_program, .no_region = true) {
    char number[16];
    snprintf(number, sizeof number, "%d", SIGRTMIN + 3);
    CHECK_EQ(gc_set_option("signal", number), 0);
    signal(STOP_SIGNAL, count_delivery);
    gc_begin();
    collect_while_thread_holds_during(wait_for_release);
    CHECK_EQ(deliveries, 0);
    raise(STOP_SIGNAL);
    CHECK_EQ(deliveries, 1);
    gc_end();
}

TEST(stop_signal_can_change_between_regions, .no_region = true) {
    const char *choices[] = {"signal=10", "signal=12", "signal=10"};
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        set_options(choices[i]);
        gc_begin();
        collect_while_thread_holds_during(wait_for_release);
        CHECK_FAILS(gc_set_option("signal", "40"), -1, EBUSY);
        gc_end();
    }
}

TEST(signal_that_cannot_be_handled_is_refused, .only = "blocks", .no_region = true) {
    /* None, SIGKILL, SIGSTOP, one that glibc keeps for itself, and two that don't exist. */
    const char *refused[] = {"0", "9", "19", "32", "65", "-1"};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        CHECK_FAILS(gc_set_option("signal", refused[i]), -1, EINVAL);
}
