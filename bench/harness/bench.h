/* What a workload is given, and the one function that it defines. */
#ifndef BENCH_H
#define BENCH_H

#include "allocator.h"
#include "stalls.h"

/* Does the work. Returns a checksum of what it read back, which every contender must agree on. */
uint64_t workload(void);

/* A count multiplied by the scale on the command line; at least 1. */
size_t scaled(size_t count);

/* Ends the start-up, in which a workload builds its long-lived data. Start-up counts towards time
 * and memory, but stalls and collections are counted from here. */
void start_up_done(void);

/* Adds the duration of one full collection to the output. */
void report_collection_ns(uint64_t duration_ns);

/* Sleeps. The time is left out of the wall time. Only the main thread may call this. */
void idle_ms(unsigned duration_ms);

/* Runs `work` on as many threads as the command line says, and sums the results. */
uint64_t run_threads(uint64_t (*work)(size_t index, size_t thread_count));

_Noreturn void fail(const char *reason);

static inline void *checked(void *object) {
    if (!object)
        fail("out of memory");
    return object;
}

static inline void *allocate(size_t size) {
    return checked(ALLOCATE(size));
}

/* For objects that hold no pointers. */
static inline void *allocate_atomic(size_t size) {
    return checked(ALLOCATE_ATOMIC(size));
}

/* Folds a value into a checksum; the order matters. */
static inline uint64_t mix(uint64_t checksum, uint64_t value) {
    return (checksum ^ value) * 0x100000001b3;
}

/* The next of a fixed sequence of numbers below `bound`, which must fit in 32 bits. */
static inline size_t random_below(uint64_t *state, size_t bound) {
    *state = *state * 6364136223846793005 + 1442695040888963407;
    return ((*state >> 32) * bound) >> 32;
}

#endif
