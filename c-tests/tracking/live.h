/* A heap that is large enough for `auto` to want short pauses. */
#ifndef LIVE_H
#define LIVE_H

#include "test.h"

/* Marking this much takes many times as long as copying the process. */
#define ENOUGH_TO_FORK (48 * MIB)

/* Opens a region with a list of this size. The next collection already knows how much is live. */
void begin_with_live(size_t bytes);

/* Likewise, where writes can't be tracked and short pauses are asked for. So `auto` marks forked,
 * unless that could do harm. */
void begin_wanting_forks(size_t bytes);

/* Makes some garbage, or dozes if a child is marking. A program that allocates only like this never
 * outruns the child, however busy the machine is. */
void allocate_unhurried(void);
void run_unhurried_cycles(unsigned cycles);

/* Writes to every page of the list. */
void rewrite_live(void);

/* Checks that the list is whole. */
void check_live(void);

/* Ends a capture of stderr. It checks that no collection has forked, and that the log has given a
 * reason with this phrase. */
void check_forking_was_refused(const char *phrase);

#endif
