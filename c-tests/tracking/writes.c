/* However a pointer gets into an old object, and whatever that object is, the write is seen. */
#include "../threads/fiber.h"
#include "../threads/workers.h"
#include "scene.h"

#include <semaphore.h>
#include <sys/mman.h>

/* ---- Ways to write ---- */

static void perform_with(void (*write)(void **place, void *token)) {
    struct script small = small_holders, large = large_holder;
    small.write = large.write = write;
    perform(small);
    perform(large);
}

TEST_IN_EACH_MODE(plain_store_is_seen) {
    perform_with(NULL);
}

MODE_TEST(plain_store_is_seen_forked_and_killed, FORKED | KILLED, plain_store_is_seen)

static void write_by_memcpy(void **place, void *token) {
    void *(*volatile copy)(void *, const void *, size_t) = memcpy;
    copy(place, &token, sizeof token);
}

TEST_IN_EACH_MODE(memcpy_is_seen) {
    perform_with(write_by_memcpy);
}

TEST_IN_EACH_MODE(write_by_the_kernel_is_seen) {
    perform_with(write_by_read);
}

static struct {
    sem_t asked, done;
    void **place, *token;
} errand;

static void wait_on(sem_t *semaphore) {
    while (sem_wait(semaphore) != 0)
        CHECK_EQ(errno, EINTR);
}

static void *run_errands(void *unused) {
    for (wait_on(&errand.asked); errand.place; wait_on(&errand.asked)) {
        *errand.place = errand.token;
        errand.place = errand.token = NULL;
        sem_post(&errand.done);
    }
    return unused;
}

static void write_from_other_thread(void **place, void *token) {
    errand.place = place;
    errand.token = token;
    sem_post(&errand.asked);
    wait_on(&errand.done);
}

/* The writer never joins the heap, so only the kernel knows what it did. */
TEST_IN_EACH_MODE(store_by_another_thread_is_seen) {
    sem_init(&errand.asked, 0, 0);
    sem_init(&errand.done, 0, 0);
    pthread_t writer = start_plain_thread(run_errands, NULL);
    struct script script = small_holders;
    script.write = write_from_other_thread;
    perform(script);
    sem_post(&errand.asked);
    join_plain_thread(writer);
}

static void *play_own_scene(void *script) {
    play(new_scene(*(struct script *)script), 12);
    return NULL;
}

TEST_IN_EACH_MODE(stores_by_threads_that_run_at_once_are_seen) {
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(play_own_scene, (void *)(i % 2 ? &small_holders : &large_holder));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_thread(threads[i]);
}

static void *page_of(void **place) {
    return (void *)((uintptr_t)place & ~(PAGE_BYTES - 1));
}

/* To discard a page discards its write protection, too. */
static void write_to_discarded_page(void **place, void *token) {
    void *contents[PAGE_BYTES / sizeof(void *)];
    memcpy(contents, page_of(place), PAGE_BYTES);
    CHECK_EQ(madvise(page_of(place), PAGE_BYTES, MADV_DONTNEED), 0);
    memcpy(page_of(place), contents, PAGE_BYTES);
    *place = token;
}

static void *allocate_whole_pages(size_t size) {
    return gc_aligned_alloc(PAGE_BYTES, size);
}

static void perform_on_whole_pages(void (*write)(void **place, void *token)) {
    struct script script = large_holder;
    script.allocate = allocate_whole_pages;
    script.write = write;
    perform(script);
}

TEST_IN_EACH_MODE(store_after_madvise_dontneed_is_seen) {
    perform_on_whole_pages(write_to_discarded_page);
}

static void write_and_reprotect(void **place, void *token) {
    *place = token;
    CHECK_EQ(mprotect(page_of(place), PAGE_BYTES, PROT_READ), 0);
    CHECK_EQ(mprotect(page_of(place), PAGE_BYTES, PROT_READ | PROT_WRITE), 0);
}

TEST_IN_EACH_MODE(store_before_mprotect_is_seen) {
    perform_on_whole_pages(write_and_reprotect);
}

/* ---- Kinds of holder ---- */

