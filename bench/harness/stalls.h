/* Stalls as the program itself sees them. A workload reads the clock after every few microseconds
 * of its own work, and the gap between two readings is a stall, whatever caused it: a collection,
 * a lazy sweep, a page fault, a lock or the scheduler. No collector is asked for its own figure. */
#ifndef BENCH_STALLS_H
#define BENCH_STALLS_H

#include <stddef.h>
#include <stdint.h>

uint64_t now_ns(void);

/* Starts a gap on this thread without recording the last: at first, and after a chosen wait. */
void stalls_resume(void);

/* Records the gap since this thread's last reading. Does nothing before stalls_resume. */
void stalls_tick(void);

/* Adds this thread's gaps to those of the process. */
void stalls_finish(void);

/* Prints the longest gap and the histogram, as members of a JSON object. */
void stalls_print(void);

/* For loops whose turns are too short to pay for a reading each. */
static inline void stalls_tick_every(size_t turn, size_t period) {
    if (turn % period == 0)
        stalls_tick();
}

#endif
