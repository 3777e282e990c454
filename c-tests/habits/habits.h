/* Workloads and measures that the cases about habits share.
 *
 * They use only gc_malloc, so the cases of the GC_* interface link with them too. */
#ifndef HABITS_H
#define HABITS_H

#include "test.h"

enum { SMALL = 48 };

/* How far a process may be from the size that it is compared with. */
#define SLACK (8 * MIB)

/* Allocates and drops small objects that add up to `bytes`. */
void litter(size_t bytes);

/* Keeps `bytes` of small objects alive, until the next call or let_go. */
void hold(size_t bytes);

/* Makes them all garbage, in such a way that a stale pointer keeps only a few. */
void let_go(void);

/* Allocates `bytes` every tenth of a second until the process has shrunk to `goal`. Fails the case
 * if that takes over 15 seconds, or if a signal interrupts a sleep. */
void trickle_until_resident(size_t bytes, size_t goal);

/* The most that the process has had resident. */
size_t peak_resident_bytes(void);

/* Does what `ulimit -n` does. */
void limit_descriptors(size_t count);

/* Opens /dev/null, and fails the case if no descriptor is left. */
int open_descriptor(void);

/* Memory from malloc, all of it resident. */
void *new_buffer(size_t size);

/* For work that takes a fraction of a second if it is linear, and a minute if it is quadratic. */
#define CHECK_NOT_QUADRATIC() CHECK(cpu_seconds() < 10)

#endif
