/* Thread-locals of an opened library are roots even when the loader puts them in static space.
 *
 * It does so for the initial-exec model and for TLS descriptors. Such code never calls
 * __tls_get_addr, so the vector of a thread that is older than the library doesn't list them. */
#include "workers.h"

#include <dlfcn.h>

enum { OBJECT_SIZE = 48 };

#define INITIAL_EXEC "libinitial_exec.so"
#define TLS_DESCRIPTOR "libtls_descriptor.so"

static void *library;
static void **(*thread_slot)(void);

static void open_library(const char *name) {
    library = dlopen(library_path(name), RTLD_NOW);
    CHECK(library != NULL);
    thread_slot = (void **(*)(void))dlsym(library, "thread_slot");
    CHECK(thread_slot != NULL);
}

/* The object must outlive a collection by this thread and one by another. Its end, once the slot
 * is cleared, shows that nothing else kept it. */
static void *hold(void *unused) {
    hidden object = new_hidden(OBJECT_SIZE);
    store_revealed(thread_slot(), object, 0);
    collect();
    CHECK(is_intact(object, OBJECT_SIZE));

    scrub();
    wait_for_release();
    CHECK(is_intact(object, OBJECT_SIZE));

    *thread_slot() = NULL;
    collect();
    CHECK(is_reclaimed(object));
    return unused;
}

static void *collect_for_holder(void *unused) {
    collect_and_release();
    return unused;
}

static void hold_on_main_thread(const char *name) {
    open_library(name);
    pthread_t collector = start_thread(collect_for_holder, NULL);
    hold(NULL);
    join_thread(collector);
    CHECK_EQ(dlclose(library), 0);
}

static atomic_bool holder_runs, library_is_open;

static void *hold_once_library_is_open(void *unused) {
    holder_runs = true;
    while (!library_is_open)
        doze();
    return hold(unused);
}

static void hold_on_older_thread(const char *name) {
    pthread_t holder = start_thread(hold_once_library_is_open, NULL);
    while (!holder_runs)
        doze();
    open_library(name);
    library_is_open = true;
    collect_and_release();
    join_thread(holder);
    CHECK_EQ(dlclose(library), 0);
}

static void hold_on_newer_thread(const char *name) {
    open_library(name);
    pthread_t holder = start_thread(hold, NULL);
    collect_and_release();
    join_thread(holder);
    CHECK_EQ(dlclose(library), 0);
}

TEST(initial_exec_local_of_main_thread_is_a_root) {
    hold_on_main_thread(INITIAL_EXEC);
}

TEST(initial_exec_local_of_thread_older_than_library_is_a_root) {
    hold_on_older_thread(INITIAL_EXEC);
}

TEST(initial_exec_local_of_thread_newer_than_library_is_a_root) {
    hold_on_newer_thread(INITIAL_EXEC);
}

TEST(descriptor_local_of_main_thread_is_a_root) {
    hold_on_main_thread(TLS_DESCRIPTOR);
}

TEST(descriptor_local_of_thread_older_than_library_is_a_root) {
    hold_on_older_thread(TLS_DESCRIPTOR);
}

TEST(descriptor_local_of_thread_newer_than_library_is_a_root) {
    hold_on_newer_thread(TLS_DESCRIPTOR);
}
