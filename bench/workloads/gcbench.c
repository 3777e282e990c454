/* A mix in the style of Ellis, Kovac and Boehm's GCBench. A large tree stretches the heap and dies.
 * Then trees of several lifetimes are built, from the root down and from the leaves up, beside a
 * long-lived tree and an array of numbers. */
#include "tree.h"

enum {
    STRETCH_DEPTH = 18,
    MIN_DEPTH = 4,
    MAX_DEPTH = 16,
    ARRAY_LENGTH = 500000,
    NODES_PER_DEPTH = 1 << 20,
};

/* Stores young nodes into older ones, which building from the leaves never does. */
static struct tree *grow_down(struct tree *tree, int depth) {
    if (depth > 0) {
        tree_tick(depth);
        tree->left = tree_node(NULL, NULL, tree->value + 1);
        tree->right = tree_node(NULL, NULL, tree->value + 2);
        grow_down(tree->left, depth - 1);
        grow_down(tree->right, depth - 1);
    }
    return tree;
}

static uint64_t churn_top_down(int depth, size_t nodes) {
    uint64_t checksum = 0;
    for (size_t i = 0; i <= nodes / tree_nodes(depth); i++) {
        checksum = mix(checksum, tree_consume(grow_down(tree_node(NULL, NULL, i), depth), depth));
        stalls_tick_every(i, 16);
    }
    return checksum;
}

uint64_t workload(void) {
    uint64_t checksum = tree_consume(tree_build(STRETCH_DEPTH, 0), STRETCH_DEPTH);
    struct tree *long_lived = grow_down(tree_node(NULL, NULL, 0), MAX_DEPTH);
    double *array = allocate_atomic(ARRAY_LENGTH * sizeof *array);
    for (int i = 0; i < ARRAY_LENGTH; i++)
        array[i] = 1.0 / (i + 1);
    start_up_done();

    for (int depth = MIN_DEPTH; depth <= MAX_DEPTH; depth += 2) {
        checksum = mix(checksum, churn_top_down(depth, scaled(NODES_PER_DEPTH)));
        checksum = mix(checksum, tree_churn(depth, scaled(NODES_PER_DEPTH)));
    }
    for (int i = 0; i < ARRAY_LENGTH; i += 1000)
        checksum = mix(checksum, (uint64_t)(1 / array[i]));
    return mix(checksum, tree_sum(long_lived, MAX_DEPTH));
}
