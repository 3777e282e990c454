/* Binary trees whose nodes have a descriptor that says which of their words are pointers. */
#include "habit.h"

#include <gc/gc_typed.h>
#include <stddef.h>

enum { KEPT_DEPTH = 18, DROPPED_DEPTH = 15, DROPPED_TREES = 200 };

struct node {
    struct node *left;
    size_t depth;
    struct node *right;
};

static GC_descr describe_node(void) {
    GC_word pointers[GC_BITMAP_SIZE(struct node)] = {0};
    GC_set_bit(pointers, GC_WORD_OFFSET(struct node, left));
    GC_set_bit(pointers, GC_WORD_OFFSET(struct node, right));
    return GC_make_descriptor(pointers, GC_WORD_LEN(struct node));
}

static struct node *build(size_t depth, GC_descr layout) {
    struct node *node = checked(GC_MALLOC_EXPLICITLY_TYPED(sizeof *node, layout));
    node->depth = depth;
    if (depth > 0) {
        node->left = build(depth - 1, layout);
        node->right = build(depth - 1, layout);
    }
    return node;
}

static uint64_t sum_depths(const struct node *node) {
    return node ? node->depth + sum_depths(node->left) + sum_depths(node->right) : 0;
}

uint64_t workload(void) {
    GC_descr layout = describe_node();
    struct node *kept = build(KEPT_DEPTH, layout);
    start_up_done();

    for (size_t i = 0, trees = scaled(DROPPED_TREES); i < trees; i++)
        keep(build(DROPPED_DEPTH, layout));
    return sum_depths(kept);
}
