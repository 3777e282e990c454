/* Millions of short-lived objects, each with a finalizer that allocates a little. */
#include "habit.h"

enum { OBJECTS = 5000000, OBJECT_SIZE = 24, MESSAGE_SIZE = 20 };
enum state { OPEN = 1, CLOSED };

static void finalize(void *object, void *unused) {
    (void)unused;
    enum state *state = object;
    require(*state == OPEN, "an object was damaged or finalized twice");
    *state = CLOSED;
    keep(allocate_atomic(MESSAGE_SIZE));
}

uint64_t workload(void) {
    size_t objects = scaled(OBJECTS);
    for (size_t i = 0; i < objects; i++) {
        enum state *state = allocate(OBJECT_SIZE);
        *state = OPEN;
        GC_REGISTER_FINALIZER_IGNORE_SELF(state, finalize, NULL, NULL, NULL);
    }
    return objects;
}
