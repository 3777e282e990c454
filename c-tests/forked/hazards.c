/* `auto` stops the world where a copy of the process could do harm, and the log says why. The cases
 * that need real limits or an older kernel are in c-tests/kernels/. */
#include "../settings/sandbox.h"
#include "../threads/workers.h"
#include "../tracking/cycles.h"
#include "../tracking/live.h"
#include "../tracking/marking_child.h"
#include "../tracking/rehearsal.h"
#include "old_glibc.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/personality.h>
#include <sys/resource.h>

#define HAZARD_TEST(name) TEST(name, .only = "blocks", .options = "log=on", .no_region = true)

enum { CYCLES = 2 };

static void run_wanting_forks(void) {
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    run_unhurried_cycles(CYCLES);
    check_live();
}

static void check_is_refused_for(const char *phrase) {
    run_wanting_forks();
    check_forking_was_refused(phrase);
}

static void check_forks(void) {
    run_wanting_forks();
    CHECK_CONTAINS(captured_stderr(), "full forked");
}

/* ---- The process ---- */

HAZARD_TEST(locked_memory_rules_out_a_copy) {
    static char secret[1];
    if (mlock(secret, sizeof secret) != 0)
        skip_case("memory can't be locked here");
    check_is_refused_for("mlock");
}

static void be_first_process(void) {
    CHECK_EQ(getpid(), 1);
}

HAZARD_TEST(new_pid_namespace_is_left_to_the_programs_own_child) {
    set_options("markers=1");
    if (unshare(CLONE_NEWPID) != 0)
        skip_case("only root can make a PID namespace");
    check_is_refused_for("PID namespace");
    CHECK_EQ(run_in_child(be_first_process), 0);
}

HAZARD_TEST(low_limit_on_the_users_processes_rules_out_a_copy) {
    CHECK_EQ(setrlimit(RLIMIT_NPROC, &(struct rlimit){8, 8}), 0);
    check_is_refused_for("the limit on processes");
}

HAZARD_TEST(little_address_space_rules_out_a_copy) {
    limit_address_space(process_status("VmSize") * KIB + ENOUGH_TO_FORK + 32 * MIB);
    check_is_refused_for("too little memory is free");
}

/* This personality reports Linux 2.6. */
HAZARD_TEST(old_kernel_rules_out_a_copy) {
    CHECK(personality(UNAME26) >= 0);
    check_is_refused_for("before Linux 5.10");
}

HAZARD_TEST(refused_close_range_rules_out_a_copy) {
    refuse(__NR_close_range, EPERM);
    check_is_refused_for("close_range is refused");
}

HAZARD_TEST(nothing_is_copied_where_proc_cannot_be_asked) {
    enter_empty_root();
    write_file("/tmp/.keep", "");
    check_is_refused_for("don't tell");
}

HAZARD_TEST(queue_of_asynchronous_io_rules_out_a_copy) {
    if (syscall(SYS_io_setup, 1, &(unsigned long){0}) != 0)
        skip_case("io_setup is refused here");
    check_is_refused_for("io_setup or io_uring");
}

HAZARD_TEST(io_uring_rules_out_a_copy) {
    enum { IO_URING_SETUP = 425, PARAMETER_BYTES = 120 };
    int ring = syscall(IO_URING_SETUP, 1, (char[PARAMETER_BYTES]){0});
    if (ring < 0)
        skip_case("io_uring is refused here");
    CHECK(mmap(NULL, 1, PROT_READ, MAP_SHARED, ring, 0) != MAP_FAILED);
    check_is_refused_for("io_setup or io_uring");
}

HAZARD_TEST(on_takes_the_risks) {
    CHECK(personality(UNAME26) >= 0);
    set_options("fork_marking=on");
    check_forks();
}

/* ---- Threads ---- */

#define RUNNING_THREAD "inside gc_blocking or outside the heap"

static void *wait_until_released(void *unused) {
    wait_for_release();
    return unused;
}

