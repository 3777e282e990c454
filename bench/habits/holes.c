/* Phases that each use one size of object, and leave a few survivors scattered over the heap. */
#include "habit.h"

enum { PHASE_BYTES = 5 * MIB, SURVIVES_ONE_IN = 500 };

static const size_t SIZES[] = {32,  48,  64,  80,  96,  112, 128, 160,
                               192, 224, 256, 320, 384, 448, 512, 640};

struct record {
    struct record *next;
    size_t number;
};

/* Holds all its records until it ends. Returns the list of survivors, with its own added. */
static OWN_FRAME struct record *phase(size_t size, struct record *survivors, uint64_t *random) {
    size_t count = scaled(PHASE_BYTES / size);
    struct record **records = allocate(count * sizeof *records);
    for (size_t i = 0; i < count; i++) {
        records[i] = allocate(size - PADDING);
        records[i]->number = i;
        if (random_below(random, SURVIVES_ONE_IN) == 0) {
            records[i]->next = survivors;
            survivors = records[i];
        }
    }
    memset(records, 0, count * sizeof *records);
    keep(records);
    return survivors;
}

uint64_t workload(void) {
    uint64_t checksum = 0, random = 1;
    struct record *survivors = NULL;
    for (size_t i = 0; i < sizeof SIZES / sizeof *SIZES; i++)
        survivors = phase(SIZES[i], survivors, &random);
    for (; survivors; survivors = survivors->next)
        checksum = mix(checksum, survivors->number);
    return checksum;
}
