/* What a program does while marking runs in the background, at the worst possible moment.
 *
 * Nothing here is left to luck. The heap is a chain: root, `scanned`, a gate, `unscanned`, and a
 * token. The gate's `trace` holds the marker up until the case has acted. So the marker is known
 * to be done with `scanned`, and to have seen neither `unscanned` nor the token. That marker is a
 * helper thread, or the child of a forked collection. */
#ifndef REHEARSAL_H
#define REHEARSAL_H

#include "cycles.h"

#include <sys/types.h>

enum {
    /* Each holder has pages of its own, so that no other write draws attention to it. */
    HOLDER_BYTES = 64 * KIB,
    SLOT = HOLDER_BYTES / sizeof(void *) / 2,
};

/* ---- The chain ---- */

extern void **volatile scanned;
extern hidden gate_object, unscanned_holder;
extern uint64_t serial; /* the token's */

void build_chain(void);
void **unscanned(void);

/* Takes the only pointer to the token out of unscanned memory. */
void *take_token(void);

/* ---- The gate ---- */

/* Opens a region in which cycles have a marker that the gate can hold. */
void begin_with_background_marker(enum mode mode);

/* Starts a cycle, and returns when its marker is at the gate. The gate soon opens by itself, as
 * it may be traced during a pause, or the program may do something that waits for the marker. */
void hold_marker(void);

/* The same for a marking child, which stays until it is let go. Returns its process id. */
pid_t hold_marking_child(void);
bool is_marker_held(void);

void open_gate(void);
void open_gate_soon(void);
void crash_at_gate(void);

/* Opens the gate and runs a cycle to its end. */
void finish_marking(void);

/* Likewise, and checks that the marks of the child that was held were put to use. */
void finish_forked_collection(void);

/* ---- Acts ---- */

struct act {
    void (*prepare)(void); /* optional, before the cycle */
    void (*during_marking)(void);
    void *(*find_token)(void); /* scanned[SLOT], if left out */
};

/* An object that is not meant to survive its cycle is held here until that cycle is next. */
extern void *volatile held_until_cycle;

/* Plays the act several times in a new region. The token must outlast two cycles each time. */
void rehearse(enum mode mode, struct act act);

#define MARKING_TEST_IN(mode, name, ...)                                                           \
    TEST(name, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {                               \
        rehearse(mode, (struct act){__VA_ARGS__});                                                 \
        gc_end();                                                                                  \
    }

/* Defines two cases: one with a helper thread at the gate, and one with a marking child. */
#define MARKING_TEST(name, ...)                                                                    \
    MARKING_TEST_IN(CONCURRENT, name, __VA_ARGS__)                                                 \
    MARKING_TEST_IN(FORKED, name##_forked, __VA_ARGS__)

#endif
