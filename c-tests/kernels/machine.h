/* Cases that change a whole machine: its cgroups, its swap and its sysctls. They run only on the
 * emulated one of c-tests/kernels/run, which resets all that after each job. */
#ifndef MACHINE_H
#define MACHINE_H

#include "../tracking/live.h"

#include <sys/types.h>

#define MACHINE_TEST(name)                                                                         \
    static void name##_body(void);                                                                 \
    TEST(name, .only = "machine", .no_region = true) {                                             \
        reset_machine();                                                                           \
        name##_body();                                                                             \
    }                                                                                              \
    static void name##_body(void)

/* Undoes what earlier cases have set, and fails the case on any machine but the emulated one. */
void reset_machine(void);

/* Writes a number to a file of /proc or /sys. */
void set_number(const char *path, size_t number);

/* The number after `label`, on the first line of the file that begins with that. */
size_t read_number(const char *path, const char *label);

/* Makes a new cgroup and moves the process into it. It is the only group inside another new one. */
void enter_new_group(void);

/* The path of a file of that group, or of the one around it. It is valid until the next call. */
const char *group_file(const char *name);
const char *outer_group_file(const char *name);

/* How many processes the kernel has killed for lack of memory, since the case began. */
size_t count_oom_kills(void);

/* Maps this much memory, and writes to all of it. */
void *occupy(size_t bytes);

/* Runs `body` in this many processes at once, and checks that it returns in each. */
void run_workers(size_t count, void (*body)(void));

#endif
