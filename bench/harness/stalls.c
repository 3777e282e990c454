/* Gaps are counted per thread, with no lock or allocation, in buckets of logarithmic width. */
#include "stalls.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <time.h>

/* Eight buckets to a power of two place a gap to within an eighth of its length. */
enum { STEP_BITS = 3, STEPS = 1 << STEP_BITS, BUCKETS = 64 * STEPS };

struct histogram {
    uint64_t longest_ns;
    uint32_t counts[BUCKETS];
};

static _Thread_local uint64_t last_reading_ns;
static _Thread_local struct histogram of_thread;
static struct histogram of_process;
static pthread_mutex_t process_lock = PTHREAD_MUTEX_INITIALIZER;

static int bucket_of(uint64_t gap_ns) {
    int shift = 63 - __builtin_clzll(gap_ns | STEPS) - STEP_BITS;
    return shift * STEPS + (int)(gap_ns >> shift) % STEPS;
}

static uint64_t shortest_in(int bucket) {
    return (uint64_t)(STEPS + bucket % STEPS) << (bucket / STEPS);
}

uint64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

void stalls_resume(void) {
    last_reading_ns = now_ns();
}

void stalls_tick(void) {
    if (last_reading_ns == 0)
        return;
    uint64_t gap_ns = now_ns() - last_reading_ns;
    last_reading_ns += gap_ns;
    of_thread.counts[bucket_of(gap_ns)]++;
    if (gap_ns > of_thread.longest_ns)
        of_thread.longest_ns = gap_ns;
}

void stalls_finish(void) {
    stalls_tick();
    pthread_mutex_lock(&process_lock);
    for (int bucket = 0; bucket < BUCKETS; bucket++)
        of_process.counts[bucket] += of_thread.counts[bucket];
    if (of_thread.longest_ns > of_process.longest_ns)
        of_process.longest_ns = of_thread.longest_ns;
    pthread_mutex_unlock(&process_lock);
}

void stalls_print(void) {
    printf("\"longest_stall_ns\": %" PRIu64 ", \"stalls\": [", of_process.longest_ns);
    const char *separator = "";
    for (int bucket = 0; bucket < BUCKETS; bucket++) {
        if (of_process.counts[bucket] == 0)
            continue;
        printf("%s[%" PRIu64 ", %" PRIu32 "]", separator, shortest_in(bucket),
               of_process.counts[bucket]);
        separator = ", ";
    }
    printf("]");
}
