/* A pause that runs out of time leaves nothing behind that needs the world to be stopped. */
#include "../threads/workers.h"
#include "cycles.h"

enum { DEPTH = 14, CALLS_PER_DAWDLE = 500, DAWDLES = 60, DAWDLE_MICROSECONDS = 3000 };

struct tree {
    struct tree *left, *right;
};

static pthread_t program_thread;
static atomic_uint ticks, marker_calls, dawdles;

static void tick(void) {
    ticks++;
    doze();
}

/* Now and then a marker thread takes longer over it than a whole pause may. */
static void trace_tree(void *object, gc_visitor *visitor) {
    if (!pthread_equal(pthread_self(), program_thread) && ++marker_calls % CALLS_PER_DAWDLE == 0) {
        unsigned before = ticks;
        usleep(DAWDLE_MICROSECONDS);
        CHECK_EQ(ticks, before);
        dawdles++;
    }
    struct tree *tree = object;
    gc_visit(visitor, tree->left);
    gc_visit(visitor, tree->right);
}

static struct tree *new_tree(gc_type type, unsigned depth) {
    struct tree *tree = gc_malloc_typed(type, sizeof *tree);
    CHECK(tree != NULL);
    if (depth > 1) {
        tree->left = new_tree(type, depth - 1);
        tree->right = new_tree(type, depth - 1);
    }
    return tree;
}

TEST(type_that_is_not_self_contained_is_traced_only_while_threads_stand_still,
     .only = WITH_AND_WITHOUT_VERIFY, .options = "markers=2", .no_region = true) {
    if (slowdown() > 1)
        skip_case("under emulation, a pause runs out of time before it calls on a marker thread");
    program_thread = pthread_self();
    begin_in_mode(CONCURRENT);
    gc_type type = gc_register_type("tree", trace_tree, NULL, 0);
    struct crew *ticker = start_crew(1, tick);
    while (dawdles < DAWDLES || gc_stat(GC_STAT_CONCURRENT_COLLECTIONS) < 3) {
        struct tree *tree = new_tree(type, DEPTH);
        run_cycles(1);
        KEEP(tree);
    }
    stop_crew(ticker);
    gc_end();
}
