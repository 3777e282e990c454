/* Complete binary trees, the data of several workloads. A tree of depth 0 is one node. */
#ifndef BENCH_TREE_H
#define BENCH_TREE_H

#include "bench.h"

/* The clock is read once for each subtree of this depth: 511 nodes, a few microseconds. */
enum { TICK_DEPTH = 8 };

struct tree {
    struct tree *left, *right;
#ifndef TREE_WITHOUT_VALUES
    uint64_t value;
#endif
};

static inline size_t tree_nodes(int depth) {
    return ((size_t)2 << depth) - 1;
}

static inline void tree_tick(int depth) {
    if (depth == TICK_DEPTH)
        stalls_tick();
}

static inline struct tree *tree_node(struct tree *left, struct tree *right, uint64_t value) {
    struct tree *node = allocate(sizeof *node);
    node->left = left;
    node->right = right;
#ifndef TREE_WITHOUT_VALUES
    node->value = value;
#endif
    (void)value;
    return node;
}

/* Builds from the leaves up. */
static inline struct tree *tree_build(int depth, uint64_t value) {
    if (depth == 0)
        return tree_node(NULL, NULL, value);
    tree_tick(depth);
    struct tree *left = tree_build(depth - 1, value + 1);
    struct tree *right = tree_build(depth - 1, value + 2);
    return tree_node(left, right, value);
}

/* Reads every node. */
static inline uint64_t tree_sum(const struct tree *tree, int depth) {
    uint64_t sum = 1;
#ifndef TREE_WITHOUT_VALUES
    sum += tree->value;
#endif
    if (!tree->left)
        return sum;
    tree_tick(depth);
    return sum + tree_sum(tree->left, depth - 1) + tree_sum(tree->right, depth - 1);
}

static inline void tree_release(struct tree *tree, int depth) {
    if (!FREES_BY_HAND)
        return;
    if (tree->left) {
        tree_tick(depth);
        tree_release(tree->left, depth - 1);
        tree_release(tree->right, depth - 1);
    }
    RELEASE(tree);
}

/* Reads a tree for the last time. */
static inline uint64_t tree_consume(struct tree *tree, int depth) {
    uint64_t sum = tree_sum(tree, depth);
    tree_release(tree, depth);
    return sum;
}

/* Builds, reads and drops trees of one depth, about `nodes` nodes in all. */
static inline uint64_t tree_churn(int depth, size_t nodes) {
    uint64_t checksum = 0;
    for (size_t i = 0; i <= nodes / tree_nodes(depth); i++) {
        checksum = mix(checksum, tree_consume(tree_build(depth, i), depth));
        stalls_tick_every(i, 16);
    }
    return checksum;
}

#endif
