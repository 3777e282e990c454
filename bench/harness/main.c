/* Usage: WORKLOAD [SCALE [THREADS]]
 * Runs the workload that it is linked with, and prints one line of JSON. */
#include "bench.h"
#include "settings.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { MAX_THREADS = 256, MS_PER_S = 1000, NS_PER_MS = 1000000 };

struct worker {
    pthread_t thread;
    uint64_t (*work)(size_t index, size_t thread_count);
    size_t index;
    uint64_t result;
};

static double scale = 1;
static size_t thread_count = 2;
static const struct setting *setting;
static struct collections in_start_up;
static uint64_t collection_ns;
static uint64_t idle_ns;

void fail(const char *reason) {
    fprintf(stderr, "bench: %s\n", reason);
    exit(EXIT_FAILURE);
}

size_t scaled(size_t count) {
    size_t result = (size_t)((double)count * scale);
    return result > 0 ? result : 1;
}

static void take_step(void (*step)(void)) {
    if (step)
        step();
}

void start_up_done(void) {
    take_step(setting->after_start_up);
    in_start_up = allocator_collections();
    stalls_resume();
}

void report_collection_ns(uint64_t duration_ns) {
    collection_ns = duration_ns;
}

void idle_ms(unsigned duration_ms) {
    struct timespec left = {duration_ms / MS_PER_S, duration_ms % MS_PER_S * NS_PER_MS};
    uint64_t start = now_ns();
    while (nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
    idle_ns += now_ns() - start;
}

static size_t resident_bytes(void) {
    close(STDIN_FILENO); /* A workload may leave no descriptor free. */
    FILE *statm = fopen("/proc/self/statm", "r");
    size_t pages;
    if (!statm || fscanf(statm, "%*s %zu", &pages) != 1)
        fail("cannot read /proc/self/statm");
    fclose(statm);
    return pages * (size_t)sysconf(_SC_PAGESIZE);
}

static void *run_worker(void *argument) {
    struct worker *worker = argument;
    worker->result = worker->work(worker->index, thread_count);
    stalls_finish();
    return NULL;
}

uint64_t run_threads(uint64_t (*work)(size_t index, size_t thread_count)) {
    static struct worker workers[MAX_THREADS];
    for (size_t i = 0; i < thread_count; i++) {
        workers[i] = (struct worker){.work = work, .index = i};
        if (THREAD_CREATE(&workers[i].thread, NULL, run_worker, &workers[i]) != 0)
            fail("cannot start a thread");
    }
    uint64_t sum = 0;
    for (size_t i = 0; i < thread_count; i++) {
        if (THREAD_JOIN(workers[i].thread, NULL) != 0)
            fail("cannot join a thread");
        sum += workers[i].result;
    }
    return sum;
}

int main(int argc, char **argv) {
    if (argc > 1)
        scale = strtod(argv[1], NULL);
    if (argc > 2)
        thread_count = strtoul(argv[2], NULL, 10);
    if (argc > 3 || !(scale > 0) || thread_count < 1 || thread_count > MAX_THREADS)
        fail("usage: WORKLOAD [SCALE [THREADS]]");

    setting = chosen_setting();
    take_step(setting->before_allocator);
    allocator_start();
    take_step(setting->before_start_up);
    uint64_t checksum = workload();
    stalls_finish();
    struct collections total = allocator_collections();
    size_t end_bytes = resident_bytes();
    take_step(setting->after_work);
    allocator_stop();

    printf("{\"checksum\": \"%016" PRIx64 "\", \"collection_ns\": %" PRIu64 ", ", checksum,
           collection_ns);
    printf("\"collections\": %lu, \"minor\": %lu, \"concurrent\": %lu, ",
           total.all - in_start_up.all, total.minor - in_start_up.minor,
           total.concurrent - in_start_up.concurrent);
    printf("\"idle_ns\": %" PRIu64 ", \"end_bytes\": %zu, ", idle_ns, end_bytes);
    stalls_print();
    printf("}\n");
    return EXIT_SUCCESS;
}
