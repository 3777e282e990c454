/* The table through which chains change hands: see market.h. */
#include "../market.h"

#include <unistd.h>

/* The full size holds a few MiB, which is enough to start the marker threads. */
enum { SLOTS = 2048, REDUCED_SLOTS = 24 };

static struct ref *table;
static size_t slots;

/* Nothing is allocated under this lock, so a finalizer may take it. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void open_table(void) {
    slots = scaled(SLOTS, REDUCED_SLOTS);
    table = gc_calloc(slots, sizeof *table);
    CHECK(table != NULL);
}

void close_table(void) {
    table = NULL;
}

bool market_is_open(void) {
    return table != NULL;
}

struct ref swap_with_table(uint64_t number, struct ref chain) {
    struct ref *slot = &table[number % slots];
    CHECK_EQ(pthread_mutex_lock(&lock), 0);
    struct ref taken = *slot;
    *slot = chain;
    CHECK_EQ(pthread_mutex_unlock(&lock), 0);
    return taken;
}

void check_table(void) {
    for (size_t i = 0; i < slots; i++)
        check_chain(table[i]);
}

void clear_table(void) {
    for (size_t i = 0; i < slots; i++)
        discard(swap_with_table(i, NO_REF));
}

pid_t fork_between_swaps(void) {
    CHECK_EQ(pthread_mutex_lock(&lock), 0);
    pid_t child = fork();
    CHECK_EQ(pthread_mutex_unlock(&lock), 0);
    return child;
}
