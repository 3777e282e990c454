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
#include <locale.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/personality.h>
#include <sys/resource.h>

#define HAZARD_TEST(name) TEST(name, .only = "blocks", .options = "log=on", .no_region = true)

enum { CYCLES = 2, PAGE = 4096 };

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
    check_is_refused_for("/proc doesn't tell");
}

HAZARD_TEST(on_takes_the_risks) {
    CHECK(personality(UNAME26) >= 0);
    set_options("fork_marking=on");
    check_forks();
}

/* ---- Threads that a pause doesn't stop ---- */

static void *sleep_for_good(void *unused) {
    for (;;)
        pause();
    return unused;
}

static void map_a_file(void) {
    int file = memfd_create("file", 0);
    CHECK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, file, 0) != MAP_FAILED);
}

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

#define LOCAL_MOUNT "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
#define NFS_MOUNT "31 22 0:9 / /data rw - nfs4 server:/data rw\n"

static void mock_mounts_where_direct_io_is_pinned(const char *mounts) {
    if (!is_linux_at_least(6, 5))
        skip_case("direct I/O pins its pages only from Linux 6.5");
    mock("/proc/self/mountinfo", mounts);
}

HAZARD_TEST(thread_outside_the_heap_allows_a_copy_beside_local_file_systems) {
    mock_mounts_where_direct_io_is_pinned(LOCAL_MOUNT);
    setlocale(LC_ALL, "C.UTF-8");
    start_plain_thread(sleep_for_good, NULL);
    check_forks();
}

HAZARD_TEST(thread_outside_the_heap_rules_out_a_copy_beside_nfs) {
    mock_mounts_where_direct_io_is_pinned(LOCAL_MOUNT NFS_MOUNT);
    start_plain_thread(sleep_for_good, NULL);
    check_is_refused_for("direct I/O");
}

static void run_beside(thread_fn *body) {
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    start_thread(body, NULL);
    await(READY);
    run_unhurried_cycles(CYCLES);
}

static void *sleep_when_ready(void *unused) {
    reach(READY);
    return sleep_for_good(unused);
}

static void *block_when_ready(void *unused) {
    return gc_blocking(sleep_when_ready, unused);
}

HAZARD_TEST(thread_inside_gc_blocking_rules_out_a_copy_beside_a_mapped_file) {
    mock_mounts_where_direct_io_is_pinned(LOCAL_MOUNT);
    map_a_file();
    run_beside(block_when_ready);
    check_forking_was_refused("mapped file");
}

HAZARD_TEST(threads_that_stop_allow_a_copy_beside_nfs_and_a_mapped_file) {
    mock("/proc/self/mountinfo", LOCAL_MOUNT NFS_MOUNT);
    map_a_file();
    set_options("markers=2");
    run_beside(sleep_when_ready);
    CHECK_CONTAINS(captured_stderr(), "full forked");
}

/* ---- Free memory ---- */

#define FREE_MEMORY(kib) "MemAvailable: " kib " kB\nSwapFree: 0 kB\n"

HAZARD_TEST(machine_with_little_free_memory_rules_out_a_copy) {
    mock("/proc/meminfo", FREE_MEMORY("65536"));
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
