/* The whole embedding: some options, one root range and two allocators. */
#include "machine.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include "gc.h"

static void require(bool condition, const char *failure) {
    if (!condition) {
        fprintf(stderr, "pairs: %s\n", failure);
        exit(EXIT_FAILURE);
    }
}

static void set_option(const char *name, const char *value) {
    require(gc_set_option(name, value) == 0, "the collector refused an option");
}

void machine_start(Machine *machine) {
    *machine = (Machine){0};
    /* C variables keep nothing alive, so the counts are exact. */
    set_option("roots", "precise");
    /* One full collection whenever the heap doubles, and no other. */
    set_option("growth", "100");
    set_option("generational", "off");
    set_option("concurrent", "off");
    gc_begin();
    require(gc_add_root_range(machine->stack, sizeof machine->stack) == 0, "out of memory");
}

void machine_stop(void) {
    gc_end();
}

void push(Machine *machine, Object *object) {
    require(machine->depth < STACK_SIZE, "stack overflow");
    machine->stack[machine->depth++] = object;
}

Object *pop(Machine *machine) {
    require(machine->depth > 0, "stack underflow");
    Object *object = machine->stack[--machine->depth];
    /* The whole array is a root, also the part above the top. */
    machine->stack[machine->depth] = NULL;
    return object;
}

void push_integer(Machine *machine, long value) {
    /* An atomic object is never scanned, so no integer is mistaken for a pointer. */
    Object *integer = gc_malloc_atomic(sizeof *integer);
    require(integer, "out of memory");
    integer->kind = INTEGER;
    integer->integer = value;
    push(machine, integer);
}

Object *make_pair(Machine *machine) {
    /* Allocating may collect, so the operands stay on the stack until it is done. */
    Object *pair = gc_malloc(sizeof *pair);
    require(pair, "out of memory");
    pair->kind = PAIR;
    pair->tail = pop(machine);
    pair->head = pop(machine);
    push(machine, pair);
    return pair;
}
