/* Rounds, and the threads that work in them. Each round has new threads, so objects and fibers
 * outlive those that made them. */
#include "../../threads/workers.h"
#include "../../tracking/cycles.h"
#include "../market.h"

enum {
    RUSHERS = 2,
    READERS_IN_RUSH = 3,
    VISITORS_IN_ROUND = 2,
    VISITORS_IN_RACE = 3,
    /* Outside the rush hour, busier readers and visitors would take too much time from traders. */
    REST_MILLISECONDS = 10,
    LONG_REST_MILLISECONDS = 100,
    READS_BETWEEN_RESTS = 16,
};

/* One thread's work in one round. */
struct shift {
    const struct job *job;
    struct rng rng;
    size_t steps; /* of a trader; a rusher counts cycles, and a racer visits */
    bool does_rare_operations;
    pthread_t thread;
    struct ticker ticker;
};

struct job {
    void (*work)(struct shift *shift);
    enum event tick;
    bool is_plain; /* its thread comes from pthread_create */
};

static atomic_bool round_is_over, rush_hour;

double now(void) {
    struct timespec time;
    CHECK_EQ(clock_gettime(CLOCK_MONOTONIC, &time), 0);
    return time.tv_sec + time.tv_nsec / 1e9;
}

bool is_rush_hour(void) {
    return rush_hour;
}

/* ---- Jobs that end after their steps ---- */

static void trade(struct shift *shift) {
    struct trader trader = {.rng = shift->rng};
    if (shift->does_rare_operations)
        take_steps_and_rare_ones(&trader, shift->steps);
    else
        for (size_t step = 0; step < shift->steps; step++)
            take_step(&trader);
    wait_for_child(&trader);
    discard(trader.hand);
}

static void rush(struct shift *shift) {
    bool lulls = shift->does_rare_operations && has_part(READERS) && forces(CONCURRENT | FORKED);
    allocate_in_a_rush(&shift->rng, shift->steps, lulls);
}

/* The rests leave the region without a holder now and then. */
static void visit_and_rest(struct shift *shift) {
    for (size_t step = 0; step < shift->steps; step++) {
        pay_visit(&shift->rng);
        for (size_t rests = rng_below(&shift->rng, 2 * VISITORS_IN_RACE); rests > 0; rests--)
            doze();
    }
}

/* ---- Jobs that last as long as the round ---- */

/* Ticks and pauses cut a sleep short, so this goes on sleeping until the time has come. */
static void rest(void) {
    double end = now() + (under(SLOW | LIST) ? LONG_REST_MILLISECONDS : REST_MILLISECONDS) / 1e3;
    while (now() < end && !round_is_over)
        usleep(1000 * REST_MILLISECONDS);
}

static void only_read(struct shift *shift) {
    do {
        for (size_t i = 0; i < scaled(READS_BETWEEN_RESTS, 1); i++)
            read_references(&shift->rng);
        note(LANDMARK_READ_BY_READER);
        if (!rush_hour)
            rest();
    } while (!round_is_over);
}

static void keep_visiting(struct shift *shift) {
    do {
        pay_visit(&shift->rng);
        rest();
    } while (!round_is_over);
}

static const struct job trader = {trade, .tick = TICK_ON_TRADER};
static const struct job rusher = {rush, .tick = TICK_ON_TRADER};
static const struct job reader = {only_read, .tick = TICK_ON_READER};
static const struct job visitor = {keep_visiting, .tick = TICK_ON_VISITOR, .is_plain = true};
static const struct job racer = {visit_and_rest, .tick = TICK_ON_VISITOR, .is_plain = true};

/* ---- Rounds ---- */

static void *work_shift(void *argument) {
    struct shift *shift = argument;
    start_ticks(&shift->ticker, shift->job->tick, rng_next(&shift->rng));
    shift->job->work(shift);
    return NULL;
}

static void start_shifts(struct shift *shifts, size_t count, const struct job *job, struct rng *rng,
                         size_t steps) {
    for (size_t i = 0; i < count; i++) {
        shifts[i] = (struct shift){
            .job = job,
            .rng = rng_new(rng_next(rng)),
            .steps = steps,
            .does_rare_operations = i == 0 && !is_forked_child(),
        };
        shifts[i].thread = job->is_plain ? start_plain_thread(work_shift, &shifts[i])
                                         : start_thread(work_shift, &shifts[i]);
    }
}

static void join_shifts(struct shift *shifts, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (shifts[i].job->is_plain)
            join_plain_thread(shifts[i].thread);
        else
            join_thread(shifts[i].thread);
        stop_ticks(&shifts[i].ticker);
    }
}

static size_t company(enum part part, size_t threads) {
    return has_part(part) && !is_forked_child() ? threads : 0;
}

/* Runs `threads` shifts of a job, with readers and visitors beside them. */
static void run_in_company(const struct job *job, struct rng *rng, size_t threads, size_t steps) {
    struct shift workers[threads], readers[READERS_IN_RUSH], visitors[VISITORS_IN_ROUND];
    size_t reader_count = company(READERS, rush_hour ? READERS_IN_RUSH : 1);
    size_t visitor_count = company(VISITORS, VISITORS_IN_ROUND);
    round_is_over = false;
    start_shifts(readers, reader_count, &reader, rng, 0);
    start_shifts(visitors, visitor_count, &visitor, rng, 0);
    start_shifts(workers, threads, job, rng, steps);
    join_shifts(workers, threads);
    round_is_over = true;
    join_shifts(visitors, visitor_count);
    join_shifts(readers, reader_count);
}

void run_round(struct rng *rng, size_t threads, size_t steps) {
    run_in_company(&trader, rng, threads, (steps + threads - 1) / threads);
}

void run_rush_hour(struct rng *rng, unsigned cycles) {
    gather_bystanders();
    rush_hour = true;
    run_in_company(&rusher, rng, RUSHERS, cycles);
    rush_hour = false;
    dismiss_bystanders();
}

void run_race(struct rng *rng, size_t visits) {
    struct shift racers[VISITORS_IN_RACE];
    start_shifts(racers, COUNT_OF(racers), &racer, rng, visits);
    join_shifts(racers, COUNT_OF(racers));
}
