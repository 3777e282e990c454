/* Short-lived tables of weak links, which die without unregistering them. */
#include "habit.h"

enum { TABLES = 30, MOST_LINKS = 500000, TARGET_SIZE = 12 };

/* Only the first target is held, so its link must outlast the collections that clear the rest. */
static OWN_FRAME size_t fill_table(size_t links) {
    void **table = allocate_atomic(links * sizeof *table);
    size_t *held = NULL;
    for (size_t i = 0; i < links; i++) {
        size_t *target = table[i] = allocate_atomic(TARGET_SIZE);
        *target = links;
        int status = GC_GENERAL_REGISTER_DISAPPEARING_LINK(&table[i], target);
        require(status != GC_NO_MEMORY, "cannot register a link");
        if (!held)
            held = target;
    }
    require(table[0] == held, "the link to a live object was cleared");
    return *held;
}

uint64_t workload(void) {
    uint64_t checksum = 0, random = 1;
    for (int i = 0; i < TABLES; i++)
        checksum = mix(checksum, fill_table(1 + random_below(&random, scaled(MOST_LINKS))));
    return checksum;
}
