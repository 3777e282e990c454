/* Shows by exact counts what a collection keeps and, given a length, when collections happen. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "gc.h"
#include "machine.h"

static Object *push_pair_of(Machine *machine, long head, long tail) {
    push_integer(machine, head);
    push_integer(machine, tail);
    return make_pair(machine);
}

static void stack_two_integers(Machine *machine) {
    push_integer(machine, 1);
    push_integer(machine, 2);
}

static void pop_two_integers(Machine *machine) {
    stack_two_integers(machine);
    pop(machine);
    pop(machine);
}

static void nest_pairs(Machine *machine) {
    push_pair_of(machine, 1, 2);
    push_pair_of(machine, 3, 4);
    make_pair(machine);
}

/* The pairs become each other's tails, which cuts off the integers 2 and 4. */
static void stack_cycle(Machine *machine) {
    Object *first = push_pair_of(machine, 1, 2);
    Object *second = push_pair_of(machine, 3, 4);
    first->tail = second;
    second->tail = first;
    pop(machine);
}

static void pop_cycle(Machine *machine) {
    stack_cycle(machine);
    pop(machine);
}

static void show_counts(const char *claim, void (*program)(Machine *)) {
    Machine machine;
    machine_start(&machine);
    program(&machine);
    gc_collect();
    printf("%-22s %" PRIu64 " live, %" PRIu64 " freed\n", claim, gc_stat(GC_STAT_LIVE_OBJECTS),
           gc_stat(GC_STAT_FREED_OBJECTS));
    machine_stop();
}

/* Builds a list of the numbers up to `length`, never asking for a collection, and adds them up. */
static void show_growth(long length) {
    Machine machine;
    machine_start(&machine);
    push_integer(&machine, 0);
    uint64_t collections = 0;
    for (long n = 1; n <= length; n++) {
        push_integer(&machine, n);
        make_pair(&machine);
        if (gc_stat(GC_STAT_COLLECTIONS) > collections) {
            collections = gc_stat(GC_STAT_COLLECTIONS);
            printf("collected at length %ld\n", n);
        }
    }
    long sum = 0;
    for (const Object *list = pop(&machine); list->kind == PAIR; list = list->head)
        sum += list->tail->integer;
    printf("sum %ld\n", sum);
    machine_stop();
}

int main(int argc, char **argv) {
    if (argc == 1) {
        show_counts("stacked objects stay:", stack_two_integers);
        show_counts("popped objects go:", pop_two_integers);
        show_counts("nested pairs stay:", nest_pairs);
        show_counts("stacked cycles stay:", stack_cycle);
        show_counts("popped cycles go:", pop_cycle);
        return EXIT_SUCCESS;
    }
    char *rest;
    long length = strtol(argv[1], &rest, 10);
    if (argc > 2 || *rest || length <= 0) {
        fputs("usage: pairs [LIST_LENGTH]\n", stderr);
        return EXIT_FAILURE;
    }
    show_growth(length);
    return EXIT_SUCCESS;
}
