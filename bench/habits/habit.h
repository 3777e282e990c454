/* A habit is a workload that calls libgc's interface, so one binary runs on both collectors. */
#ifndef HABIT_H
#define HABIT_H

#include "bench.h"

#include <string.h>

enum { KIB = 1024, MIB = 1024 * KIB };

/* libgc adds a byte to each request and rounds it up, so a request this much smaller than a
 * multiple of 16 takes up that multiple. */
enum { PADDING = 8 };

/* For a function that leaves garbage: its pointers must not linger in the caller's frame. */
#define OWN_FRAME __attribute__((noinline))

static inline void require(int holds, const char *otherwise) {
    if (!holds)
        fail(otherwise);
}

/* Keeps an object reachable, and the compiler from dropping stores to it, up to this point. */
static inline void keep(const void *object) {
    __asm__ volatile("" : : "r"(object) : "memory");
}

/* Allocates this many bytes of small objects, and drops them. */
static inline void make_garbage(size_t bytes) {
    enum { CELL_SIZE = 48 };
    for (size_t i = 0; i < bytes / CELL_SIZE; i++)
        keep(allocate(CELL_SIZE - PADDING));
}

#endif
