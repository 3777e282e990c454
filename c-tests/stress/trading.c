/* Where features meet: threads and fibers trade every kind of object through an old table, change
 * them, fork, and check the stamp of each object that they come across.
 *
 * A new feature joins in as a row of support/kinds.c or support/operations.c.
 *
 * TEST_SEED fixes every trader's random numbers, though not how the traders interleave.
 * `make soak` runs each case for TRADING_MINUTES with TRADING_THREADS. */
#include "../threads/workers.h"
#include "../tracking/cycles.h"
#include "market.h"

#include <inttypes.h>
#include <time.h>
#include <unistd.h>

enum {
    DEFAULT_THREADS = 4,
    STEPS_PER_ROUND = 20000,
    REDUCED_STEPS_PER_ROUND = 100,
    /* The second shows that minor collections come back after the costly revivals of the first,
     * and forked ones after its side buffers. It also has a crowd of fibers. */
    SEASONS = 2,
    ROUNDS_PER_SEASON = 3,
    CYCLES_PER_SEASON = 4,
    /* Finalizers put objects back on the table, so it takes several to empty the market. */
    MOST_CLEARANCES = 20,
    HANG_SECONDS = 110,
};

static void run_checked_round(struct rng *rng, size_t threads) {
    alarm(HANG_SECONDS);
    run_round(rng, threads, scaled(STEPS_PER_ROUND, REDUCED_STEPS_PER_ROUND));
    check_table();
}

/* Rounds go on until each forced mode has run, and `is_met` fails the case if one never does.
 * Costly revivals would starve minor collections, so only one round has them. */
static void run_rounds(struct rng *rng, size_t threads, int least) {
    struct goal goal = goal_of(CYCLES_PER_SEASON);
    for (int round = 1; round <= least || !is_met(&goal); round++) {
        allow_costly_revivals(round == ROUNDS_PER_SEASON);
        run_checked_round(rng, threads);
    }
}

static void *clear_market(void *unused) {
    finish_fibers();
    clear_table();
    return unused;
}

/* A thread of its own does the clearing, and takes its stale pointers with it. */
static NOINLINE void get_rid_of_side_buffers(void) {
    allow_side_buffers(false);
    allow_costly_revivals(false);
    for (int clearances = 0; side_buffers_left() > 0; clearances++) {
        CHECK_LE(clearances, MOST_CLEARANCES);
        join_thread(start_thread(clear_market, NULL));
        collect();
    }
}

/* One object with a side buffer keeps a collection from forking, and from settling weak references
 * and finalizers outside its pause. So the modes that do either begin each season without any. */
static void run_season(struct rng *rng, size_t threads, bool crowded) {
    allow_crowd_of_fibers(crowded);
    if (forces(CONCURRENT | FORKED)) {
        scrub();
        get_rid_of_side_buffers();
        run_rounds(rng, threads, forces(FORKED) ? ROUNDS_PER_SEASON : 1);
        allow_side_buffers(true);
    }
    if (forces(FORKED))
        run_checked_round(rng, threads);
    else
        run_rounds(rng, threads, ROUNDS_PER_SEASON);
    if (crowded && !under(SLOW))
        check_fibers_are_a_crowd();
}

static void report(void) {
    printf("%" PRIu64 " collections (%" PRIu64 " minor, %" PRIu64 " concurrent, %" PRIu64
           " of those forked), %" PRIu64 " MiB allocated, %" PRIu64 " MiB of heap\n",
           gc_stat(GC_STAT_COLLECTIONS), gc_stat(GC_STAT_MINOR_COLLECTIONS),
           gc_stat(GC_STAT_CONCURRENT_COLLECTIONS), gc_stat(GC_STAT_FORKED_COLLECTIONS),
           gc_stat(GC_STAT_ALLOCATED_BYTES) / MIB, gc_stat(GC_STAT_HEAP_BYTES) / MIB);
}

/* Trades in the open region, and ends it. */
static void trade(void) {
    size_t threads = environment_number("TRADING_THREADS", DEFAULT_THREADS);
    double seconds = 60 * environment_number("TRADING_MINUTES", 0);
    CHECK_GE(threads, 1);
    struct rng rng = rng_new(0);
    prepare_kinds();
    open_table();

    time_t start = time(NULL);
    for (size_t i = 0; i < scaled(SEASONS, 1) || time(NULL) - start < seconds; i++)
        run_season(&rng, threads, i % 2 == 1);
    if (seconds > 0)
        report();

    stop_reviving();
    finish_fibers();
    clear_table();
    gc_end();
    check_every_finalizer_ran();
    CHECK_EQ(side_buffers_left(), 0);
}

TEST(traded_objects_stay_whole, .skip = TRACKING, .no_region = true) {
    gc_begin();
    trade();
}

TEST(traded_objects_stay_whole_stopped, .only = WITH_AND_WITHOUT_VERIFY,
     .options = "generational=off,concurrent=off,fork_marking=off", .no_region = true) {
    gc_begin();
    trade();
    CHECK_EQ(gc_stat(GC_STAT_MINOR_COLLECTIONS) + gc_stat(GC_STAT_CONCURRENT_COLLECTIONS), 0);
}

TEST(traded_objects_stay_whole_minor, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {
    begin_in_mode(MINOR);
    trade();
}

TEST(traded_objects_stay_whole_concurrent, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {
    begin_in_mode(CONCURRENT);
    trade();
}

TEST(traded_objects_stay_whole_mixed, .only = WITH_AND_WITHOUT_VERIFY " tracking-stress",
     .no_region = true) {
    begin_in_mode(MIXED);
    trade();
}

TEST(traded_objects_stay_whole_forked, .only = WITH_AND_WITHOUT_VERIFY " stress",
     .no_region = true) {
    begin_in_mode(FORKED);
    trade();
}

TEST(traded_objects_stay_whole_forked_and_killed, .only = WITH_AND_WITHOUT_VERIFY,
     .no_region = true) {
    begin_in_mode(FORKED | KILLED);
    trade();
}
