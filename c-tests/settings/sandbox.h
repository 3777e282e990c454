/* Ways to confine the calling process, and its children, for good. Each skips the case where it
 * isn't allowed. */
#ifndef SANDBOX_H
#define SANDBOX_H

#include "test.h"

#include <sys/syscall.h>

/* Makes a system call fail with `error` in every thread. With 0 it does nothing, and succeeds. */
void refuse(unsigned call, unsigned error);

/* Likewise, but only where the argument with this index has this value. */
void refuse_with_argument(unsigned call, unsigned index, unsigned value, unsigned error);

/* Kills the process at this system call, or at any but these. */
void kill_at(unsigned call);
void kill_at_all_but(const unsigned *calls, size_t count);

/* Gives the process an empty root directory, so that there is no /proc and no /sys. */
void enter_empty_root(void);

/* Writes a file there, and the directories that lead to it. */
void write_file(const char *path, const char *text);

#endif
