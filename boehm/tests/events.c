/* Heap growth, the choice of static roots, executable pages and shutdown. */
#include "support.h"

#include <dlfcn.h>
#include <stdatomic.h>

static atomic_size_t resizes, reported_bytes;

static void note_resize(GC_word bytes) {
    resizes++;
    reported_bytes = bytes;
}

TEST(heap_growth_is_reported_with_the_new_size) {
    CHECK(GC_get_on_heap_resize() == NULL);
    GC_set_on_heap_resize(note_resize);
    CHECK(GC_get_on_heap_resize() == note_resize);
    void *large = GC_malloc_atomic(64 * MIB);
    CHECK_GE(reported_bytes, 64 * MIB);
    CHECK_LE(reported_bytes, GC_get_heap_size() + GC_get_unmapped_bytes());

    GC_set_on_heap_resize(NULL);
    resizes = 0;
    KEEP(GC_malloc_atomic(128 * MIB));
    CHECK_EQ(resizes, 0);
    KEEP(large);
}

TEST(growth_by_small_objects_is_reported) {
    GC_set_on_heap_resize(note_resize);
    GC_disable();
    churn(32 * MIB);
    CHECK_GE(reported_bytes, 30 * MIB);
}

TEST(expanding_the_heap_is_reported_through_the_variable_too) {
    GC_on_heap_resize = note_resize;
    CHECK(GC_get_on_heap_resize() == note_resize);
    CHECK(GC_expand_hp(64 * MIB));
    CHECK_GE(reported_bytes, 64 * MIB);
}

/* A variable in the data of a shared library. Naming it would copy it into the program's own. */
static void ***library_slot;
static atomic_bool library_is_scanned, library_was_offered;

static void find_library_slot(void) {
    library_slot = dlsym(dlopen("libc.so.6", RTLD_NOW), "optarg");
    CHECK(library_slot != NULL);
}

static void store_in_library(size_t index, void *object) {
    if (index == 0)
        *library_slot = GC_malloc(BATCH * sizeof(void *));
    (*library_slot)[index] = object;
}

static int filter_library(const char *name, void *start, size_t size) {
    if ((uintptr_t)library_slot - (uintptr_t)start >= size)
        return 1;
    CHECK_CONTAINS(name, "libc.so");
    library_was_offered = true;
    return library_is_scanned;
}

TEST(filter_decides_whether_a_library_is_scanned) {
    find_library_slot();
    library_is_scanned = true;
    GC_register_has_static_roots_callback(filter_library);
    hand_out_batch(store_in_library);
    CHECK_ALL_STAY();
    CHECK(library_was_offered);
    library_is_scanned = false;
    CHECK_MOST_GO();
}

TEST(removing_the_filter_brings_a_library_back) {
    find_library_slot();
    GC_register_has_static_roots_callback(filter_library);
    collect();
    GC_register_has_static_roots_callback(NULL);
    hand_out_batch(store_in_library);
    CHECK_ALL_STAY();
}

TEST(library_data_is_a_temporary_root_and_an_added_range_is_not) {
    find_library_slot();
    void **added = calloc(BATCH, sizeof(void *));
    GC_add_roots(added, added + BATCH);
    collect();
    CHECK(GC_is_tmp_root(library_slot));
    CHECK(!GC_is_tmp_root(added) && !GC_is_tmp_root(&added));
    CHECK(!GC_is_tmp_root(GC_malloc(OBJECT_BYTES)));
}

static void *volatile globals[BATCH];

static void store_in_globals(size_t index, void *object) {
    globals[index] = object;
}

TEST(clearing_the_exclusions_makes_their_ranges_roots_again) {
    GC_exclude_static_roots((void *)globals, (void *)(globals + BATCH));
    hand_out_batch(store_in_globals);
    CHECK_MOST_GO();
    GC_clear_exclusion_table();
    /* libgc crashes if it collects while the table is empty. */
    static void *unrelated[2];
    GC_exclude_static_roots(unrelated, unrelated + COUNT_OF(unrelated));
    hand_out_batch(store_in_globals);
    CHECK_ALL_STAY();
}

static void check_code_runs_in(void *object) {
#if defined(__x86_64__)
    static const uint8_t return_42[] = {0xb8, 42, 0, 0, 0, 0xc3};
#elif defined(__aarch64__)
    static const uint32_t return_42[] = {0x52800540, 0xd65f03c0};
#endif
    memcpy(object, return_42, sizeof return_42);
    __builtin___clear_cache(object, (char *)object + sizeof return_42);
    CHECK_EQ(((int (*)(void))object)(), 42);
}

TEST(code_runs_in_objects_when_pages_are_executable, .no_region = true) {
    GC_set_pages_executable(7);
    GC_INIT();
    CHECK(GC_get_pages_executable());
    for (size_t round = 0; round < 3; round++) {
        check_code_runs_in(GC_malloc(OBJECT_BYTES));
        check_code_runs_in(GC_malloc_atomic(OBJECT_BYTES));
        check_code_runs_in(GC_malloc_uncollectable(OBJECT_BYTES));
        check_code_runs_in(GC_malloc_atomic(16 * MIB));
        scrub();
        GC_gcollect_and_unmap();
        GC_gcollect_and_unmap();
    }
}

TEST(executable_pages_can_be_declined, .no_region = true) {
    GC_set_pages_executable(1);
    GC_set_pages_executable(0);
    GC_INIT();
    CHECK(!GC_get_pages_executable());
}

TEST(shutting_down_twice_is_harmless, .no_region = true) {
    GC_INIT();
    churn(20 * KIB);
    CHECK(GC_is_init_called());
    GC_deinit();
    GC_deinit();
    CHECK(!GC_is_init_called());
}

/* The headers rule this out and the real libgc crashes, so the case is not run under "blocks". */
TEST(collector_starts_again_after_a_shutdown, .only = "list verify stress tracking",
     .no_region = true) {
    GC_INIT();
    churn(20 * KIB);
    GC_deinit();
    GC_INIT();
    CHECK(GC_is_init_called());
    hand_out_batch(store_in_globals);
    CHECK_ALL_STAY();
    for (size_t i = 0; i < BATCH; i++)
        globals[i] = NULL;
    CHECK_MOST_GO();
}
