/* Seccomp filters and mock file systems: see sandbox.h. */
#include "../sandbox.h"

#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stddef.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOAD(field)                                                                                \
    (struct sock_filter) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define SKIP_UNLESS(value, steps)                                                                  \
    (struct sock_filter) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, steps)
#define RETURN(action) (struct sock_filter) BPF_STMT(BPF_RET | BPF_K, action)

static void install(struct sock_filter *filter, size_t length) {
    struct sock_fprog program = {length, filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) != 0)
        skip_case("this kernel has no seccomp filters");
}

static void filter_calls(const unsigned *calls, size_t count, unsigned action, unsigned otherwise) {
    struct sock_filter filter[2 * count + 2], *next = filter;
    *next++ = LOAD(nr);
    for (size_t i = 0; i < count; i++) {
        *next++ = SKIP_UNLESS(calls[i], 1);
        *next++ = RETURN(action);
    }
    *next = RETURN(otherwise);
    install(filter, COUNT_OF(filter));
}

void refuse(unsigned call, unsigned error) {
    filter_calls(&call, 1, SECCOMP_RET_ERRNO | error, SECCOMP_RET_ALLOW);
}

void refuse_with_argument(unsigned call, unsigned index, unsigned value, unsigned error) {
    struct sock_filter filter[] = {
        LOAD(nr),
        SKIP_UNLESS(call, 3),
        LOAD(args[index]),
        SKIP_UNLESS(value, 1),
        RETURN(SECCOMP_RET_ERRNO | error),
        RETURN(SECCOMP_RET_ALLOW),
    };
    install(filter, COUNT_OF(filter));
}

void kill_at(unsigned call) {
    filter_calls(&call, 1, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
}

void kill_at_all_but(const unsigned *calls, size_t count) {
    filter_calls(calls, count, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
}

/* The mount is the process's own, and goes with it. */
void enter_empty_root(void) {
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("mock", "/tmp", "tmpfs", 0, NULL) != 0 || chroot("/tmp") != 0)
        skip_case("only root can change the root directory");
}

void write_file(const char *path, const char *text) {
    char directory[PATH_MAX];
    for (const char *slash = path; (slash = strchr(slash + 1, '/'));) {
        snprintf(directory, sizeof directory, "%.*s", (int)(slash - path), path);
        CHECK(mkdir(directory, 0700) == 0 || errno == EEXIST);
    }
    FILE *file = fopen(path, "w");
    CHECK(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
}
