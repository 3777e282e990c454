/* A thread for each connection. All of them hold a few small objects, and wait. */
#include "session.h"

enum { THREADS = 64, FIELDS = 30, SIZE_STEP = 32, STACK_SIZE = 256 * KIB };

static pthread_barrier_t all_connected;

static void *serve(void *unused) {
    (void)unused;
    struct field *session = open_session(FIELDS, SIZE_STEP);
    pthread_barrier_wait(&all_connected);
    return read_session(session);
}

uint64_t workload(void) {
    size_t count = scaled(THREADS);
    pthread_t *threads = checked(calloc(count, sizeof *threads));
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, STACK_SIZE);
    pthread_barrier_init(&all_connected, NULL, count);
    for (size_t i = 0; i < count; i++)
        require(THREAD_CREATE(&threads[i], &small_stack, serve, NULL) == 0,
                "cannot start a thread");

    uint64_t checksum = 0;
    for (size_t i = 0; i < count; i++)
        checksum += join(threads[i]);
    free(threads);
    return checksum;
}
