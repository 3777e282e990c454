/* The program doesn't notice the marking child, and loses nothing if that child fails. */
#include "../settings/sandbox.h"
#include "../threads/workers.h"
#include "../tracking/marking_child.h"
#include "../tracking/rehearsal.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>

enum { CYCLES = 3, HIGH_DESCRIPTOR = 900, NOBODY = 65534 };

static void begin_with_chain(void) {
    begin_with_background_marker(FORKED);
    build_chain();
}

static NOINLINE void check_chain(void) {
    check_token(unscanned()[SLOT], serial);
}

static void check_no_child_is_left(void) {
    CHECK_FAILS(waitpid(-1, NULL, WNOHANG | __WALL), -1, ECHILD);
}

/* Each case ends with a check that every child has been reaped. */
#define CHILD_TEST(name)                                                                           \
    static void name##_body(void);                                                                 \
    TEST(name, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {                               \
        begin_with_chain();                                                                        \
        name##_body();                                                                             \
        check_chain();                                                                             \
        gc_end();                                                                                  \
        check_no_child_is_left();                                                                  \
    }                                                                                              \
    static void name##_body(void)

/* ---- It goes unnoticed ---- */

CHILD_TEST(child_has_a_name_of_its_own) {
    char path[64], name[32];
    snprintf(path, sizeof path, "/proc/%d/comm", hold_marking_child());
    FILE *file = fopen(path, "r");
    CHECK(file && fgets(name, sizeof name, file) && fclose(file) == 0);
    CHECK(strcmp(name, "tidemark-mark\n") == 0);
    finish_forked_collection();
}

static atomic_int *handler_calls;

static void count_call(void) {
    ++*handler_calls;
}

static void count_signal(int number) {
    (void)number;
    count_call();
}

static void count_signals(const int *numbers, size_t count) {
    handler_calls = new_shared(sizeof *handler_calls);
    for (size_t i = 0; i < count; i++)
        CHECK(signal(numbers[i], count_signal) != SIG_ERR);
}

CHILD_TEST(child_sends_no_sigchld) {
    count_signals((int[]){SIGCHLD}, 1);
    hold_marking_child();
    finish_forked_collection();
    run_cycles(CYCLES);
    CHECK_EQ(*handler_calls, 0);
}

static void await_end_of(pid_t child) {
    siginfo_t info;
    CHECK_EQ(waitid(P_PID, child, &info, WEXITED | WNOWAIT | __WALL), 0);
}

CHILD_TEST(wait_finds_no_child) {
    pid_t child = hold_marking_child();
    CHECK_FAILS(waitpid(-1, NULL, WNOHANG), -1, ECHILD);
    open_gate();
    await_end_of(child);
    CHECK_FAILS(wait(NULL), -1, ECHILD);
    finish_forked_collection();
}

CHILD_TEST(child_runs_no_fork_or_exit_handler) {
    handler_calls = new_shared(sizeof *handler_calls);
    CHECK_EQ(pthread_atfork(count_call, count_call, count_call), 0);
    CHECK_EQ(atexit(count_call), 0);
    hold_marking_child();
    finish_forked_collection();
    CHECK_EQ(*handler_calls, 0);
}

/* A terminal or a service manager sends these to the whole group. */
CHILD_TEST(child_runs_no_signal_handler) {
    const int numbers[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGRTMAX};
    count_signals(numbers, COUNT_OF(numbers));
    pid_t child = hold_marking_child();
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        CHECK_EQ(kill(child, numbers[i]), 0);
    finish_marking();
    CHECK_EQ(*handler_calls, 0);
}

CHILD_TEST(child_keeps_no_pipe_open) {
    int ends[2];
    char byte;
    CHECK_EQ(pipe2(ends, O_NONBLOCK), 0);
    const int writers[] = {ends[1], dup2(ends[1], STDIN_FILENO), dup2(ends[1], HIGH_DESCRIPTOR)};
    hold_marking_child();
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        CHECK_EQ(close(writers[i]), 0);
    CHECK_EQ(read(ends[0], &byte, 1), 0);
    CHECK(is_marker_held());
    finish_forked_collection();
}

/* ---- How long it lives ---- */

static _Atomic pid_t *orphan;

static void die_during_marking(void) {
    begin_with_chain();
    *orphan = hold_marking_child();
    raise(SIGKILL);
}

TEST(child_dies_with_the_process, .only = "blocks", .no_region = true) {
    orphan = new_shared(sizeof *orphan);
    CHECK_EQ(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    CHECK_EQ(run_in_child(die_during_marking), SIGKILL);
    CHECK_EQ(waitpid(*orphan, NULL, __WALL), *orphan);
    CHECK(is_marker_held()); /* It never got past the gate. */
}

static void *start_marking_and_exit(void *thread_id) {
    hold_marking_child();
    *(pid_t *)thread_id = gettid();
    return NULL;
}

/* A join returns before the kernel has told the thread's children of its end. */
CHILD_TEST(child_outlives_the_thread_that_made_it) {
    pid_t thread_id;
    join_thread(start_thread(start_marking_and_exit, &thread_id));
    while (tgkill(getpid(), thread_id, 0) == 0)
        doze();
    finish_forked_collection();
}

CHILD_TEST(child_is_reaped_by_gc_end) {
    run_cycles(CYCLES);
    hold_marking_child();
    open_gate_soon();
}

CHILD_TEST(stopped_child_does_not_hold_up_gc_end) {
    CHECK_EQ(kill(hold_marking_child(), SIGSTOP), 0);
}

/* The program may then no longer signal it. */
CHILD_TEST(child_is_reaped_though_privileges_were_dropped_meanwhile) {
    if (geteuid() != 0)
        skip_case("only root can drop privileges");
    hold_marking_child();
    CHECK_EQ(setuid(NOBODY), 0);
    open_gate_soon();
    collect();
    run_cycles(CYCLES);
}

static void collect_and_end(void) {
    collect();
    check_chain();
    gc_end();
}

CHILD_TEST(child_of_a_fork_leaves_its_parents_marking_child_alone) {
    hold_marking_child();
    CHECK_EQ(run_in_child(collect_and_end), 0);
    CHECK(is_marker_held());
    finish_forked_collection();
}

/* ---- It fails ---- */

static void run_one_collection_of_any_kind(void) {
    for (uint64_t before = gc_stat(GC_STAT_COLLECTIONS); gc_stat(GC_STAT_COLLECTIONS) == before;)
        make_some_garbage();
}

/* The child had yet to see the end of the chain, so its marks are of no use. */
static void check_ordinary_collection_follows(void) {
    uint64_t forked = gc_stat(GC_STAT_FORKED_COLLECTIONS), freed = gc_stat(GC_STAT_FREED_OBJECTS);
    run_one_collection_of_any_kind();
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), forked);
    CHECK_EQ(gc_stat(GC_STAT_MARKING), GC_MARKING_STOPPED);
    check_chain();
    run_one_collection_of_any_kind();
    CHECK_THAT(gc_stat(GC_STAT_FREED_OBJECTS), >, freed);
}