TEST_IN_EACH_MODE(store_into_object_that_straddles_pages_is_seen) {
    const size_t sizes[] = {1200, 5000, 40000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        play(
            new_scene((struct script){.holder_count = 2 * MIB / sizes[i], .holder_size = sizes[i]}),
            4);
}

static void *allocate_beside_garbage(size_t size) {
    KEEP(gc_malloc(size));
    return gc_malloc(size);
}

TEST_IN_EACH_MODE(store_into_page_shared_with_young_objects_is_seen) {
    perform((struct script){.holder_count = 40000,
                            .holder_size = sizeof(struct token),
                            .allocate = allocate_beside_garbage});
}

TEST_IN_EACH_MODE(store_into_uncollectable_object_is_seen) {
    perform((struct script){
        .holder_count = 4000, .holder_size = 256, .allocate = gc_malloc_uncollectable});
}

static void perform_typed(void *(*allocate)(size_t), void **(*words_of)(void *)) {
    struct script script = {4000, 256, allocate, words_of, NULL, NULL};
    perform(script);
    script.holder_count = 8;
    script.holder_size = 128 * KIB;
    perform(script);
}

TEST_IN_EACH_MODE(store_into_self_contained_object_is_seen) {
    perform_typed(new_self_contained, self_contained_words);
}

TEST_IN_TRACKED_MODES(store_into_side_buffer_is_seen) {
    perform_typed(new_with_side_buffer, side_buffer_words);
}

/* These pages are neither present nor dirty when the object turns old. */
TEST_IN_EACH_MODE(first_store_into_untouched_page_is_seen) {
    enum { STORES = 6, WORDS_APART = 3 * MIB / sizeof(void *) };
    void **holder = gc_calloc(STORES * WORDS_APART, sizeof *holder);
    gc_collect();
    uint64_t serials[STORES];
    for (size_t i = 0; i < STORES; i++)
        serials[i] = store_new_token(&holder[i * WORDS_APART + 1000]);
    run_cycles(2);
    for (size_t i = 0; i < STORES; i++)
        check_token(holder[i * WORDS_APART + 1000], serials[i]);
}

/* More separate runs of dirty pages than one answer from the kernel is likely to hold. */
TEST_IN_EACH_MODE(stores_into_thousands_of_scattered_pages_are_seen) {
    enum { STORES = 5000, WORDS_APART = 2 * PAGE_BYTES / sizeof(void *) };
    static uint64_t serials[STORES];
    void **holder = gc_calloc(STORES * WORDS_APART, sizeof *holder);
    gc_collect();
    for (size_t i = 0; i < STORES; i++)
        serials[i] = store_new_token(&holder[i * WORDS_APART]);
    run_cycles(2);
    for (size_t i = 0; i < STORES; i++)
        check_token(holder[i * WORDS_APART], serials[i]);
}

static NOINLINE void grow_heap_and_drop_it(void) {
    void **objects = gc_calloc(32, sizeof *objects);
    for (size_t i = 0; i < 32; i++)
        objects[i] = memset(i % 2 ? gc_malloc(MIB) : gc_malloc_atomic(MIB), 0xff, MIB);
    run_cycles(1);
    memset(objects, 0, 32 * sizeof *objects);
    KEEP(objects);
}

TEST_IN_EACH_MODE(store_into_memory_that_was_released_and_reused_is_seen) {
    grow_heap_and_drop_it();
    for (int i = 0; i < 3; i++)
        collect();
    perform(small_holders);
}

/* ---- Holders that are freed and resized ---- */

static void perform_replacing(void *(*replace_holder)(void *holder, size_t size)) {
    perform((struct script){20000, 48, .replace_holder = replace_holder});
    perform((struct script){20, 64 * KIB, .replace_holder = replace_holder});
}

/* The next holder is likely to get the cell of this one, which was old and marked. */
static void *copy_and_free(void *holder, size_t size) {
    void *copy = memcpy(gc_malloc(size), holder, size);
    gc_free(holder);
    return copy;
}

TEST_IN_EACH_MODE(holder_in_cell_from_gc_free_is_scanned) {
    perform_replacing(copy_and_free);
}

MODE_TEST(holder_in_cell_from_gc_free_is_scanned_forked_and_killed, FORKED | KILLED,
          holder_in_cell_from_gc_free_is_scanned)

static void *grow_or_shrink(void *holder, size_t size) {
    size_t current = gc_size(holder);
    return gc_realloc(holder, current < 3 * size ? current + size / 2 : size);
}

TEST_IN_EACH_MODE(holder_from_gc_realloc_is_scanned) {
    perform_replacing(grow_or_shrink);
}

TEST_IN_EACH_MODE(store_into_part_added_by_gc_realloc_is_seen) {
    enum { STEPS = 400, WORDS_PER_STEP = 100 };
    static uint64_t serials[STEPS];
    void **holder = NULL;
    for (size_t step = 0; step < STEPS; step++) {
        holder = gc_realloc(holder, (step + 1) * WORDS_PER_STEP * sizeof *holder);
        serials[step] = store_new_token(&holder[step * WORDS_PER_STEP]);
        if (step % 100 == 99)
            run_cycles(1);
    }
    for (size_t step = 0; step < STEPS; step++)
        check_token(holder[step * WORDS_PER_STEP], serials[step]);
}
