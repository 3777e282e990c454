/* A producer and a consumer: every object is allocated on one thread and dies on the other.
 * Messages cross a bounded queue in batches, so that its lock is not what is measured. */
#include "bench.h"

#include <semaphore.h>
#include <string.h>

enum { BATCHES = 5000, BATCH_LENGTH = 1024, QUEUE_LENGTH = 32, MIN_BODY = 16, MAX_BODY = 128 };

struct message {
    struct message *next;
    unsigned char *body;
    size_t length;
};

static struct message *queue[QUEUE_LENGTH];
static sem_t filled, vacant;

/* Waiting for the other thread is no stall. If that thread is held up, it records the stall. */
static void wait_for(sem_t *semaphore) {
    stalls_tick();
    while (sem_wait(semaphore) != 0) {
        /* A collector's signal interrupted the wait. */
    }
    stalls_resume();
}

static void produce(size_t batches) {
    uint64_t random = 1;
    for (size_t i = 0; i < batches; i++) {
        struct message *batch = NULL;
        for (int j = 0; j < BATCH_LENGTH; j++) {
            size_t length = MIN_BODY + random_below(&random, MAX_BODY - MIN_BODY);
            unsigned char *body = memset(allocate_atomic(length), j, length);
            struct message *message = allocate(sizeof *message);
            *message = (struct message){batch, body, length};
            batch = message;
        }
        wait_for(&vacant);
        queue[i % QUEUE_LENGTH] = batch;
        sem_post(&filled);
    }
}

static uint64_t consume(size_t batches) {
    uint64_t checksum = 0;
    for (size_t i = 0; i < batches; i++) {
        wait_for(&filled);
        struct message *batch = queue[i % QUEUE_LENGTH];
        queue[i % QUEUE_LENGTH] = NULL;
        sem_post(&vacant);
        while (batch) {
            struct message *message = batch;
            checksum = mix(checksum, message->length + message->body[message->length - 1]);
            batch = message->next;
            RELEASE(message->body);
            RELEASE(message);
        }
    }
    return checksum;
}

static uint64_t work(size_t index, size_t thread_count) {
    if (thread_count != 2)
        fail("the pipeline has two threads");
    if (index == 0)
        return consume(scaled(BATCHES));
    produce(scaled(BATCHES));
    return 0;
}

uint64_t workload(void) {
    sem_init(&filled, 0, 0);
    sem_init(&vacant, 0, QUEUE_LENGTH);
    return run_threads(work);
}
