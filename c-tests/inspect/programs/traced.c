/* Collects in the ways that its arguments name, for timeline.sh. */
#include "gc.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { KEPT = 100000 };

void *kept[KEPT];

static void *collect(void *unused) {
    gc_collect();
    return unused;
}

static void collect_on_thread(void) {
    pthread_t thread;
    gc_thread_create(&thread, NULL, collect, NULL);
    gc_thread_join(thread, NULL);
}

static void allocate(void) {
    for (size_t i = 0; i < KEPT || gc_stat(GC_STAT_COLLECTIONS) < 5; i++)
        kept[i % KEPT] = gc_malloc(32);
}

static void collect_in_child(void) {
    if (fork() == 0) {
        gc_collect();
        gc_end();
        gc_begin();
        gc_collect();
        _exit(0);
    }
    wait(NULL);
}

static void close_descriptors(void) {
    for (int number = 3; number < 64; number++)
        close(number);
}

static void leave_folder(void) {
    if (chdir("/") != 0)
        abort();
}

static void fill_disk(void) {
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){4000, 4000});
    for (int i = 0; i < 20; i++)
        gc_collect();
}

static void die(void) {
    raise(SIGKILL);
}

static const struct {
    const char *name;
    void (*run)(void);
} steps[] = {
    {"begin", gc_begin},           {"end", gc_end},        {"collect", gc_collect},
    {"thread", collect_on_thread}, {"allocate", allocate}, {"fork", collect_in_child},
    {"close", close_descriptors},  {"fill", fill_disk},    {"die", die},
    {"leave", leave_folder},
};

int main(int count, char **names) {
    for (int i = 1; i < count; i++)
        for (size_t j = 0; j < sizeof steps / sizeof *steps; j++)
            if (strcmp(names[i], steps[j].name) == 0)
                steps[j].run();
    printf("%lu collections\n", gc_stat(GC_STAT_COLLECTIONS));
    return 0;
}
