/* On one processor under SCHED_FIFO, a thread runs only while all of higher priority sleep. */
#include "../threads/workers.h"
#include "../tracking/cycles.h"

#include <sched.h>

enum { LOW = 1, HIGH = 2, TIMEOUT_SECONDS = 30, WIDTH = 200000, OBJECT_SIZE = 32, ROUNDS = 20 };

#define REAL_TIME_TEST(name, ...)                                                                  \
    TEST(name, .only = "blocks tracking", .timeout = TIMEOUT_SECONDS, __VA_ARGS__)

/* Threads that start later inherit both settings. */
static void run_at(int priority) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){priority}) != 0)
        skip_case("real-time priorities aren't allowed here");
}

static void *hold_object(void *unused) {
    hold_object_during(wait_for_release);
    return unused;
}

REAL_TIME_TEST(collection_lets_a_lower_thread_wake) {
    run_at(LOW);
    pthread_t thread = start_thread(hold_object, NULL);
    await(READY);
    run_at(HIGH);
    collect_and_release();
    join_thread(thread);
}

static void use_lock(void) {
    gc_free(gc_malloc_atomic(64 * KIB));
    doze();
}

static void sleep_under_the_lock(void *object) {
    (void)object;
    doze();
}

REAL_TIME_TEST(collection_makes_way_for_a_lower_thread) {
    gc_type sleepy = gc_register_type("sleepy", NULL, sleep_under_the_lock, 0);
    run_at(LOW);
    struct crew *crew = start_crew(1, use_lock);
    run_at(HIGH);
    for (int i = 0; i < ROUNDS; i++) {
        KEEP(gc_malloc_typed(sleepy, 8));
        collect();
    }
    stop_crew(crew);
}

/* A helper gets the processor only when the collecting thread sleeps, and loses it with its hands
 * full when that one wakes. */
static void trace_sleepily(void *object, gc_visitor *visitor) {
    static atomic_uint calls;
    if (calls++ % (WIDTH / 16) == 0)
        doze();
    gc_visit(visitor, *(void **)object);
}

REAL_TIME_TEST(collection_waits_for_a_lower_helper, .options = "markers=2") {
    gc_type type = gc_register_type("sleepy", trace_sleepily, NULL, GC_TYPE_SELF_CONTAINED);
    run_at(LOW);
    collect();
    run_at(HIGH);
    void ***table = gc_calloc(WIDTH, sizeof *table);
    for (size_t i = 0; i < WIDTH; i++) {
        table[i] = gc_malloc_typed(type, sizeof(void *));
        *table[i] = new_stamped(OBJECT_SIZE);
    }
    collect();
    for (size_t i = 0; i < WIDTH; i++)
        CHECK(is_intact(hide(*table[i]), OBJECT_SIZE));
}
