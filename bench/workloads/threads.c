/* Threads that share nothing but the heap. Each keeps one tree and makes many that die young. The
 * total work is the same for any number of threads. */
#include "tree.h"

enum { KEPT_DEPTH = 14, MIN_DEPTH = 4, MAX_DEPTH = 12, NODES_PER_DEPTH = 4 << 20 };

static uint64_t work(size_t index, size_t thread_count) {
    struct tree *kept = tree_build(KEPT_DEPTH, index);
    stalls_resume();

    uint64_t checksum = 0;
    for (int depth = MIN_DEPTH; depth <= MAX_DEPTH; depth += 2)
        checksum = mix(checksum, tree_churn(depth, scaled(NODES_PER_DEPTH) / thread_count));
    return mix(checksum, tree_consume(kept, KEPT_DEPTH));
}

uint64_t workload(void) {
    return run_threads(work);
}
