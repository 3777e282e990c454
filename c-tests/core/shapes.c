/* Markers take different ways through lists, trees and tangles, through small cells and large ones,
 * and through full blocks and sparse ones. On each they find exactly what is reachable. */
#include "test.h"

enum { EDGES = 2, ROOTS = 40, NONE = -1 };

/* A node's edges are its first word and its last. The plan knows nodes only by number. */
struct plan {
    long count, roots;
    long (*edges)[EDGES];
};

typedef long shape_fn(const struct plan *plan, long node, int edge, struct rng *rng);

/* As many lists as there are roots, with their links interleaved. */
static long lists(const struct plan *plan, long node, int edge, struct rng *rng) {
    (void)rng;
    return edge == node % EDGES ? node + plan->roots : NONE;
}

static long trees(const struct plan *plan, long node, int edge, struct rng *rng) {
    (void)rng;
    return plan->roots + EDGES * node + edge;
}

/* About a fifth of the nodes are unreachable, and point at the others. */
static long tangle(const struct plan *plan, long node, int edge, struct rng *rng) {
    (void)node, (void)edge;
    return (long)rng_below(rng, (size_t)plan->count);
}

static uint64_t count_reachable(const struct plan *plan) {
    long *queue = malloc((size_t)plan->count * sizeof *queue), found = 0;
    bool *seen = calloc((size_t)plan->count, sizeof *seen);
    CHECK(queue && seen);
    for (; found < plan->roots; found++)
        seen[queue[found] = found] = true;
    for (long done = 0; done < found; done++) {
        for (int edge = 0; edge < EDGES; edge++) {
            long next = plan->edges[queue[done]][edge];
            if (next != NONE && !seen[next])
                seen[queue[found++] = next] = true;
        }
    }
    free(queue);
    free(seen);
    return (uint64_t)found;
}

static void *roots[ROOTS];

/* Up to `most_garbage` dead cells lie between two nodes. */
static void build(const struct plan *plan, size_t size, size_t most_garbage, struct rng *rng) {
    void ***nodes = malloc((size_t)plan->count * sizeof *nodes);
    CHECK(nodes != NULL);
    gc_disable();
    for (long node = 0; node < plan->count; node++) {
        CHECK((nodes[node] = gc_malloc(size)) != NULL);
        make_garbage(rng_below(rng, most_garbage + 1), size);
    }
    for (long node = 0; node < plan->count; node++) {
        long *edges = plan->edges[node];
        nodes[node][0] = edges[0] == NONE ? NULL : nodes[edges[0]];
        nodes[node][size / sizeof(void *) - 1] = edges[1] == NONE ? NULL : nodes[edges[1]];
    }
    for (long root = 0; root < ROOTS; root++)
        roots[root] = root < plan->roots ? nodes[root] : NULL;
    gc_enable();
    free(nodes);
}

static void check_shape(shape_fn *shape, long root_count, size_t size, size_t most_garbage) {
    struct rng rng = rng_new(size);
    struct plan plan = {(long)(ROOTS + scaled(2 * MIB, 4 * KIB) / size), root_count, NULL};
    CHECK((plan.edges = malloc((size_t)plan.count * sizeof *plan.edges)) != NULL);
    for (long node = 0; node < plan.count; node++) {
        for (int edge = 0; edge < EDGES; edge++) {
            long next = shape(&plan, node, edge, &rng);
            plan.edges[node][edge] = next < plan.count ? next : NONE;
        }
    }
    build(&plan, size, most_garbage, &rng);
    CHECK_EQ(count_live(), count_reachable(&plan));
    free(plan.edges);
}

static void check_at_each_size(shape_fn *shape, long root_count) {
    static const size_t sizes[] = {16, 24, 32, 48, 64, 80, 256, 272, 1024, 5000, 40000};
    for (int root = 0; root < ROOTS; root++)
        CHECK_EQ(gc_add_root(&roots[root]), 0);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        check_shape(shape, root_count, sizes[i], 0);
        check_shape(shape, root_count, sizes[i], 3);
    }
    for (int root = 0; root < ROOTS; root++)
        CHECK_EQ(gc_remove_root(&roots[root]), 0);
}

/* With one marker and with several, which mark by different instructions. */
#define SHAPE_TEST(name, shape, root_count)                                                        \
    TEST(name##_alone, .only = "blocks memcheck-blocks", .options = "roots=precise,markers=1") {   \
        check_at_each_size(shape, root_count);                                                     \
    }                                                                                              \
    TEST(name##_together, .only = "blocks tracking", .options = "roots=precise,markers=4") {       \
        check_at_each_size(shape, root_count);                                                     \
    }

SHAPE_TEST(one_list_is_marked_exactly, lists, 1)
SHAPE_TEST(interleaved_lists_are_marked_exactly, lists, ROOTS)
SHAPE_TEST(tree_is_marked_exactly, trees, 1)
SHAPE_TEST(tangle_is_marked_exactly, tangle, ROOTS)
