/* Threads come and go, take graphs from a shared shelf, change them, check them and put them back.
 *
 * TEST_SEED fixes every thread's choices, though not how the threads interleave. `make soak` runs
 * the first case for TORTURE_MINUTES with TORTURE_THREADS. */
#include "fiber.h"
#include "graph.h"
#include "workers.h"

#include <inttypes.h>
#include <time.h>

enum {
    DEFAULT_THREADS = 6,
    GRAPHS_PER_THREAD = 2,
    VISITS_PER_THREAD = 4,
    /* Full collections are rare, so that they leave room for the automatic kinds. */
    COLLECT_RARITY = 40,
    HANG_SECONDS = 110,
    REPORT_SECONDS = 60,
};

static struct node *_Atomic *shelf;
static size_t graph_count;
static _Thread_local struct rng rng;

static void *nap(void *unused) {
    doze();
    return unused;
}

/* While a graph is off the shelf, this thread has the only pointer to it. */
static void visit_graph(void) {
    size_t index;
    struct node *graph;
    do
        index = rng_below(&rng, graph_count);
    while (!(graph = atomic_exchange(&shelf[index], NULL)));

    for (size_t i = scaled(2000, 25); i > 0; i--)
        change_graph(graph, &rng);
    if (rng_below(&rng, COLLECT_RARITY) == 0)
        gc_collect();
    else if (rng_below(&rng, 2) == 0)
        gc_blocking(nap, NULL);
    check_graph(graph);
    shelf[index] = graph;
}

static void *work(void *number) {
    rng = rng_new((uintptr_t)number);
    bool begins = rng_below(&rng, 2);
    if (begins)
        gc_begin();
    else
        CHECK(gc_malloc(1) != NULL);

    for (int i = 0; i < VISITS_PER_THREAD; i++) {
        if (rng_below(&rng, 4) == 0)
            run_on_fiber(visit_graph);
        else
            visit_graph();
    }
    if (begins && rng_below(&rng, 2))
        gc_end();
    return NULL;
}

static void report(time_t seconds, size_t threads_run) {
    printf("%5ld s: %zu threads, %" PRIu64 " collections (%" PRIu64 " minor, %" PRIu64
           " concurrent), %" PRIu64 " MiB allocated, %" PRIu64 " MiB of heap\n",
           (long)seconds, threads_run, gc_stat(GC_STAT_COLLECTIONS),
           gc_stat(GC_STAT_MINOR_COLLECTIONS), gc_stat(GC_STAT_CONCURRENT_COLLECTIONS),
           gc_stat(GC_STAT_ALLOCATED_BYTES) / MIB, gc_stat(GC_STAT_HEAP_BYTES) / MIB);
}

/* Each lane has one thread at a time. Odd lanes use plain pthread_create. */
static void run_threads(size_t lanes, double seconds) {
    pthread_t threads[lanes];
    size_t started = 0, ended = 0, least = lanes * scaled(4, 1);
    time_t start = time(NULL), next_report = REPORT_SECONDS;
    do {
        time_t elapsed = time(NULL) - start;
        alarm(HANG_SECONDS);
        for (; started < ended + lanes && (started < least || elapsed < seconds); started++)
            threads[started % lanes] =
                (started % lanes % 2 ? start_plain_thread : start_thread)(work, (void *)started);
        (ended % lanes % 2 ? join_plain_thread : join_thread)(threads[ended % lanes]);
        if (elapsed >= next_report) {
            report(elapsed, ended);
            next_report += REPORT_SECONDS;
        }
    } while (++ended < started || started < least || time(NULL) - start < seconds);
    if (seconds > 0)
        report(time(NULL) - start, ended);
}

static void torture(void) {
    size_t lanes = environment_number("TORTURE_THREADS", DEFAULT_THREADS);
    CHECK_GE(lanes, 1);
    register_node_types();
    gc_begin();
    graph_count = GRAPHS_PER_THREAD * lanes;
    shelf = gc_calloc(graph_count, sizeof *shelf);
    for (size_t i = 0; i < graph_count; i++)
        shelf[i] = new_graph();

    run_threads(lanes, 60 * environment_number("TORTURE_MINUTES", 0));

    gc_collect();
    for (size_t i = 0; i < graph_count; i++)
        check_graph(shelf[i]);
    CHECK_GE(gc_stat(GC_STAT_FREED_OBJECTS), 1);
    gc_end();
    check_all_nodes_were_released();
}

TEST(graphs_stay_whole, .no_region = true) {
    torture();
}

TEST(graphs_stay_whole_with_many_markers, .options = "markers=4", .no_region = true) {
    torture();
}

TEST(graphs_stay_whole_with_frequent_collections, .options = "stress=1500",
     .only = "verify tracking", .no_region = true) {
    torture();
}
