/* Marker threads exist only where they pay or are asked for, and the program never notices them. */
#include "workers.h"

#include <dirent.h>
#include <sched.h>

/* The checkers have threads and handlers of their own, and `tracking` asks for a marker. */
#define NATIVE "blocks list verify"

static size_t thread_count(void) {
    return process_status("Threads");
}

TEST(small_single_threaded_program_gets_no_thread_and_no_handler, .only = NATIVE,
     .no_region = true) {
    struct sigaction before[NSIG] = {0}, after;
    for (int number = 1; number < NSIG; number++)
        sigaction(number, NULL, &before[number]);

    gc_begin();
    while (gc_stat(GC_STAT_COLLECTIONS) < 5)
        churn();
    gc_collect();
    CHECK_EQ(thread_count(), 1);
    for (int number = 1; number < NSIG; number++)
        if (sigaction(number, NULL, &after) == 0)
            CHECK(after.sa_handler == before[number].sa_handler);
    gc_end();
}

struct tree {
    struct tree *left, *right;
};

static struct tree *new_tree(unsigned depth) {
    struct tree *tree = gc_malloc(sizeof *tree);
    CHECK(tree != NULL);
    if (depth > 1) {
        tree->left = new_tree(depth - 1);
        tree->right = new_tree(depth - 1);
    }
    return tree;
}

static size_t threads_beside_large_heap(void) {
    struct tree *tree = new_tree(22);
    gc_collect();
    gc_collect();
    KEEP(tree);
    return thread_count();
}

TEST(large_heap_gets_markers, .only = "blocks", .options = "concurrent=off") {
    cpu_set_t usable;
    CHECK_EQ(sched_getaffinity(0, sizeof usable, &usable), 0);
    if (CPU_COUNT(&usable) < 2)
        skip_case("only one CPU is usable");
    CHECK_GE(threads_beside_large_heap(), 2);
}

TEST(one_marker_needs_no_thread, .only = "blocks", .options = "markers=1,concurrent=off") {
    CHECK_EQ(threads_beside_large_heap(), 1);
}

TEST(markers_start_as_asked_and_stop_with_the_region, .only = NATIVE, .options = "markers=4",
     .no_region = true) {
    for (int region = 0; region < 3; region++) {
        gc_begin();
        hold_object_during(gc_collect);
        /* The thread that collects is one of the four. */
        CHECK_EQ(thread_count(), 4);
        CHECK_FAILS(gc_set_option("markers", "2"), -1, EBUSY);
        gc_end();
        /* The kernel counts a thread for a moment after it has been joined. */
        while (thread_count() > 1)
            doze();
    }
}

static uint64_t blocked_signals(const char *thread_id) {
    char path[300], line[256];
    unsigned long mask = 0;
    snprintf(path, sizeof path, "/proc/self/task/%s/status", thread_id);
    FILE *status = fopen(path, "r");
    CHECK(status != NULL);
    while (fgets(line, sizeof line, status))
        sscanf(line, "SigBlk: %lx", &mask);
    fclose(status);
    return mask;
}

static void check_blocks_all_signals(const char *thread_id) {
    uint64_t mask = blocked_signals(thread_id);
    sigset_t all;
    sigfillset(&all);
    for (int number = 1; number < NSIG; number++)
        if (number != SIGKILL && number != SIGSTOP && sigismember(&all, number))
            CHECK(mask >> (number - 1) & 1);
}

TEST(markers_block_all_signals, .only = NATIVE " tracking", .options = "markers=3") {
    while (gc_stat(GC_STAT_COLLECTIONS) < 3)
        churn();
    size_t markers = 0;
    DIR *threads = opendir("/proc/self/task");
    for (struct dirent *entry; (entry = readdir(threads));) {
        if (entry->d_name[0] != '.' && atoi(entry->d_name) != gettid()) {
            check_blocks_all_signals(entry->d_name);
            markers++;
        }
    }
    closedir(threads);
    CHECK_GE(markers, 2);

    sigset_t own;
    pthread_sigmask(SIG_BLOCK, NULL, &own);
    CHECK(!sigismember(&own, SIGTERM));
}

/* The trees overlap, so markers meet on the same objects and on the same words of mark bits. */
static NOINLINE struct tree **new_forest(size_t trees, unsigned depth) {
    struct tree **forest = gc_calloc(2 * trees, sizeof *forest);
    for (size_t i = 0; i < trees; i++) {
        forest[i] = new_tree(depth);
        forest[2 * trees - 1 - i] = forest[i]->left;
    }
    return forest;
}

TEST(many_markers_count_each_object_once, .options = "markers=8,roots=precise") {
    enum { DEPTH = 4, TREE_OBJECTS = (1 << DEPTH) - 1 };
    size_t trees = scaled(5000, 20);
    gc_disable();
    struct tree **forest = new_forest(trees, DEPTH);
    CHECK_EQ(gc_add_root(&forest), 0);
    gc_enable();
    for (size_t i = 0; i < scaled(20, 3); i++)
        CHECK_EQ(count_live(), 1 + trees * TREE_OBJECTS);
    CHECK_EQ(gc_remove_root(&forest), 0);
    CHECK_EQ(count_live(), 0);
}