CHILD_TEST(ordinary_collection_follows_a_killed_child) {
    pid_t child = hold_marking_child();
    CHECK_EQ(kill(child, SIGKILL), 0);
    await_end_of(child);
    check_ordinary_collection_follows();
    run_cycles(CYCLES);
}

CHILD_TEST(ordinary_collection_follows_a_crash_that_no_handler_sees) {
    count_signals((int[]){SIGILL, SIGTRAP, SIGCHLD}, 3);
    pid_t child = hold_marking_child();
    crash_at_gate();
    await_end_of(child);
    check_ordinary_collection_follows();
    CHECK_EQ(*handler_calls, 0);
}

CHILD_TEST(ordinary_collection_follows_a_child_that_dies_at_birth) {
    kill_at(__NR_close_range);
    check_ordinary_collection_follows();
}

CHILD_TEST(ordinary_collection_follows_on_a_kernel_without_close_range) {
    refuse(__NR_close_range, ENOSYS);
    check_ordinary_collection_follows();
}

CHILD_TEST(ordinary_collection_follows_a_refused_clone) {
    refuse(SYS_clone, EAGAIN);
    check_ordinary_collection_follows();
}

CHILD_TEST(killed_child_may_be_reaped_by_the_program) {
    pid_t child = hold_marking_child();
    CHECK_EQ(kill(child, SIGKILL), 0);
    CHECK_EQ(waitpid(-1, NULL, __WALL), child);
    check_ordinary_collection_follows();
    run_cycles(CYCLES);
}
