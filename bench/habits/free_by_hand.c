/* Uses the collector as malloc: uncollectable objects of mixed sizes, freed in random order. */
#include "habit.h"

enum { REPLACEMENTS = 20000000, LIVE = 10000, SIZES = 12, SIZE_STEP = 16 };

uint64_t workload(void) {
    uint64_t checksum = 0, random = 1;
    size_t **objects = checked(GC_MALLOC_UNCOLLECTABLE(LIVE * sizeof *objects));
    for (size_t i = 0, replacements = scaled(REPLACEMENTS); i < replacements; i++) {
        size_t **slot = &objects[random_below(&random, LIVE)];
        if (*slot) {
            checksum = mix(checksum, **slot);
            GC_FREE(*slot);
        }
        *slot = checked(GC_MALLOC_UNCOLLECTABLE(SIZE_STEP * (1 + random_below(&random, SIZES))));
        **slot = i;
    }
    return checksum;
}
