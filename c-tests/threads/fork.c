/* A process may fork at any moment, and both sides go on with a whole heap.
 *
 * AddressSanitizer's own allocator can be left locked in the child of a threaded process, and to
 * Memcheck everything that the vanished threads held is a leak. So they sit out the busy cases. */
#include "workers.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/mman.h>

enum { LIST_LENGTH = 50, OBJECT_SIZE = 48 };

static struct link *volatile inherited;

static void allocate_and_collect(void) {
    for (int i = 0; i < 2; i++) {
        churn();
        hold_object_during(gc_collect);
    }
    check_list(inherited, LIST_LENGTH);
}

static void use_heap_from_new_threads(void) {
    uint64_t collections = gc_stat(GC_STAT_COLLECTIONS);
    struct crew *crew = start_crew(2, churn);
    allocate_and_collect();
    stop_crew(crew);
    CHECK_GE(gc_stat(GC_STAT_COLLECTIONS), collections + 2);
}

static void fork_child(void) {
    CHECK_EQ(run_in_child(use_heap_from_new_threads), 0);
}

static void fork_while_threads_work(void) {
    inherited = new_list(LIST_LENGTH);
    struct crew *allocators = start_crew(2, churn), *collector = start_crew(1, collect_and_doze);
    for (size_t i = 0; i < scaled(8, 3); i++) {
        fork_child();
        allocate_and_collect();
    }
    stop_crew(allocators);
    stop_crew(collector);
}

TEST(fork_while_threads_allocate_and_collect, .skip = CHECKERS) {
    fork_while_threads_work();
}

TEST(fork_while_markers_run, .options = "markers=3", .skip = CHECKERS) {
    fork_while_threads_work();
}

/* Such a thread may be anywhere in a collection, or queueing for one with the loader's lock. */
TEST(fork_while_threads_compete_to_collect, .skip = CHECKERS) {
    inherited = new_list(LIST_LENGTH);
    struct crew *collectors = start_crew(3, collect_and_doze);
    for (size_t i = 0; i < scaled(100, 10); i++)
        CHECK_EQ(run_in_child(allocate_and_collect), 0);
    stop_crew(collectors);
}

/* `exit` needs a lock that `dlclose` takes too, and would call into a half-closed library. */
static void collect_and_leave(void) {
    allocate_and_collect();
    _exit(EXIT_SUCCESS);
}

static int doze_over_library(struct dl_phdr_info *library, size_t size, void *unused) {
    (void)library, (void)size, (void)unused;
    doze();
    return 0;
}

static void use_loader(void) {
    dl_iterate_phdr(doze_over_library, NULL);
    void *library = dlopen(library_path("libthread_slots.so"), RTLD_NOW);
    CHECK(library != NULL);
    CHECK_EQ(dlclose(library), 0);
    doze();
}

/* glibc alone would leave the loader's lock, which every pause takes, locked in the child. */
TEST(fork_while_a_thread_is_in_the_loader, .skip = SLOW) {
    inherited = new_list(LIST_LENGTH);
    struct crew *crew = start_crew(1, use_loader);
    for (int i = 0; i < 30; i++)
        CHECK_EQ(run_in_child(collect_and_leave), 0);
    stop_crew(crew);
}

static void open_library(void) {
    CHECK(dlopen(library_path("libthread_slots.so"), RTLD_NOW) != NULL);
}

TEST(earlier_atfork_handler_may_use_the_loader, .only = "blocks", .no_region = true) {
    CHECK_EQ(pthread_atfork(NULL, NULL, open_library), 0);
    gc_begin();
    inherited = new_list(LIST_LENGTH);
    CHECK_EQ(run_in_child(allocate_and_collect), 0);
    gc_end();
}

/* `dlclose` does this with the loader's lock held, just before it takes the library off the list.
 */
static int unmap_library_and_wait(struct dl_phdr_info *library, size_t size, void *unused) {
    (void)size, (void)unused;
    if (!strstr(library->dlpi_name, "libthread_slots"))
        return 0;
    size_t end = 0;
    for (int i = 0; i < library->dlpi_phnum; i++)
        if (library->dlpi_phdr[i].p_type == PT_LOAD)
            end = library->dlpi_phdr[i].p_vaddr + library->dlpi_phdr[i].p_memsz;
    CHECK_EQ(munmap((void *)library->dlpi_addr, end), 0);
    wait_for_release();
    return 1;
}

static void *half_close_library(void *unused) {
    dl_iterate_phdr(unmap_library_and_wait, NULL);
    return unused;
}

TEST(child_skips_a_library_that_was_half_closed, .only = "blocks") {
    inherited = new_list(LIST_LENGTH);
    open_library();
    start_plain_thread(half_close_library, NULL);
    await(READY);
    _exit(run_in_child(collect_and_leave) != 0);
}

static void *fork_from_thread(void *unused) {
    fork_child();
    return unused;
}

TEST(any_thread_may_fork, .skip = CHECKERS) {
    inherited = new_list(LIST_LENGTH);
    join_thread(start_thread(fork_from_thread, NULL));
    join_plain_thread(start_plain_thread(fork_from_thread, NULL));
    allocate_and_collect();
}

static hidden held_by_thread;

static void *hold_object(void *unused) {
    void *volatile object = new_stamped(OBJECT_SIZE);
    held_by_thread = hide(object);
    /* Allocating leaves the next cell's address in a register, and garbage may get that cell. */
    scrub();
    wait_for_release();
    CHECK(is_intact(hide(object), OBJECT_SIZE));
    return unused;
}

static void collect_and_end(void) {
    collect();
    CHECK(is_reclaimed(held_by_thread));
    gc_end();
}

TEST(threads_that_the_child_lacks_are_not_its_roots, .options = "markers=2", .skip = CHECKERS) {
    pthread_t thread = start_thread(hold_object, NULL);
    await(READY);
    collect();
    CHECK_EQ(run_in_child(collect_and_end), 0);
    collect_and_release();
    join_thread(thread);
}

static void use_heap_and_end(void) {
    use_heap_from_new_threads();
    gc_end();
}

TEST(child_of_single_thread_may_start_threads) {
    inherited = new_list(LIST_LENGTH);
    allocate_and_collect();
    CHECK_EQ(run_in_child(use_heap_and_end), 0);
    allocate_and_collect();
}
