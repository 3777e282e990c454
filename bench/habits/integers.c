/* Large arrays of integers in memory that is scanned. They have 33 to 64 bits, so some of them look
 * like pointers into the heap. */
#include "habit.h"

enum { KEPT = 32, REPLACEMENTS = 300, LENGTH = 8 * MIB / sizeof(uint64_t), WIDTHS = 32 };

/* Marsaglia's xorshift, which unlike random_below fills all 64 bits. */
static uint64_t random_word(uint64_t *state) {
    *state ^= *state << 13;
    *state ^= *state >> 7;
    *state ^= *state << 17;
    return *state;
}

uint64_t workload(void) {
    uint64_t checksum = 0, random = 1;
    size_t kept = scaled(KEPT);
    uint64_t **arrays = allocate(kept * sizeof *arrays);
    for (size_t i = 0, total = kept + scaled(REPLACEMENTS); i < total; i++) {
        uint64_t *array = allocate(LENGTH * sizeof *array);
        for (size_t j = 0; j < LENGTH; j++)
            array[j] = random_word(&random) >> (j % WIDTHS);
        uint64_t **oldest = &arrays[i % kept];
        if (*oldest)
            checksum = mix(checksum, (*oldest)[LENGTH - 1]);
        *oldest = array;
    }
    return checksum;
}
