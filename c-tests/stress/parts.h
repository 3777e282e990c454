/* What goes on beside the trading: reads of weak references, visits by plain threads, and signals.
 *
 * To narrow a failure down, name the parts that are to stay, as in TRADING_PARTS=readers,ticks.
 * TRADING_PARTS=none leaves only the trading. */
#ifndef PARTS_H
#define PARTS_H

#include "test.h"

#include <stdatomic.h>
#include <time.h>

/* ---- parts.c ---- */

enum part { READERS, VISITORS, TICKS };
bool has_part(enum part part);

/* A case fails unless each event of its parts has happened. */
enum event {
    LANDMARK_READ_BY_TRADER,
    LANDMARK_READ_BY_READER,
    DEATH_CONFIRMED,
    VISIT_TO_MARKET,
    VISITOR_OBJECT_COLLECTED,
    TICK_ON_MAIN_THREAD,
    TICK_ON_TRADER,
    TICK_ON_FIBER,
    TICK_ON_READER,
    TICK_ON_VISITOR,
    HANDLER_DAWDLED,
    /* The events from here on come after the market has closed. */
    REGION_REOPENED,
    BEGIN_DURING_LAST_END,
    EVENTS,
    MARKET_EVENTS = REGION_REOPENED,
};

/* A signal handler may call this. */
void note(enum event event);

/* Whether each event before `end` has happened. If one hasn't and it is `overdue`, the case fails.
 */
bool have_happened(enum event end, bool overdue);

/* ---- readers.c ---- */

/* Call this once the region is open. */
void open_references(void);

/* Reads a landmark, whose target is alive for sure, and a watch, whose target may have died. It
 * does not allocate. */
void read_references(struct rng *rng);

/* Picks a watch at random. If it has no more to tell, replaces it and a landmark. */
void renew_references(struct rng *rng);

/* Bystanders are weak references that nobody reads. They make reference processing last long enough
 * for many reads to fall into it. */
void gather_bystanders(void);
void dismiss_bystanders(void);

/* ---- visitors.c ---- */

/* One pair of gc_begin and gc_end, with finalizers and weak references inside. */
void pay_visit(struct rng *rng);

/* No region may be open. */
void check_every_visitor_finalizer_ran(void);

/* ---- ticks.c ---- */

/* A timer that keeps interrupting one thread. */
struct ticker {
    timer_t timer;
    bool is_running;
    enum event event;
    struct rng rng;
};

/* Starts ticks on the calling thread. Each is noted as `event`. */
void start_ticks(struct ticker *ticker, enum event event, uint64_t stream);

/* Call this on that thread, or once it has ended. In the second case ticks land on its exit too. */
void stop_ticks(struct ticker *ticker);

#endif
