/* Suspending one thread, stopping them all, and the events that report it. */
#include "support.h"

#include <gc/javaxfc.h>
#include <stdatomic.h>
#include <unistd.h>

/* Long enough for a thread that was not stopped to be scheduled. */
enum { WATCH_MICROSECONDS = 30000, WORKERS = 3 };

struct worker {
    pthread_t thread;
    atomic_size_t steps;
    atomic_bool done;
    bool holds_batch, allocates;
};

static void **table;

static void store_in_table(size_t index, void *object) {
    table[index] = object;
}

static void *work(void *argument) {
    struct worker *worker = argument;
    void *on_stack[BATCH] = {0};
    if (worker->holds_batch) {
        table = on_stack;
        hand_out_batch(store_in_table);
        table = NULL;
    }
    while (!worker->done) {
        for (size_t i = 0; worker->allocates && i < scaled(1000, 1); i++)
            KEEP(GC_malloc(OBJECT_BYTES));
        worker->steps++;
        usleep(200);
    }
    KEEP(on_stack);
    return NULL;
}

static void wait_for_progress(struct worker *worker) {
    for (size_t before = worker->steps; worker->steps == before;)
        usleep(200);
}

static void start(struct worker *worker) {
    CHECK_EQ(pthread_create(&worker->thread, NULL, work, worker), 0);
    wait_for_progress(worker);
}

static void finish(struct worker *worker) {
    worker->done = true;
    CHECK_EQ(pthread_join(worker->thread, NULL), 0);
}

static bool stands_still(struct worker *worker) {
    size_t before = worker->steps;
    usleep(WATCH_MICROSECONDS);
    return worker->steps == before;
}

TEST(suspended_thread_stands_still_while_the_others_run) {
    struct worker worker = {0}, other = {0};
    start(&worker);
    start(&other);
    CHECK(!GC_is_thread_suspended(worker.thread));
    GC_suspend_thread(worker.thread);
    CHECK(GC_is_thread_suspended(worker.thread) && !GC_is_thread_suspended(other.thread));
    CHECK(stands_still(&worker));
    wait_for_progress(&other);
    GC_resume_thread(worker.thread);
    CHECK(!GC_is_thread_suspended(worker.thread));
    wait_for_progress(&worker);
    finish(&worker);
    finish(&other);
}

TEST(suspensions_and_resumptions_are_not_counted) {
    struct worker worker = {0};
    start(&worker);
    GC_resume_thread(worker.thread);
    GC_suspend_thread(worker.thread);
    CHECK(stands_still(&worker));
    GC_suspend_thread(worker.thread);
    GC_resume_thread(worker.thread);
    CHECK(!GC_is_thread_suspended(worker.thread));
    wait_for_progress(&worker);
    finish(&worker);
}

TEST(collection_scans_a_suspended_thread_and_leaves_it_suspended) {
    struct worker worker = {.holds_batch = true};
    start(&worker);
    GC_suspend_thread(worker.thread);
    size_t steps = worker.steps;
    CHECK_ALL_STAY();
    churn(scaled(40 * MIB, 20 * KIB));
    CHECK_ALL_STAY();
    CHECK(stands_still(&worker) && worker.steps == steps && GC_is_thread_suspended(worker.thread));
    GC_resume_thread(worker.thread);
    wait_for_progress(&worker);
    CHECK_ALL_STAY();
    finish(&worker);
    CHECK_MOST_GO();
}

TEST(thread_suspended_while_allocating_holds_up_no_other) {
    struct worker worker = {.holds_batch = true, .allocates = true};
    start(&worker);
    for (size_t round = 0; round < scaled(30, 10); round++) {
        GC_suspend_thread(worker.thread);
        KEEP(GC_malloc(100 * KIB));
        CHECK_ALL_STAY();
        GC_resume_thread(worker.thread);
        wait_for_progress(&worker);
    }
    finish(&worker);
}

TEST(stopped_world_stands_still_until_it_is_started) {
    struct worker workers[WORKERS] = {{.allocates = true}};
    for (size_t i = 0; i < WORKERS; i++)
        start(&workers[i]);
    for (size_t round = 0; round < 2; round++) {
        GC_stop_world_external();
        for (size_t i = 0; i < WORKERS; i++)
            CHECK(stands_still(&workers[i]));
        GC_start_world_external();
        for (size_t i = 0; i < WORKERS; i++)
            wait_for_progress(&workers[i]);
        collect();
    }
    for (size_t i = 0; i < WORKERS; i++)
        finish(&workers[i]);
}

TEST(starting_the_world_leaves_a_suspended_thread_suspended) {
    struct worker worker = {0};
    start(&worker);
    GC_suspend_thread(worker.thread);
    GC_stop_world_external();
    GC_start_world_external();
    CHECK(GC_is_thread_suspended(worker.thread) && stands_still(&worker));
    GC_resume_thread(worker.thread);
    finish(&worker);
}

static struct worker reported[WORKERS];
static size_t suspensions[WORKERS], resumptions[WORKERS];

static void note_thread_event(GC_EventType event, void *thread) {
    size_t i = 0;
    while (thread != (void *)reported[i].thread)
        CHECK(++i < WORKERS);
    if (event == GC_EVENT_THREAD_SUSPENDED) {
        CHECK_EQ(suspensions[i]++, resumptions[i]);
    } else {
        CHECK_EQ(event, GC_EVENT_THREAD_UNSUSPENDED);
        CHECK_EQ(++resumptions[i], suspensions[i]);
    }
}

TEST(collection_reports_each_thread_that_it_stops_and_restarts) {
    for (size_t i = 0; i < WORKERS; i++)
        start(&reported[i]);
    CHECK(GC_get_on_thread_event() == NULL);
    GC_set_on_thread_event(note_thread_event);
    CHECK(GC_get_on_thread_event() == note_thread_event);
    collect();
    GC_set_on_thread_event(NULL);
    size_t stops = suspensions[0];
    CHECK_GE(stops, 1);
    collect();
    for (size_t i = 0; i < WORKERS; i++) {
        CHECK(suspensions[i] == stops && resumptions[i] == stops);
        finish(&reported[i]);
    }
}

/* The last case needs the C library's own functions, which register nothing. */
#undef pthread_create
#undef pthread_join

TEST(suspending_an_unregistered_thread_does_nothing) {
    struct worker worker = {0};
    CHECK_EQ(pthread_create(&worker.thread, NULL, work, &worker), 0);
    GC_suspend_thread(worker.thread);
    CHECK(!GC_is_thread_suspended(worker.thread));
    wait_for_progress(&worker);
    GC_resume_thread(worker.thread);
    worker.done = true;
    CHECK_EQ(pthread_join(worker.thread, NULL), 0);
}
