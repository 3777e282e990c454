/* A server's heap under steady mutation: a table of records, 256 MiB at scale 1. Each request makes
 * short-lived garbage and replaces a random record, and some move parts between two old records.
 * More is replaced than the table holds, so no collector gets by without a full collection. */
#include "tree.h"

/* A record is a tree of 31 nodes in 32-byte cells. With its slot in the table, it is 1000 bytes. */
enum {
    RECORD_DEPTH = 4,
    RECORDS = (256 << 20) / 1000,
    REQUESTS = RECORDS + RECORDS / 4,
    REQUESTS_PER_MOVE = 16,
    RECORDS_PER_CHECK = 16,
};

static void swap_halves(struct tree *a, struct tree *b) {
    struct tree *moved = a->left;
    a->left = b->right;
    b->right = moved;
}

uint64_t workload(void) {
    size_t count = scaled(RECORDS);
    struct tree **records = allocate(count * sizeof *records);
    for (size_t i = 0; i < count; i++)
        records[i] = tree_build(RECORD_DEPTH, i);
    start_up_done();

    uint64_t checksum = 0, random = 1;
    for (size_t i = 0, requests = scaled(REQUESTS); i < requests; i++) {
        checksum = mix(checksum, tree_consume(tree_build(RECORD_DEPTH, i), RECORD_DEPTH));
        struct tree **slot = &records[random_below(&random, count)];
        checksum = mix(checksum, (*slot)->value);
        tree_release(*slot, RECORD_DEPTH);
        *slot = tree_build(RECORD_DEPTH, i);
        if (i % REQUESTS_PER_MOVE == 0) {
            struct tree *first = records[random_below(&random, count)];
            swap_halves(first, records[random_below(&random, count)]);
        }
        stalls_tick_every(i, 8);
    }
    for (size_t i = 0; i < count; i += RECORDS_PER_CHECK) {
        checksum = mix(checksum, tree_sum(records[i], RECORD_DEPTH));
        stalls_tick();
    }
    return checksum;
}
