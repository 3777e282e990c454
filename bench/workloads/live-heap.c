/* Short-lived garbage beside 64 MiB of randomly linked objects that stay. Each query takes a step
 * through the graph, builds a list of results that point into it, reads the list and drops it. */
#include "graph.h"

enum { QUERIES = 120000, RESULTS = 64 };

struct result {
    struct result *next;
    const struct vertex *vertex;
    uint64_t score;
};

static uint64_t query(const struct vertex *vertex) {
    struct result *results = NULL;
    for (uint64_t i = 0; i < RESULTS; i++) {
        struct result *result = allocate(sizeof *result);
        *result = (struct result){results, vertex, vertex->values[0] + i};
        results = result;
    }
    uint64_t sum = 0;
    while (results) {
        struct result *read = results;
        sum += read->score + read->vertex->values[1];
        results = read->next;
        RELEASE(read);
    }
    return sum;
}

uint64_t workload(void) {
    struct vertex *vertex = graph_build(scaled(GRAPH_VERTICES));
    start_up_done();

    uint64_t checksum = 0, random = 2;
    for (size_t i = 0, queries = scaled(QUERIES); i < queries; i++) {
        vertex = graph_step(vertex, &random);
        checksum = mix(checksum, query(vertex));
        stalls_tick_every(i, 8);
    }
    return checksum;
}
