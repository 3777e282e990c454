/* Large buffers, sized for the worst case, of which only the first byte is used. */
#include "habit.h"

enum { BUFFERS = 256, BUFFER_SIZE = MIB };

uint64_t workload(void) {
    size_t count = scaled(BUFFERS);
    unsigned char **buffers = allocate(count * sizeof *buffers);
    for (size_t i = 0; i < count; i++) {
        buffers[i] = allocate_atomic(BUFFER_SIZE);
        buffers[i][0] = (unsigned char)i;
    }
    uint64_t checksum = 0;
    for (size_t i = 0; i < count; i++)
        checksum = mix(checksum, buffers[i][0]);
    return checksum;
}
