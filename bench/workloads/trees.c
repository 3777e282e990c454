/* Binary trees of two-word nodes: many short-lived ones of each depth beside one that stays. */
#define TREE_WITHOUT_VALUES
#include "tree.h"

enum { MIN_DEPTH = 4, MAX_DEPTH = 18, NODES_PER_DEPTH = 3 << 19 };

uint64_t workload(void) {
    struct tree *long_lived = tree_build(MAX_DEPTH, 0);
    start_up_done();

    uint64_t checksum = 0;
    for (int depth = MIN_DEPTH; depth <= MAX_DEPTH; depth += 2)
        checksum = mix(checksum, tree_churn(depth, scaled(NODES_PER_DEPTH)));
    return mix(checksum, tree_sum(long_lived, MAX_DEPTH));
}
