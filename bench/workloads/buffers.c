/* Buffers of 4 KiB to 1 MiB, as an I/O layer has: each is filled, kept for a random time and read.
 * Every doubling of the size is equally likely. */
#include "bench.h"

#include <string.h>

enum { MIN_SIZE = 4096, DOUBLINGS = 8, KEPT = 128, BUFFERS = 15000, READ_STRIDE = 1024 };

struct buffer {
    unsigned char *bytes;
    size_t size;
};

static struct buffer fill(uint64_t *random) {
    size_t at_least = (size_t)MIN_SIZE << random_below(random, DOUBLINGS);
    size_t size = at_least + random_below(random, at_least + 1);
    int byte = (int)random_below(random, 256);
    return (struct buffer){memset(allocate_atomic(size), byte, size), size};
}

static uint64_t consume(struct buffer buffer) {
    uint64_t sum = 0;
    for (size_t i = 0; i < buffer.size; i += READ_STRIDE)
        sum += buffer.bytes[i];
    RELEASE(buffer.bytes);
    return sum;
}

uint64_t workload(void) {
    uint64_t checksum = 0, random = 1;
    struct buffer kept[KEPT];
    for (int i = 0; i < KEPT; i++)
        kept[i] = fill(&random);
    start_up_done();

    for (size_t i = 0, buffers = scaled(BUFFERS); i < buffers; i++) {
        struct buffer *slot = &kept[random_below(&random, KEPT)];
        checksum = mix(checksum, consume(*slot));
        *slot = fill(&random);
        stalls_tick();
    }
    return checksum;
}
