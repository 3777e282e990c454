/* Fibers on plain makecontext and swapcontext. The collector hears of their stacks and no more. */
#ifndef FIBER_H
#define FIBER_H

#include "test.h"

#define FIBER_STACK_BYTES (256 * KIB)
#define PAGE_BYTES (4 * KIB)

struct fiber;

/* A suspended fiber on a new mapping, which is registered whole, its guard page included. */
struct fiber *new_fiber(void (*body)(void));
void free_fiber(struct fiber *fiber);

/* A suspended fiber on the caller's memory, which is not registered. */
struct fiber *fiber_on(void *stack, size_t size, void (*body)(void));

/* Runs the fiber until it yields or ends. Returns whether it has more to do. */
bool resume(struct fiber *fiber);
void yield(void);

/* Runs `body` to its end on a new fiber. */
void run_on_fiber(void (*body)(void));

#endif
