/* Times full collections of a randomly linked heap, 64 MiB at scale 1, in which nothing dies. */
#include "graph.h"

enum { COLLECTIONS = 3, CHECKED_STEPS = 100000 };

static int compare(const void *left, const void *right) {
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

uint64_t workload(void) {
    struct vertex *vertex = graph_build(scaled(GRAPH_VERTICES));

    /* The median drops the first collection, which may start markers or finish an earlier cycle. */
    uint64_t durations_ns[COLLECTIONS];
    for (int i = 0; i < COLLECTIONS; i++) {
        uint64_t start_ns = now_ns();
        COLLECT();
        durations_ns[i] = now_ns() - start_ns;
    }
    qsort(durations_ns, COLLECTIONS, sizeof *durations_ns, compare);
    report_collection_ns(durations_ns[COLLECTIONS / 2]);

    uint64_t checksum = 0, random = 2;
    for (int i = 0; i < CHECKED_STEPS; i++) {
        vertex = graph_step(vertex, &random);
        checksum = mix(checksum, vertex->values[0]);
    }
    return checksum;
}
