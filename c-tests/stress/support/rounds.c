/* A round of trading. Each has new threads, so objects and fibers outlive those that made them. */
#include "../../threads/workers.h"
#include "../market.h"

struct shift {
    uint64_t stream;
    size_t steps;
    bool does_rare_operations;
    pthread_t thread;
};

static void *work_shift(void *argument) {
    const struct shift *shift = argument;
    struct trader trader = {.rng = rng_new(shift->stream)};
    if (shift->does_rare_operations)
        take_steps_and_rare_ones(&trader, shift->steps);
    else
        for (size_t step = 0; step < shift->steps; step++)
            take_step(&trader);
    wait_for_child(&trader);
    discard(trader.hand);
    return NULL;
}

void run_round(struct rng *rng, size_t threads, size_t steps) {
    struct shift shifts[threads];
    for (size_t i = 0; i < threads; i++) {
        shifts[i] = (struct shift){
            .stream = rng_next(rng),
            .steps = (steps + threads - 1) / threads,
            .does_rare_operations = i == 0 && !is_forked_child(),
        };
        shifts[i].thread = start_thread(work_shift, &shifts[i]);
    }
    for (size_t i = 0; i < threads; i++)
        join_thread(shifts[i].thread);
}
