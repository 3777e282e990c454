/* Cases that force a way of marking, and the means to drive its cycles without gc_collect. */
#ifndef CYCLES_H
#define CYCLES_H

#include "test.h"

enum mode {
    MINOR = 1 << 0,
    CONCURRENT = 1 << 1,
    MIXED = MINOR | CONCURRENT,
    FORKED = 1 << 2, /* userfaultfd is refused, and a child marks */
    KILLED = 1 << 3, /* with FORKED: most of those children are killed */
};

/* `verify` finds a missed write at once, but it also changes the timing. So cases run both ways. */
#define WITH_AND_WITHOUT_VERIFY "blocks verify"

#define MODE_TEST(case_name, mode, body)                                                           \
    TEST(case_name, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {                          \
        begin_in_mode(mode);                                                                       \
        body();                                                                                    \
        gc_end();                                                                                  \
    }

/* Defines three cases with one body: minor cycles are forced on, or concurrent ones, or both. */
#define TEST_IN_TRACKED_MODES(name)                                                                \
    static void name(void);                                                                        \
    MODE_TEST(name##_minor, MINOR, name)                                                           \
    MODE_TEST(name##_concurrent, CONCURRENT, name)                                                 \
    MODE_TEST(name##_mixed, MIXED, name)                                                           \
    static void name(void)

/* Defines those three, and one with forked cycles. */
#define TEST_IN_EACH_MODE(name)                                                                    \
    static void name(void);                                                                        \
    MODE_TEST(name##_forked, FORKED, name)                                                         \
    TEST_IN_TRACKED_MODES(name)

/* Skips the case if the kernel can't track writes. It asks the kernel, not the collector. */
void require_write_tracking(void);

/* A userfaultfd of the program's own, with asynchronous write protection, or -1. */
int open_userfaultfd(void);

/* Whether the kernel tracks writes to this address. */
bool is_tracked(const void *address);

/* Requires or refuses write tracking, forces the mode on and opens a region. */
void begin_in_mode(enum mode mode);

/* Whether any of `modes` is forced. */
bool forces(enum mode modes);

/* The concurrent collections that relied on write tracking. */
uint64_t tracked_concurrent_collections(void);

/* From now on, collections of any kind count as cycles. */
void accept_full_collections(void);

/* A goal is met once enough cycles have finished, among them each kind that the mode forces. */
struct goal {
    uint64_t collections, minor, concurrent, forked, killed, give_up_at_bytes;
};
struct goal goal_of(unsigned cycles);

/* Fails the case if the cycles are long overdue. */
bool is_met(const struct goal *goal);

/* Allocates a little garbage, which overwrites any token that has just been freed. */
void make_some_garbage(void);

/* Makes garbage until goal_of(cycles) is met. */
void run_cycles(unsigned cycles);

/* A token is two small objects with a serial number. The second is reachable only through the
 * first, so it is lost if the first was kept but never scanned. */
struct token {
    struct token *child;
    uint64_t serial, padding[2];
};
struct token *new_token(void);
void check_token(const struct token *token, uint64_t serial);

/* Makes `*slot` the only holder of a new token, and returns the serial number. */
uint64_t store_new_token(void *slot);

#endif
