/* Where features meet: threads and fibers trade every kind of object through an old table, change
 * them, fork, and check the stamp of each object that they come across.
 *
 * A new feature joins in as a row of support/kinds.c or support/operations.c.
 *
 * TEST_SEED fixes every trader's random numbers, though not how the traders interleave.
 * `make soak` runs each case for TRADING_MINUTES with TRADING_THREADS. */
#include "../tracking/cycles.h"
#include "market.h"

#include <inttypes.h>
#include <time.h>
#include <unistd.h>

enum {
    DEFAULT_THREADS = 4,
    STEPS_PER_ROUND = 20000,
    REDUCED_STEPS_PER_ROUND = 100,
    /* The second shows that minor collections come back after the costly revivals of the first. */
    SEASONS = 2,
    ROUNDS_PER_SEASON = 3,
    CYCLES_PER_SEASON = 4,
    HANG_SECONDS = 110,
};

static double setting(const char *name, double fallback) {
    const char *text = getenv(name);
    if (!text)
        return fallback;
    char *end;
    double value = strtod(text, &end);
    if (*end || !(value > 0))
        FAIL("%s must be a positive number, not \"%s\"", name, text);
    return value;
}

/* A season lasts until each forced mode has run, and `is_met` fails the case if one never does.
 * Costly revivals would starve minor collections, so only one round has them. */
static void run_season(struct rng *rng, size_t threads) {
    struct goal goal = goal_of(CYCLES_PER_SEASON);
    for (int round = 1; round <= ROUNDS_PER_SEASON || !is_met(&goal); round++) {
        alarm(HANG_SECONDS);
        allow_costly_revivals(round == ROUNDS_PER_SEASON);
        run_round(rng, threads, scaled(STEPS_PER_ROUND, REDUCED_STEPS_PER_ROUND));
        check_table();
    }
}

static void report(void) {
    printf("%" PRIu64 " collections (%" PRIu64 " minor, %" PRIu64 " concurrent), %" PRIu64
           " MiB allocated, %" PRIu64 " MiB of heap\n",
           gc_stat(GC_STAT_COLLECTIONS), gc_stat(GC_STAT_MINOR_COLLECTIONS),
           gc_stat(GC_STAT_CONCURRENT_COLLECTIONS), gc_stat(GC_STAT_ALLOCATED_BYTES) / MIB,
           gc_stat(GC_STAT_HEAP_BYTES) / MIB);
}

/* Trades in the open region, and ends it. */
static void trade(void) {
    size_t threads = setting("TRADING_THREADS", DEFAULT_THREADS);
    double seconds = 60 * setting("TRADING_MINUTES", 0);
    CHECK_GE(threads, 1);
    struct rng rng = rng_new(0);
    prepare_kinds();
    open_table();

    time_t start = time(NULL);
    for (size_t i = 0; i < scaled(SEASONS, 1) || time(NULL) - start < seconds; i++)
        run_season(&rng, threads);
    if (seconds > 0)
        report();

    stop_reviving();
    finish_fibers();
    clear_table();
    gc_end();
    check_every_finalizer_ran();
    check_every_buffer_was_dropped();
}

TEST(traded_objects_stay_whole, .skip = TRACKING, .no_region = true) {
    gc_begin();
    trade();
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
