/* A spike, and then 15 seconds with 200 KB of garbage in each: too little to start a collection by
 * its volume. What counts is the memory that is resident at the end. */
#include "spike.h"

enum { SPIKE_MIB = 500, TICKS = 150, TICK_MS = 100, GARBAGE_PER_TICK = 20000 };

uint64_t workload(void) {
    uint64_t checksum = spike(scaled(SPIKE_MIB));
    /* A larger spike gets no more time. */
    for (size_t tick = 0; tick < scaled(TICKS) && tick < TICKS; tick++) {
        idle_ms(TICK_MS);
        make_garbage(GARBAGE_PER_TICK);
    }
    return checksum;
}
