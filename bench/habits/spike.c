/* A spike, and then steady garbage. What counts is the memory that is resident at the end. */
#include "spike.h"

enum { SPIKE_MIB = 1000, GARBAGE_MIB = 4500 };

uint64_t workload(void) {
    uint64_t checksum = spike(scaled(SPIKE_MIB));
    make_garbage(scaled(GARBAGE_MIB) * MIB);
    return checksum;
}
