/* The market of the stress test: traders swap chains through a table, and change them in between.
 *
 * A trader is a thread or a fiber. Its stack has the only pointer to the chain in its hand. */
#ifndef MARKET_H
#define MARKET_H

#include "objects.h"
#include "parts.h"

#include <sys/types.h>

struct trader {
    struct rng rng;
    struct ref hand;
    bool is_fiber;
    pid_t child; /* that it has forked and not yet waited for */
};

/* ---- table.c: one collected object, which soon is old ---- */

void open_table(void);

/* Forgets the table, once its region has ended. */
void close_table(void);
bool market_is_open(void);

/* Puts a chain into the slot that `number` picks, and returns the chain that was there. */
struct ref swap_with_table(uint64_t number, struct ref chain);

/* Checks each chain. No trader may be at work. */
void check_table(void);
void clear_table(void);

/* A fork that finds no swap half done. */
pid_t fork_between_swaps(void);

/* ---- operations.c ---- */

/* Swaps the hand with the table, checks what it got, and does a random operation. */
void take_step(struct trader *trader);

/* Takes `steps` steps, and does each of the rare operations somewhere among them. */
void take_steps_and_rare_ones(struct trader *trader, size_t steps);

/* ---- fibers.c ---- */

/* Runs a trader on a fiber for a while, and leaves it for any thread to go on with. */
void run_a_fiber(struct trader *trader);
void yield_if_on_fiber(void);
void finish_fibers(void);
bool is_on_fiber(void);

/* Makes room for a crowd of fibers, or for a few. No trader may be at work. */
void allow_crowd_of_fibers(bool allowed);
void check_fibers_are_a_crowd(void);

/* ---- forks.c ---- */

/* The child holds a market of its own with what it has inherited, and exits. */
void fork_market(struct trader *trader);
void wait_for_child(struct trader *trader);
bool is_forked_child(void);

/* ---- rounds.c ---- */

/* The time in seconds, on a clock that is never set back. */
double now(void);

/* Starts `threads` traders, which share `steps` between them, and waits for them. Readers and
 * visitors come too, except in the child of a fork. */
void run_round(struct rng *rng, size_t threads, size_t steps);

/* Starts threads that allocate as fast as they can, until goal_of(cycles) is met. */
void run_rush_hour(struct rng *rng, unsigned cycles);
bool is_rush_hour(void);

/* Starts several visitors, which each pay that many visits. No region may be open. */
void run_race(struct rng *rng, size_t visits);

/* ---- rush.c ---- */

/* One thread's part in the rush hour. In a lull, it disables collection for a long time. */
void allocate_in_a_rush(struct rng *rng, unsigned cycles, bool with_lulls);

/* Makes garbage until the next pause has come. */
void litter_until_pause(void);

#endif
