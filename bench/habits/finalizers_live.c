/* Leaves buffers from malloc to finalizers, beside enough live data to make collections rare. */
#include "wrappers.h"

enum { LIVE_BYTES = 50 * MIB, NODE_SIZE = 64 };

struct node {
    struct node *next;
    size_t number;
};

uint64_t workload(void) {
    struct node *live = NULL;
    for (size_t i = 0; i < LIVE_BYTES / NODE_SIZE; i++) {
        struct node *node = allocate(NODE_SIZE - PADDING);
        *node = (struct node){live, i};
        live = node;
    }
    start_up_done();

    uint64_t checksum = drop_wrappers();
    for (; live; live = live->next)
        checksum = mix(checksum, live->number);
    return checksum;
}
