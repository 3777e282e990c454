/* Threads, stages, checked lists and crews: see workers.h. */
#include "../workers.h"

enum { DOZE_MICROSECONDS = 200, OBJECT_SIZE = 48 };

pthread_t start_thread(thread_fn *body, void *argument) {
    pthread_t thread;
    CHECK_EQ(gc_thread_create(&thread, NULL, body, argument), 0);
    return thread;
}

void *join_thread(pthread_t thread) {
    void *result;
    CHECK_EQ(gc_thread_join(thread, &result), 0);
    return result;
}

pthread_t start_plain_thread(thread_fn *body, void *argument) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

void *join_plain_thread(pthread_t thread) {
    void *result;
    CHECK_EQ(pthread_join(thread, &result), 0);
    return result;
}

static _Atomic enum stage current_stage;

void reach(enum stage stage) {
    current_stage = stage;
}

bool has_reached(enum stage stage) {
    return current_stage >= stage;
}

void await(enum stage stage) {
    while (!has_reached(stage))
        doze();
}

void doze(void) {
    usleep(DOZE_MICROSECONDS);
}

struct link {
    struct link *next;
    uint64_t serial;
};

struct link *new_list(size_t length) {
    static _Atomic uint64_t serials = (uint64_t)1 << 63;
    uint64_t first = atomic_fetch_add(&serials, length + 1);
    struct link *list = NULL;
    for (size_t i = 0; i < length; i++) {
        struct link *link = gc_malloc(sizeof *link);
        CHECK(link && !link->next && !link->serial);
        *link = (struct link){list, first + i};
        list = link;
    }
    return list;
}

void check_list(const struct link *list, size_t length) {
    uint64_t serial = list->serial;
    for (; length > 0; length--, list = list->next) {
        CHECK(list && gc_base(list) == list);
        CHECK_EQ(list->serial, serial--);
    }
    CHECK(list == NULL);
}

void churn(void) {
    size_t length = scaled(500, 5);
    struct link *list = new_list(length);
    new_list(length);
    check_list(list, length);
}

struct crew {
    void (*task)(void);
    atomic_bool stopping;
    atomic_size_t working;
    size_t count;
    pthread_t threads[];
};

static void *work(void *argument) {
    struct crew *crew = argument;
    crew->working++;
    do {
        crew->task();
        /* Where every allocation collects or takes a lock, a busy crew would starve the case. */
        if (under(SLOW | LIST))
            doze();
    } while (!crew->stopping);
    return NULL;
}

struct crew *start_crew(size_t count, void (*task)(void)) {
    struct crew *crew = calloc(1, sizeof *crew + count * sizeof(pthread_t));
    CHECK(crew != NULL);
    crew->task = task;
    crew->count = count;
    for (size_t i = 0; i < count; i++)
        crew->threads[i] = start_thread(work, crew);
    while (crew->working < count)
        doze();
    return crew;
}

void stop_crew(struct crew *crew) {
    crew->stopping = true;
    for (size_t i = 0; i < crew->count; i++)
        join_thread(crew->threads[i]);
    free(crew);
}

void collect_and_doze(void) {
    gc_collect();
    doze();
}

void hold_object_during(void (*wait)(void)) {
    void *volatile object = new_stamped(OBJECT_SIZE);
    scrub();
    wait();
    CHECK(is_intact(hide(object), OBJECT_SIZE));
}

void wait_for_release(void) {
    reach(READY);
    await(RELEASED);
}

void check_collection_frees_garbage(void) {
    hidden garbage = new_hidden(OBJECT_SIZE);
    collect();
    CHECK(is_reclaimed(garbage));
    /* The check leaves the address on this stack, and another thread's garbage may get the cell. */
    scrub();
}

void collect_and_release(void) {
    await(READY);
    check_collection_frees_garbage();
    reach(RELEASED);
}
