/* Registers a root range for each of many structures from malloc, and removes them one by one. */
#include "habit.h"

enum { RANGES = 100000, SLOTS = 32, GAP = 256, OBJECT_SIZE = 32, GARBAGE_BYTES = 20 * MIB };

struct holder {
    size_t *slots[SLOTS];
    char gap[GAP]; /* Keeps the collector from merging neighbouring ranges. */
};

uint64_t workload(void) {
    size_t count = scaled(RANGES);
    struct holder *holders = checked(calloc(count, sizeof *holders));
    for (size_t i = 0; i < count; i++) {
        size_t **slots = holders[i].slots;
        GC_add_roots(slots, slots + SLOTS);
        slots[0] = allocate(OBJECT_SIZE);
        *slots[0] = i;
    }
    make_garbage(scaled(GARBAGE_BYTES));

    uint64_t checksum = 0;
    for (size_t i = 0; i < count; i++) {
        size_t **slots = holders[i].slots;
        require(*slots[0] == i, "an object that a root points to was damaged");
        checksum = mix(checksum, *slots[0]);
        GC_remove_roots(slots, slots + SLOTS);
    }
    free(holders);
    return checksum;
}
