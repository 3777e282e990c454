/* A pool of threads with nothing to do. Each holds an object and waits on a condition, without
 * telling the collector that it is blocked. */
#include "bench.h"
#include "settings.h"

enum { SLEEPERS = 200 };

static pthread_t threads[SLEEPERS];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t one_asleep = PTHREAD_COND_INITIALIZER, wake_up = PTHREAD_COND_INITIALIZER;
static size_t asleep;
static bool work_is_done;

static void *sleep_through_work(void *index) {
    volatile uintptr_t *held = allocate(sizeof *held);
    *held = ~(uintptr_t)index;
    pthread_mutex_lock(&lock);
    asleep++;
    pthread_cond_signal(&one_asleep);
    while (!work_is_done)
        pthread_cond_wait(&wake_up, &lock);
    pthread_mutex_unlock(&lock);
    if (*held != ~(uintptr_t)index)
        fail("a sleeping thread lost its object");
    RELEASE((void *)held);
    return NULL;
}

void start_sleepers(void) {
    for (uintptr_t i = 0; i < SLEEPERS; i++)
        if (THREAD_CREATE(&threads[i], NULL, sleep_through_work, (void *)i) != 0)
            fail("cannot start a thread");
    pthread_mutex_lock(&lock);
    while (asleep < SLEEPERS)
        pthread_cond_wait(&one_asleep, &lock);
    pthread_mutex_unlock(&lock);
}

void finish_sleepers(void) {
    pthread_mutex_lock(&lock);
    work_is_done = true;
    pthread_cond_broadcast(&wake_up);
    pthread_mutex_unlock(&lock);
    for (size_t i = 0; i < SLEEPERS; i++)
        if (THREAD_JOIN(threads[i], NULL) != 0)
            fail("cannot join a thread");
}
