/* What a service, or the container around it, does to its own process. */
#define _GNU_SOURCE
#include "bench.h"
#include "settings.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { NOBODY = 65534, SIGNAL_STATUS_BASE = 128 };

void refuse_userfaultfd(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_userfaultfd, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {.len = sizeof steps / sizeof *steps, .filter = steps};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
        fail("cannot install a seccomp filter");
}

static pid_t checked_fork(void) {
    pid_t child = fork();
    if (child < 0)
        fail("cannot fork");
    return child;
}

/* A pipe whose only writer is the supervisor, so that it closes when the supervisor dies. */
static int lifeline[2];

/* A daemon's parent exits. So that its status, time and memory are still seen, the first process
 * stays behind without a heap, adopts the daemon and waits for it. Returns in a child. */
void supervise_daemon(void) {
    if (prctl(PR_SET_CHILD_SUBREAPER, 1) != 0 || pipe(lifeline) != 0)
        fail("cannot supervise a daemon");
    if (checked_fork() == 0) {
        close(lifeline[1]);
        /* A time limit stops only the supervisor. SIGIO then ends the daemon too. */
        if (fcntl(lifeline[0], F_SETOWN, getpid()) != 0 ||
            fcntl(lifeline[0], F_SETFL, O_ASYNC) != 0)
            fail("cannot watch the supervisor");
        allocator_expect_fork();
        return;
    }
    for (int status; wait(&status) > 0;)
        if (status != 0)
            exit(WIFEXITED(status) ? WEXITSTATUS(status) : SIGNAL_STATUS_BASE + WTERMSIG(status));
    exit(EXIT_SUCCESS);
}

void become_daemon(void) {
    if (checked_fork() != 0)
        _exit(EXIT_SUCCESS);
    if (fcntl(lifeline[0], F_SETOWN, getpid()) != 0)
        fail("cannot watch the supervisor");
}

void close_descriptors(void) {
    closefrom(STDERR_FILENO + 1);
}

void drop_privileges(void) {
    if (setgroups(0, NULL) != 0 || setgid(NOBODY) != 0 || setuid(NOBODY) != 0)
        fail("cannot drop privileges: the setting setuid needs root");
}
