/* Where features meet: threads and fibers trade every kind of object through an old table, change
 * them, fork, and check the stamp of each object that they come across.
 *
 * Beside the traders, readers read weak references, visitors come and go with gc_begin and gc_end,
 * and signals interrupt everybody: see parts.h. A rush hour comes before the trading, and a race
 * for the last gc_end after it.
 *
 * A new feature joins in as a row of support/kinds.c or support/operations.c.
 *
 * TEST_SEED fixes every trader's random numbers, though not how the traders interleave.
 * `make soak` runs each case for TRADING_MINUTES with TRADING_THREADS. */
#include "../threads/workers.h"
#include "../tracking/cycles.h"
#include "market.h"

#include <inttypes.h>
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
    CYCLES_IN_RUSH = 3,
    /* A rush is long if readers can meet a collection half done, unless `verify` slows it down. */
    CYCLES_IN_LONG_RUSH = 16,
    VISITS_PER_RACE = 15,
    REDUCED_VISITS_PER_RACE = 3,
    /* A short run may need more rounds or races before every event of parts.h has happened. */
    MOST_EXTRA_ROUNDS = 100,
    HANG_SECONDS = 110,
};

/* How `make soak` divides a case's time. */
#define SHARE_OF_RUSH 0.1
#define SHARE_OF_SEASONS 0.8
#define SHARE_OF_RACES 0.1

static double soak_seconds(void) {
    return 60 * environment_number("TRADING_MINUTES", 0);
}

/* The rush hour is about the fast paths and about collections in quick succession. The list heap
 * and the slow configurations don't have both. */
static void rush(struct rng *rng) {
    if (under(SLOW | LIST))
        return;
    bool is_long = forces(CONCURRENT | FORKED) && !under(VERIFY);
    double end = now() + SHARE_OF_RUSH * soak_seconds();
    do {
        alarm(HANG_SECONDS * slowdown());
        run_rush_hour(rng, is_long ? CYCLES_IN_LONG_RUSH : CYCLES_IN_RUSH);
    } while (now() < end);
}

static void run_checked_round(struct rng *rng, size_t threads) {
    alarm(HANG_SECONDS * slowdown());
    run_round(rng, threads, scaled(STEPS_PER_ROUND / slowdown(), REDUCED_STEPS_PER_ROUND));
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

/* One object with a side buffer keeps a collection from forking, and from processing weak
 * references and finalizers outside its pause. So the modes that do either begin each season
 * without any. */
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
    CHECK_GE(threads, 1);
    struct rng rng = rng_new(0);
    struct ticker ticker;
    start_ticks(&ticker, TICK_ON_MAIN_THREAD, rng_next(&rng));
    prepare_kinds();
    open_table();
    open_references();
    rush(&rng);

    double end = now() + SHARE_OF_SEASONS * soak_seconds();
    for (size_t i = 0; i < scaled(SEASONS, 1) || now() < end; i++)
        run_season(&rng, threads, i % 2 == 1);
    for (int extra = 0; !have_happened(MARKET_EVENTS, extra == MOST_EXTRA_ROUNDS); extra++)
        run_checked_round(&rng, threads);
    if (soak_seconds() > 0)
        report();

    stop_reviving();
    finish_fibers();
    clear_table();
    gc_end();
    stop_ticks(&ticker);
    close_table();
    check_every_finalizer_ran();
    check_every_visitor_finalizer_ran();
    CHECK_EQ(side_buffers_left(), 0);
}

static void run_checked_race(struct rng *rng) {
    alarm(HANG_SECONDS * slowdown());
    run_race(rng, scaled(VISITS_PER_RACE, REDUCED_VISITS_PER_RACE));
    check_every_visitor_finalizer_ran();
}

/* Leaves the heap to the visitors. Their regions have the options that the market's had. */
static void race_for_last_gc_end(void) {
    if (!has_part(VISITORS))
        return;
    struct rng rng = rng_new(1);
    double end = now() + SHARE_OF_RACES * soak_seconds();
    do
        run_checked_race(&rng);
    while (now() < end);
    for (int extra = 0; !have_happened(EVENTS, extra == MOST_EXTRA_ROUNDS); extra++)
        run_checked_race(&rng);
}

TEST(traded_objects_stay_whole, .skip = TRACKING, .no_region = true) {
    gc_begin();
    trade();
    race_for_last_gc_end();
}

TEST(traded_objects_stay_whole_stopped, .only = WITH_AND_WITHOUT_VERIFY,
     .options = "generational=off,concurrent=off,fork_marking=off", .no_region = true) {
    gc_begin();
    trade();
    CHECK_EQ(gc_stat(GC_STAT_MINOR_COLLECTIONS) + gc_stat(GC_STAT_CONCURRENT_COLLECTIONS), 0);
    race_for_last_gc_end();
}

TEST(traded_objects_stay_whole_minor, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {
    begin_in_mode(MINOR);
    trade();
    race_for_last_gc_end();
}

TEST(traded_objects_stay_whole_concurrent, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {
    begin_in_mode(CONCURRENT);
    trade();
    race_for_last_gc_end();
}

TEST(traded_objects_stay_whole_mixed, .only = WITH_AND_WITHOUT_VERIFY " tracking-stress",
     .no_region = true) {
    begin_in_mode(MIXED);
    trade();
    race_for_last_gc_end();
}

TEST(traded_objects_stay_whole_forked, .only = WITH_AND_WITHOUT_VERIFY " stress",
     .no_region = true) {
    begin_in_mode(FORKED);
    trade();
    race_for_last_gc_end();
}

TEST(traded_objects_stay_whole_forked_and_killed, .only = WITH_AND_WITHOUT_VERIFY,
     .no_region = true) {
    begin_in_mode(FORKED | KILLED);
    trade();
    race_for_last_gc_end();
}
