/* A refused system call leads to a slower path or to a clear message, and never costs an object. */
#include "../threads/workers.h"
#include "../tracking/cycles.h"
#include "everything.h"
#include "sandbox.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/mman.h>

#define SANDBOX_TEST(name) TEST(name, .only = "blocks", .no_region = true)

/* The list in docs/limits.md. systemd's @system-service has them all. */
static const unsigned documented[] = {
    SYS_mmap, SYS_munmap, SYS_mremap, SYS_madvise, SYS_msync, SYS_futex, SYS_getpid, SYS_gettid,
    SYS_tgkill, SYS_sigaltstack, SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_openat, SYS_pread64,
    SYS_close, SYS_fcntl, SYS_newfstatat, SYS_fstat, SYS_ioctl, SYS_uname, SYS_write, SYS_prlimit64,
    SYS_userfaultfd, SYS_sched_getaffinity, SYS_poll, SYS_geteuid, SYS_process_vm_readv,
    /* For the marking child, and in it. */
    SYS_wait4, SYS_kill, __NR_close_range, SYS_getppid,
    /* By way of glibc's malloc, threads and clock, and of counting processors. */
    SYS_brk, SYS_mprotect, SYS_clone, __NR_clone3, SYS_set_robust_list, __NR_rseq, SYS_prctl,
    SYS_exit, SYS_rt_sigreturn, SYS_restart_syscall, SYS_clock_gettime, SYS_getrandom, SYS_read,
    SYS_lseek, SYS_statx,
    /* The test's own. */
    SYS_clock_nanosleep, SYS_nanosleep, SYS_exit_group};

TEST(only_the_documented_calls_are_made, .only = "blocks list verify", .no_region = true) {
    kill_at_all_but(documented, COUNT_OF(documented));
    use_everything();
}

TEST(only_the_documented_calls_are_made_by_fork_marking, .only = "blocks verify",
     .options = "fork_marking=on", .no_region = true) {
    kill_at_all_but(documented, COUNT_OF(documented));
    use_everything();
    CHECK_GE(gc_stat(GC_STAT_FORKED_COLLECTIONS), 1);
}

#define REFUSAL_TEST(call)                                                                         \
    SANDBOX_TEST(heap_works_without_##call) {                                                      \
        refuse(SYS_##call, EPERM);                                                                 \
        use_everything();                                                                          \
    }

REFUSAL_TEST(mremap)
REFUSAL_TEST(madvise)
REFUSAL_TEST(msync)
REFUSAL_TEST(sigaltstack)
REFUSAL_TEST(openat)
REFUSAL_TEST(pread64)
REFUSAL_TEST(close)
REFUSAL_TEST(fcntl)
REFUSAL_TEST(newfstatat)
REFUSAL_TEST(ioctl)
REFUSAL_TEST(uname)
REFUSAL_TEST(prlimit64)
REFUSAL_TEST(userfaultfd)
REFUSAL_TEST(sched_getaffinity)
REFUSAL_TEST(poll)
REFUSAL_TEST(prctl)
REFUSAL_TEST(statx)
REFUSAL_TEST(geteuid)
REFUSAL_TEST(process_vm_readv)

/* Threads need some of these calls, so there are none. */
#define FORK_REFUSAL_TEST(call)                                                                    \
    SANDBOX_TEST(fork_marking_does_no_harm_without_##call) {                                       \
        set_options("fork_marking=on,markers=1");                                                  \
        refuse(__NR_##call, EPERM);                                                                \
        use_everything_but_threads();                                                              \
    }

FORK_REFUSAL_TEST(clone)
FORK_REFUSAL_TEST(wait4)
FORK_REFUSAL_TEST(kill)
FORK_REFUSAL_TEST(close_range)
FORK_REFUSAL_TEST(prctl)
FORK_REFUSAL_TEST(getpid)
FORK_REFUSAL_TEST(getppid)
FORK_REFUSAL_TEST(rt_sigaction)
FORK_REFUSAL_TEST(exit)
FORK_REFUSAL_TEST(openat)
FORK_REFUSAL_TEST(madvise)

/* Fibers need this one. */
SANDBOX_TEST(fork_marking_does_no_harm_without_rt_sigprocmask) {
    set_options("fork_marking=on,markers=1");
    refuse(SYS_rt_sigprocmask, EPERM);
    gc_begin();
    struct link *list = new_list(200000);
    run_cycles(3);
    check_list(list, 200000);
    gc_end();
}

SANDBOX_TEST(one_thread_needs_no_ids) {
    refuse(SYS_getpid, EPERM);
    refuse(SYS_gettid, EPERM);
    use_everything_but_threads();
}

TEST(heap_grows_again_where_it_could_not_unmap, .only = "blocks") {
    refuse(SYS_munmap, EPERM);
    for (int round = 0; round < 2; round++) {
        new_hidden(32 * MIB);
        for (int i = 0; i < 4; i++)
            hold_object_during(check_collection_frees_garbage);
    }
}

SANDBOX_TEST(guard_pages_are_found_without_futex_requeue) {
    refuse_with_argument(SYS_futex, 1, FUTEX_CMP_REQUEUE_PRIVATE, EPERM);
    use_everything();
}

SANDBOX_TEST(heap_works_where_no_thread_can_start) {
    refuse(SYS_clone, EPERM);
    refuse(__NR_clone3, ENOSYS);
    use_everything_but_threads();
}

static void check_writes_go_untracked(void) {
    use_everything();
    CHECK_EQ(gc_stat(GC_STAT_MINOR_COLLECTIONS) + tracked_concurrent_collections(), 0);
}

SANDBOX_TEST(ioctl_that_only_pretends_is_not_trusted) {
    refuse(SYS_ioctl, 0);
    check_writes_go_untracked();
}

SANDBOX_TEST(descriptors_that_cannot_be_recognised_are_not_kept) {
    refuse(SYS_newfstatat, EPERM);
    refuse(SYS_fstat, EPERM);
    check_writes_go_untracked();
}

SANDBOX_TEST(options_keep_clear_of_userfaultfd) {
    set_options("generational=off,concurrent=off");
    kill_at(SYS_userfaultfd);
    gc_begin();
    struct link *list = new_list(200000);
    run_cycles(8);
    check_list(list, 200000);
    gc_end();
}

SANDBOX_TEST(one_marker_keeps_the_program_single_threaded) {
    set_options("markers=1,fork_marking=off");
    kill_at(SYS_clone);
    kill_at(__NR_clone3);
    use_everything_but_threads();
}

TEST(message_names_the_calls_that_measure_the_stack, .only = "blocks") {
    refuse(SYS_msync, EPERM);
    refuse(SYS_madvise, EPERM);
    check_nothing_is_collected("msync and madvise are refused");
}

static void *hold_object(void *unused) {
    hold_object_during(wait_for_release);
    return unused;
}

static void check_threads_cannot_stop_without(unsigned call, const char *message) {
    pthread_t thread = start_thread(hold_object, NULL);
    await(READY);
    refuse(call, EPERM);
    check_nothing_is_collected(message);
    reach(RELEASED);
    join_thread(thread);
}

TEST(message_names_a_refused_tgkill, .only = "blocks") {
    check_threads_cannot_stop_without(SYS_tgkill, "tgkill is refused");
}

TEST(message_names_a_refused_sigaction, .only = "blocks") {
    check_threads_cannot_stop_without(SYS_rt_sigaction, "rt_sigaction is refused");
}
