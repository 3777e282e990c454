/* The rush hour. The table is empty, so collections follow each other closely. A thread that is
 * held up inside the collector's code then often goes on in a later collection. */
#include "../../tracking/cycles.h"
#include "../market.h"

enum {
    /* A parcel is small enough for the fast path. Zeroing makes up most of what a run of them
     * costs, so that many ticks land in the middle of a claim. */
    PARCEL_BYTES = 240,
    PARCELS = 4096,
    PARCELS_PER_STEP = 256,
    RENEWALS_PER_STEP = 8,
    /* A collection of a small heap is given up long before this much has been allocated. */
    LULL_BYTES = 8 * MIB,
    COLLECTIONS_BETWEEN_LULLS = 6,
};

void litter_until_pause(void) {
    uint64_t before = gc_stat(GC_STAT_PAUSE_TOTAL_NS);
    while (gc_stat(GC_STAT_PAUSE_TOTAL_NS) == before)
        make_some_garbage();
}

/* A cell that was given out twice, or was freed too soon, has another stamp. */
static void replace_parcel(struct ref *slot, struct rng *rng) {
    if (slot->address && *(uint64_t *)slot->address != slot->stamp)
        FAIL("the parcel at %p has been overwritten", slot->address);
    uint64_t *parcel = gc_malloc(PARCEL_BYTES);
    CHECK(parcel != NULL);
    CHECK_EQ(*parcel, 0);
    *parcel = rng_next(rng) | (uint64_t)1 << 63;
    *slot = (struct ref){parcel, *parcel};
}

/* A lull: the collection that has just begun may report deaths, but gets no turn to finish. */
static void hold_back_collection(struct rng *rng) {
    litter_until_pause();
    gc_disable();
    uint64_t end = gc_stat(GC_STAT_ALLOCATED_BYTES) + LULL_BYTES;
    while (gc_stat(GC_STAT_ALLOCATED_BYTES) < end) {
        read_references(rng);
        make_some_garbage();
    }
    gc_enable();
}

void allocate_in_a_rush(struct rng *rng, unsigned cycles, bool with_lulls) {
    struct ref *parcels = gc_calloc(PARCELS, sizeof *parcels);
    CHECK(parcels != NULL);
    size_t made = 0;
    uint64_t next_lull = gc_stat(GC_STAT_COLLECTIONS) + 1;
    for (struct goal goal = goal_of(cycles); !is_met(&goal);) {
        for (int i = 0; i < PARCELS_PER_STEP; i++)
            replace_parcel(&parcels[made++ % PARCELS], rng);
        for (int i = 0; i < RENEWALS_PER_STEP; i++)
            renew_references(rng);
        if (with_lulls && gc_stat(GC_STAT_COLLECTIONS) >= next_lull) {
            hold_back_collection(rng);
            next_lull = gc_stat(GC_STAT_COLLECTIONS) + COLLECTIONS_BETWEEN_LULLS;
        }
    }
    gc_free(parcels);
}
