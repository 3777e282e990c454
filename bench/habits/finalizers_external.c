/* Leaves buffers from malloc to finalizers, with an otherwise empty heap. */
#include "wrappers.h"

uint64_t workload(void) {
    return drop_wrappers();
}
