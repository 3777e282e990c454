/* Traders on fibers. Between turns they wait on a bench, from which any thread may take them. So
 * they outlive the threads that started them, and go on in both processes after a fork. */
#include "../../threads/fiber.h"
#include "../market.h"

enum {
    SEATS = 160,
    FEW_SEATS = 8,
    /* The collector tracks writes to stacks once it has this many. */
    CROWD = 64,
    TURNS = 6,
    STEPS_PER_TURN = 3,
};

static struct fiber *_Atomic bench[SEATS];
static size_t open_seats = FEW_SEATS;

/* A fiber may be on another thread after any allocation, since a finalizer may yield. So fibers
 * read these only in NOINLINE functions, and before anything that may yield. */
static _Thread_local bool on_fiber;
static _Thread_local uint64_t stream_for_new_fiber;

static NOINLINE void trade_on_fiber(void) {
    struct trader trader = {.rng = rng_new(stream_for_new_fiber), .is_fiber = true};
    for (int turn = 0; turn < TURNS; turn++) {
        for (int step = 0; step < STEPS_PER_TURN; step++)
            take_step(&trader);
        yield();
        check_chain(trader.hand);
    }
    discard(trader.hand);
}

NOINLINE bool is_on_fiber(void) {
    return on_fiber;
}

NOINLINE void yield_if_on_fiber(void) {
    if (on_fiber)
        yield();
}

/* Returns the fiber, or NULL if it has ended. */
static struct fiber *give_turn(struct fiber *fiber) {
    on_fiber = true;
    bool has_more = resume(fiber);
    on_fiber = false;
    if (has_more)
        return fiber;
    free_fiber(fiber);
    return NULL;
}

static void finish(struct fiber *fiber) {
    while (fiber)
        fiber = give_turn(fiber);
}

void run_a_fiber(struct trader *trader) {
    struct fiber *_Atomic *seat = &bench[rng_below(&trader->rng, open_seats)];
    struct fiber *fiber = atomic_exchange(seat, NULL);
    stream_for_new_fiber = rng_next(&trader->rng);
    fiber = give_turn(fiber ? fiber : new_fiber(trade_on_fiber));

    /* AddressSanitizer keeps a fiber's locals with its thread, so there it can't move. */
    if (under(ASAN))
        finish(fiber);
    else
        finish(atomic_exchange(seat, fiber)); /* The seat may have been taken meanwhile. */
}

static void vacate_seats_from(size_t first) {
    for (size_t i = first; i < SEATS; i++)
        finish(atomic_exchange(&bench[i], NULL));
}

void finish_fibers(void) {
    vacate_seats_from(0);
}

void allow_crowd_of_fibers(bool allowed) {
    open_seats = allowed ? SEATS : FEW_SEATS;
    vacate_seats_from(open_seats);
}

void check_fibers_are_a_crowd(void) {
    size_t seated = 0;
    for (size_t i = 0; i < SEATS; i++)
        seated += bench[i] != NULL;
    CHECK_THAT(seated, >, CROWD);
}
