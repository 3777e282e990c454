/* A stack machine whose values are integers and pairs. Its stack is the only root. */
#ifndef MACHINE_H
#define MACHINE_H

#include <stddef.h>

enum { STACK_SIZE = 256 };

typedef struct Object {
    enum { INTEGER, PAIR } kind;
    union {
        long integer;
        struct {
            struct Object *head, *tail;
        };
    };
} Object;

typedef struct {
    Object *stack[STACK_SIZE];
    size_t depth;
} Machine;

/* Any of these ends the program with a message on overflow, underflow or lack of memory. */

void machine_start(Machine *machine);
void machine_stop(void);

void push(Machine *machine, Object *object);
void push_integer(Machine *machine, long value);

/* The result is no longer rooted, so push it or store it before the next allocation. */
Object *pop(Machine *machine);

/* Replaces the top two values by a pair of them, the top one as its tail, and returns the pair. */
Object *make_pair(Machine *machine);

#endif
