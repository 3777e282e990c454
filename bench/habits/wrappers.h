/* Small collected objects that each own a buffer from malloc, which the collector cannot see. */
#ifndef WRAPPERS_H
#define WRAPPERS_H

#include "habit.h"

enum { WRAPPERS = 50000, WRAPPER_SIZE = 24, BUFFER_SIZE = 32 * KIB, BUFFER_FILL = 1 };

static void free_buffer(void *object, void *unused) {
    (void)unused;
    char **wrapper = object;
    require(*wrapper && **wrapper == BUFFER_FILL, "a wrapper was damaged or finalized twice");
    free(*wrapper);
    *wrapper = NULL;
}

/* Makes wrappers and drops each at once. Returns how many. */
static inline uint64_t drop_wrappers(void) {
    size_t wrappers = scaled(WRAPPERS);
    for (size_t i = 0; i < wrappers; i++) {
        char **wrapper = allocate(WRAPPER_SIZE);
        *wrapper = memset(checked(malloc(BUFFER_SIZE)), BUFFER_FILL, BUFFER_SIZE);
        GC_REGISTER_FINALIZER_IGNORE_SELF(wrapper, free_buffer, NULL, NULL, NULL);
    }
    return wrappers;
}

#endif
