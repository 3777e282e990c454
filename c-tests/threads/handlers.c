/* The calls that gc.h says work anywhere, made from signal handlers and across the end of a region.
 */
#include "workers.h"

#include <sys/time.h>

enum { KEPT = 4096, OBJECT_BYTES = 240, TICK_MICROSECONDS = 20, TICKS = 40000 };

static atomic_size_t ticks;

static void read_every_statistic(void) {
    for (gc_stat_id id = 0; id <= GC_STAT_FORKED_COLLECTIONS; id++)
        CHECK_LE(gc_stat(id) >> 48, 0);
    CHECK(gc_version() != NULL);
}

static void on_tick(int signal) {
    (void)signal;
    int error = errno;
    read_every_statistic();
    CHECK_EQ(errno, error);
    ticks++;
}

static void tick_every(long microseconds) {
    struct timeval period = {0, microseconds};
    CHECK_EQ(setitimer(ITIMER_REAL, &(struct itimerval){period, period}, NULL), 0);
}

/* A stop in the middle of a claim would give the same cells to both threads. */
static void *replace_and_check_objects(void *thread) {
    uintptr_t **kept = gc_calloc(KEPT, sizeof *kept);
    for (uintptr_t serial = 0; ticks < TICKS; serial++) {
        uintptr_t **place = &kept[serial % KEPT], mark = 2 * serial + (thread != NULL);
        CHECK(!*place || **place == mark - 2 * KEPT);
        *(*place = gc_malloc(OBJECT_BYTES)) = mark;
    }
    return NULL;
}

TEST(gc_stat_in_a_handler_leaves_the_interrupted_allocation_whole, .only = "blocks") {
    struct sigaction action = {.sa_handler = on_tick, .sa_flags = SA_RESTART};
    CHECK_EQ(sigaction(SIGALRM, &action, NULL), 0);
    tick_every(TICK_MICROSECONDS);
    pthread_t other = start_thread(replace_and_check_objects, &other);
    replace_and_check_objects(NULL);
    join_thread(other);
    tick_every(0);
}

static void *allocate_and_watch(void *unused) {
    for (size_t size = 16; size < KIB; size += 16)
        CHECK(gc_malloc(size) && gc_malloc(size) && gc_malloc(size) && gc_malloc(size));
    reach(READY);
    while (!has_reached(RELEASED)) {
        read_every_statistic();
        gc_adjust_external(0);
    }
    return unused;
}

TEST(gc_stat_works_while_another_thread_ends_the_region, .only = "blocks", .no_region = true) {
    for (int round = 0; round < 300; round++) {
        reach(STARTING);
        gc_begin();
        pthread_t watcher = start_plain_thread(allocate_and_watch, NULL);
        await(READY);
        gc_end();
        reach(RELEASED);
        join_plain_thread(watcher);
    }
}
