/* A large live heap whose links go anywhere, so that marking it misses the cache at every step. */
#ifndef BENCH_GRAPH_H
#define BENCH_GRAPH_H

#include "bench.h"

/* Seven words take a 64-byte cell in every contender, so this many vertices are 64 MiB. */
enum { GRAPH_VERTICES = 1 << 20, EDGES = 4 };

struct vertex {
    struct vertex *edges[EDGES];
    uint64_t values[3];
};

/* Returns one vertex. The first edges form a ring in random order, so all are reachable from it. */
static inline struct vertex *graph_build(size_t count) {
    uint64_t random = 1;
    struct vertex **all = allocate(count * sizeof *all);
    for (size_t i = 0; i < count; i++) {
        struct vertex *vertex = allocate(sizeof *vertex);
        *vertex = (struct vertex){.values = {i, i % 251, i % 241}};
        size_t place = random_below(&random, i + 1);
        all[i] = place < i ? all[place] : NULL;
        all[place] = vertex;
    }
    struct vertex *root = NULL;
    for (size_t i = 0; i < count; i++) {
        root = all[i]->edges[0] = all[(i + 1) % count];
        for (int edge = 1; edge < EDGES; edge++)
            all[i]->edges[edge] = all[random_below(&random, count)];
    }
    /* A stale pointer to a full index would hand a collector the whole graph in one array. */
    for (size_t i = 0; i < count; i++)
        ((struct vertex *volatile *)all)[i] = NULL;
    RELEASE(all);
    return root;
}

static inline struct vertex *graph_step(const struct vertex *vertex, uint64_t *random) {
    return vertex->edges[random_below(random, EDGES)];
}

#endif
