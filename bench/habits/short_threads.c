/* A thread for each request, which allocates a few small objects and ends. */
#include "session.h"

enum { BATCHES = 2500, THREADS_PER_BATCH = 8, FIELDS = 20, SIZE_STEP = 48 };

static void *serve(void *unused) {
    (void)unused;
    return read_session(open_session(FIELDS, SIZE_STEP));
}

uint64_t workload(void) {
    uint64_t checksum = 0;
    for (size_t batch = 0, batches = scaled(BATCHES); batch < batches; batch++) {
        pthread_t threads[THREADS_PER_BATCH];
        for (int i = 0; i < THREADS_PER_BATCH; i++)
            require(THREAD_CREATE(&threads[i], NULL, serve, NULL) == 0, "cannot start a thread");
        for (int i = 0; i < THREADS_PER_BATCH; i++)
            checksum += join(threads[i]);
    }
    return checksum;
}