static void *block_until_released(void *unused) {
    return gc_blocking(wait_until_released, unused);
}

static pthread_t run_beside(pthread_t (*start)(thread_fn *, void *), thread_fn *body) {
    set_options("markers=2");
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    pthread_t thread = start(body, NULL);
    await(READY);
    run_unhurried_cycles(CYCLES);
    return thread;
}

HAZARD_TEST(thread_that_a_pause_stops_allows_a_copy) {
    run_beside(start_thread, wait_until_released);
    CHECK_CONTAINS(captured_stderr(), "full forked");
}

HAZARD_TEST(thread_inside_gc_blocking_rules_out_a_copy) {
    run_beside(start_thread, block_until_released);
    check_forking_was_refused(RUNNING_THREAD);
}

HAZARD_TEST(thread_outside_the_heap_rules_out_a_copy_until_it_ends) {
    pthread_t thread = run_beside(start_plain_thread, wait_until_released);
    check_forking_was_refused(RUNNING_THREAD);
    set_options("log=off");
    size_t threads = process_status("Threads");
    reach(RELEASED);
    join_plain_thread(thread);
    while (process_status("Threads") == threads)
        doze();
    run_unhurried_cycles(CYCLES);
    CHECK_GE(gc_stat(GC_STAT_FORKED_COLLECTIONS), 1);
}

/* ---- Free memory ---- */

/* Lays a mock over a file of /proc, in a mount namespace of the process's own. */
static void mock(const char *path, const char *text) {
    static bool has_namespace;
    static int mocks;
    char source[32];
    if (!has_namespace &&
        (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
         mount("mock", "/tmp", "tmpfs", 0, NULL) != 0))
        skip_case("only root can mount");
    has_namespace = true;
    snprintf(source, sizeof source, "/tmp/mock%d", mocks++);
    write_file(source, text);
    CHECK_EQ(mount(source, path, NULL, MS_BIND, NULL), 0);
}

HAZARD_TEST(cgroup_that_cannot_be_seen_rules_out_a_copy) {
    mock("/proc/self/cgroup", "0::/hidden\n");
    CHECK_EQ(mount("mock", "/sys/fs", "tmpfs", 0, NULL), 0);
    check_is_refused_for("don't tell");
}

#define FREE_MEMORY(kib) "MemAvailable: " kib " kB\nSwapFree: 0 kB\n"

HAZARD_TEST(machine_with_little_free_memory_rules_out_a_copy) {
    mock("/proc/meminfo", FREE_MEMORY("65536"));
    check_is_refused_for("too little memory is free");
}

HAZARD_TEST(memory_that_is_swapped_out_needs_room_too) {
    mock("/proc/meminfo", FREE_MEMORY("262144"));
    mock("/proc/thread-self/status", "VmLck: 0 kB\nVmSwap: 262144 kB\nThreads: 1\n");
    check_is_refused_for("too little memory is free");
}

/* The child is held in a `trace`, so the program has to notice. It allocates too little to outrun
 * the child. */
HAZARD_TEST(child_that_gets_no_turn_is_ended_when_memory_runs_short) {
    mock("/proc/meminfo", FREE_MEMORY("65536"));
    capture_stderr();
    begin_with_background_marker(FORKED);
    build_chain();
    pid_t child = hold_marking_child();
    mock("/proc/meminfo", FREE_MEMORY("1024"));
    for (; has_running_child(P_PID, child); usleep(10000))
        make_some_garbage();
    CHECK_CONTAINS(captured_stderr(), "the marking process has made way");
    check_token(unscanned()[SLOT], serial);
}

HAZARD_TEST(log_tells_an_outrun_child_from_a_failed_one) {
    capture_stderr();
    begin_with_background_marker(FORKED);
    build_chain();
    for (pid_t child = hold_marking_child(); has_running_child(P_PID, child);)
        make_some_garbage();
    CHECK_CONTAINS(captured_stderr(), "the program has outrun the marking process");
}
