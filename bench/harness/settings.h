/* The circumstances that a workload runs in, chosen by BENCH_SETTING. None changes its checksum.
 * Most apply to any workload. `finalizers` and `weak` need one that asks for them. */
#ifndef BENCH_SETTINGS_H
#define BENCH_SETTINGS_H

#include <stdbool.h>

/* The steps, in the order in which the harness takes them. Any may be NULL. */
struct setting {
    const char *name;
    void (*before_allocator)(void);
    void (*before_start_up)(void);
    void (*after_start_up)(void);
    void (*after_work)(void);
    bool finalizers, weak_references;
};

/* Fails if the name is unknown, or if this allocator has no such setting. */
const struct setting *chosen_setting(void);

/* process.c */
void refuse_userfaultfd(void);
void supervise_daemon(void);
void become_daemon(void);
void close_descriptors(void);
void drop_privileges(void);

/* sleepers.c */
void start_sleepers(void);
void finish_sleepers(void);

/* fibers.c, for Tidemark's own interface only */
void start_fibers(void);
void start_big_fibers(void);
void finish_fibers(void);

#endif
