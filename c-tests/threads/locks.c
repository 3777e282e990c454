/* A thread can be stopped while it holds a lock of the loader, of malloc or of stdio. A collector
 * that wanted the same lock during the pause would hang these cases. */
#include "workers.h"

#include <dlfcn.h>
#include <link.h>
#include <malloc.h>

enum { LIST_LENGTH = 3 };

static void collect_while_threads_run(void (*task)(void)) {
    struct crew *crew = start_crew(2, task);
    for (size_t i = 0; i < scaled(50, 10); i++) {
        churn();
        collect_and_doze();
    }
    stop_crew(crew);
}

static void open_use_and_close_library(void) {
    void *library = dlopen(library_path("libthread_slots.so"), RTLD_NOW);
    CHECK(library != NULL);
    void **(*thread_slot)(void) = (void **(*)(void))dlsym(library, "thread_slot");
    *thread_slot() = new_list(LIST_LENGTH);
    scrub();
    new_list(LIST_LENGTH);
    check_list(*thread_slot(), LIST_LENGTH);
    CHECK_EQ(dlclose(library), 0);
    /* With both threads out of it now and then, the library really gets unmapped. */
    doze();
}

TEST(dlopen_and_dlclose_run_beside_collections) {
    collect_while_threads_run(open_use_and_close_library);
}

static int use_heap_for_library(struct dl_phdr_info *library, size_t size, void *unused) {
    (void)library, (void)size, (void)unused;
    hold_object_during(check_collection_frees_garbage);
    return 0;
}

/* The callback holds the loader's lock, so this is safe only while no other thread collects. */
TEST(dl_iterate_phdr_callback_of_lone_thread_may_collect) {
    dl_iterate_phdr(use_heap_for_library, NULL);
}

static void use_malloc(void) {
    /* These are too large for malloc's per-thread cache, so each call takes the arena's lock. */
    void *volatile blocks[32];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        CHECK((blocks[i] = malloc(2 * KIB + 100 * i)) != NULL);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
}

TEST(malloc_runs_beside_collections) {
    mallopt(M_ARENA_MAX, 1);
    collect_while_threads_run(use_malloc);
}

static void print_to_stderr(void) {
    flockfile(stderr);
    CHECK_GE(fprintf(stderr, "%s %f\n", gc_strdup("collected text"), 0.5), 0);
    funlockfile(stderr);
}

TEST(printf_runs_beside_logged_collections) {
    CHECK(freopen("/dev/null", "w", stderr) != NULL);
    set_options("log=on");
    collect_while_threads_run(print_to_stderr);
}
