/* Stand-ins for what cases use and an older glibc, or the kernel headers of its day, lacks. */
#ifndef OLD_GLIBC_H
#define OLD_GLIBC_H

#include "test.h"

#include <linux/userfaultfd.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef UFFD_USER_MODE_ONLY
#define UFFD_USER_MODE_ONLY 1
#endif

#if !__GLIBC_PREREQ(2, 34)
#include <dirent.h>
#include <sched.h>
#include <sys/prctl.h>

/* A fork that runs no pthread_atfork handler. As in the real one, the kernel stores the child's
 * thread id where glibc caches it, which is the word that it clears when the thread ends. */
static inline pid_t _Fork(void) {
    pid_t *cached_id;
    if (prctl(PR_GET_TID_ADDRESS, &cached_id) != 0)
        skip_case("the kernel doesn't tell where a thread's id is kept");
    long flags = CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | SIGCHLD;
    return (pid_t)syscall(SYS_clone, flags, NULL, NULL, cached_id, NULL);
}

static inline void closefrom(int first) {
    DIR *descriptors = opendir("/proc/self/fd");
    CHECK(descriptors != NULL);
    for (struct dirent *entry; (entry = readdir(descriptors));) {
        int descriptor = atoi(entry->d_name);
        if (entry->d_name[0] != '.' && descriptor >= first && descriptor != dirfd(descriptors))
            close(descriptor);
    }
    closedir(descriptors);
}
#endif

#endif
