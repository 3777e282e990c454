/* A library that allocates inline, for core/inline.c to open. */
#define GC_INLINE
#include "gc.h"

void *new_pair(void) {
    return gc_malloc(2 * sizeof(void *));
}
