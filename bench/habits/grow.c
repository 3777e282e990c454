/* Appends to a buffer, and reallocates it for every page. This is linear only if it seldom moves.
 */
#include "habit.h"

enum { STEP = 4 * KIB, STEPS = 40 * MIB / STEP };

uint64_t workload(void) {
    size_t steps = scaled(STEPS);
    unsigned char *buffer = allocate_atomic(1);
    for (size_t i = 0; i < steps; i++) {
        buffer = checked(GC_REALLOC(buffer, (i + 1) * STEP));
        memset(buffer + i * STEP, (unsigned char)i, STEP);
    }
    uint64_t checksum = 0;
    for (size_t i = 0; i < steps; i++)
        checksum = mix(checksum, buffer[i * STEP]);
    return checksum;
}
