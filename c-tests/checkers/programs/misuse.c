/* Makes a mistake with an object of 40 bytes from each allocator, and after each way of freeing
 * one. Each has a function of its own, which a checker's stacks must lead to. With -DLIBGC it is a
 * program for libgc. It prints how many reports to expect. */
#ifdef LIBGC
#include <gc/gc.h>
#else
#include "gc.h"
#endif

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIZE = 40, ALIGNMENT = 256, WIPED_WORDS = 512 };

static const char text[SIZE] = "thirty-nine characters and then the NUL";
static int underflows, late_reads;

#define NOINLINE __attribute__((noinline))

#define UNDERFLOW(name, allocation)                                                                \
    static NOINLINE void misuse_##name(void) {                                                     \
        volatile char *volatile object = (allocation);                                             \
        object[-1] = 'x';                                                                          \
        underflows++;                                                                              \
    }

/* The object's address is kept inverted, so that it is no root. */
#define LATE_READ(name, release)                                                                   \
    static NOINLINE void misuse_##name(void) {                                                     \
        volatile uintptr_t hidden = misuse_new_hidden();                                           \
        wipe_stack();                                                                              \
        release;                                                                                   \
        sink = ((volatile char *)~hidden)[8];                                                      \
        late_reads++;                                                                              \
    }

static volatile char sink;

static NOINLINE void wipe_stack(void) {
    volatile uintptr_t words[WIPED_WORDS];
    for (int i = 0; i < WIPED_WORDS; i++)
        words[i] = 0;
    (void)words;
}

#ifdef LIBGC

static NOINLINE uintptr_t misuse_new_hidden(void) {
    return ~(uintptr_t)GC_malloc(SIZE);
}

static void *aligned;

UNDERFLOW(plain, GC_malloc(SIZE))
UNDERFLOW(atomic, GC_malloc_atomic(SIZE))
UNDERFLOW(uncollectable, GC_malloc_uncollectable(SIZE))
UNDERFLOW(aligned, GC_memalign(ALIGNMENT, SIZE))
UNDERFLOW(posix_aligned, GC_posix_memalign(&aligned, ALIGNMENT, SIZE) ? NULL : aligned)
UNDERFLOW(grown, GC_realloc(GC_malloc(1), SIZE))
UNDERFLOW(string, GC_strdup(text))
LATE_READ(freed, GC_free((void *)~hidden))
LATE_READ(moved, sink = !GC_realloc((void *)~hidden, 2 * SIZE))

/* GC_gcollect keeps no frame pointer, so AddressSanitizer's stack passes over its direct caller. */
static NOINLINE void collect(void) {
    GC_gcollect();
    sink = 0;
}

LATE_READ(collected, collect())

int main(void) {
    GC_INIT();
    misuse_plain();
    misuse_atomic();
    misuse_uncollectable();
    misuse_aligned();
    misuse_posix_aligned();
    misuse_grown();
    misuse_string();
    misuse_freed();
    misuse_moved();
    misuse_collected();
    printf("%d underflows, %d late reads\n", underflows, late_reads);
    return 0;
}

#else

static NOINLINE uintptr_t misuse_new_hidden(void) {
    return ~(uintptr_t)gc_malloc(SIZE);
}

UNDERFLOW(plain, gc_malloc(SIZE))
UNDERFLOW(atomic, gc_malloc_atomic(SIZE))
UNDERFLOW(uncollectable, gc_malloc_uncollectable(SIZE))
UNDERFLOW(array, gc_calloc(SIZE / 8, 8))
UNDERFLOW(aligned, gc_aligned_alloc(ALIGNMENT, SIZE))
UNDERFLOW(typed, gc_malloc_typed(gc_register_type("typed", NULL, NULL, 0), SIZE))
UNDERFLOW(grown, gc_realloc(gc_malloc(1), SIZE))
UNDERFLOW(shrunk, gc_realloc(gc_malloc(2 * SIZE), SIZE))
UNDERFLOW(string, gc_strdup(text))
LATE_READ(freed, gc_free((void *)~hidden))
LATE_READ(moved, sink = !gc_realloc((void *)~hidden, 2 * SIZE))
LATE_READ(collected, gc_collect())
LATE_READ(collected_by_allocation, (gc_set_option("stress", "1"), sink = !gc_malloc(1)))
LATE_READ(ended, gc_end())

int main(void) {
    gc_begin();
    gc_set_option("verify", "on"); /* so that each collection checks the heap for damage */
    misuse_plain();
    misuse_atomic();
    misuse_uncollectable();
    misuse_array();
    misuse_aligned();
    misuse_typed();
    misuse_grown();
    misuse_shrunk();
    misuse_string();
    misuse_freed();
    misuse_moved();
    misuse_collected();
    misuse_collected_by_allocation();
    misuse_ended();
    printf("%d underflows, %d late reads\n", underflows, late_reads);
    return 0;
}

#endif
