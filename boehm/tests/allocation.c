/* Allocation, reallocation, freeing, and questions about objects. */
#include "support.h"

static const size_t sizes[] = {0, 1, 15, 16, 17, 64, 400, 2048, 5000, 70000, 3 * MIB};
static void **volatile holder;

static void store_in_holder(size_t index, void *object) {
    holder[index] = object;
}

TEST(objects_are_zeroed_aligned_and_large_enough) {
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            char *object = GC_malloc(sizes[i]);
            CHECK_EQ((uintptr_t)object % 16, 0);
            CHECK_GE(GC_size(object), sizes[i]);
            CHECK(is_zeroed(object, sizes[i]));
            memset(object, 0xff, sizes[i]);
        }
        collect();
    }
}

TEST(first_allocation_starts_the_collector, .no_region = true) {
    CHECK(!GC_is_init_called());
    holder = GC_malloc(BATCH * sizeof(void *));
    CHECK(GC_is_init_called());
    hand_out_batch(store_in_holder);
    CHECK_ALL_STAY();
}

TEST(queries_before_the_start_see_an_empty_heap, .no_region = true) {
    CHECK(GC_base(stdout) == NULL);
    CHECK_EQ(GC_get_heap_size(), 0);
    CHECK_EQ(GC_get_gc_no(), 0);
    GC_free(NULL);
}

TEST(base_finds_the_start_of_an_object) {
    for (size_t i = 1; i < COUNT_OF(sizes); i++) {
        char *object = GC_malloc_atomic(sizes[i]);
        CHECK(GC_base(object + sizes[i] - 1) == object);
        CHECK(GC_is_heap_ptr(object));
        CHECK((void *)object >= GC_least_plausible_heap_addr);
        CHECK((void *)object <= GC_greatest_plausible_heap_addr);
    }
    void *foreign = calloc(1, 16);
    CHECK(GC_base(foreign) == NULL && GC_base(NULL) == NULL);
    CHECK(!GC_is_heap_ptr(foreign));
}

TEST(atomic_objects_are_not_scanned) {
    holder = GC_malloc_atomic(BATCH * sizeof(void *));
    hand_out_batch(store_in_holder);
    CHECK_MOST_GO();
}

TEST(ignore_off_page_variants_keep_their_kind) {
    holder = GC_malloc_ignore_off_page(MIB);
    hand_out_batch(store_in_holder);
    CHECK_ALL_STAY();
    holder = GC_malloc_atomic_ignore_off_page(MIB);
    hand_out_batch(store_in_holder);
    CHECK_MOST_GO();
}

static hidden hidden_holder;

static void store_in_hidden_holder(size_t index, void *object) {
    ((void **)reveal(hidden_holder))[index] = object;
}

TEST(uncollectable_object_is_a_root_until_freed) {
    hidden_holder = hide(GC_malloc_uncollectable(BATCH * sizeof(void *)));
    hand_out_batch(store_in_hidden_holder);
    CHECK_ALL_STAY();
    GC_free(reveal(hidden_holder));
    CHECK_MOST_GO();
}

static void drop_atomic_uncollectable(size_t index) {
    (void)index;
    watch(GC_malloc_atomic_uncollectable(OBJECT_BYTES));
}

TEST(atomic_uncollectable_object_stays_but_is_not_scanned) {
    repeat_for_batch(drop_atomic_uncollectable);
    CHECK_ALL_STAY();
    holder = GC_malloc_atomic_uncollectable(BATCH * sizeof(void *));
    hand_out_batch(store_in_holder);
    CHECK_MOST_GO();
}

TEST(realloc_keeps_contents_and_zeroes_growth) {
    char *object = GC_realloc(NULL, 1);
    for (size_t size = 1; size < MIB; size *= 3) {
        memset(object, 'x', size);
        object = GC_realloc(object, size * 3);
        CHECK(object[0] == 'x' && object[size - 1] == 'x');
        CHECK(is_zeroed(object + size, size * 2));
    }
    CHECK(GC_realloc(object, 0) == NULL);
}

TEST(realloc_zeroes_what_a_shrink_cut_off) {
    char *object = memset(GC_malloc(100), 'x', 100);
    object = GC_realloc(GC_realloc(object, 70), 100);
    CHECK(object[69] == 'x' && is_zeroed(object + 70, 30));
}

TEST(realloc_keeps_the_kind) {
    holder = GC_realloc(GC_malloc_atomic(8), BATCH * sizeof(void *));
    hand_out_batch(store_in_holder);
    CHECK_MOST_GO();
    hidden_holder = hide(GC_realloc(GC_malloc_uncollectable(8), BATCH * sizeof(void *)));
    hand_out_batch(store_in_hidden_holder);
    CHECK_ALL_STAY();
}

TEST(freed_memory_is_reused_without_a_collection, .skip = SLOW) {
    GC_disable();
    for (size_t i = 0; i < 200000; i++) {
        GC_free(GC_malloc(1000));
        GC_free(GC_malloc_uncollectable(1000));
    }
    CHECK_LE(GC_get_heap_size(), 32 * MIB);
}

TEST(aligned_objects_are_aligned_and_stay) {
    static void *volatile kept;
    for (size_t alignment = 8; alignment <= 4096; alignment *= 2) {
        kept = stamp(GC_memalign(alignment, 100), 100);
        CHECK_EQ((uintptr_t)kept % alignment, 0);
        collect();
        make_garbage(20, 100);
        CHECK(has_stamp(kept, 100));
    }
    void *object = NULL;
    CHECK_EQ(GC_posix_memalign(&object, 256, 10), 0);
    CHECK(object != NULL && (uintptr_t)object % 256 == 0);
    CHECK_EQ(GC_posix_memalign(&object, 24, 10), EINVAL);
    CHECK_EQ(GC_posix_memalign(&object, 4, 10), EINVAL);
}

TEST(strings_are_copied) {
    CHECK_EQ(strcmp(GC_strdup("tide"), "tide"), 0);
    CHECK_EQ(strcmp(GC_strndup("tidemark", 4), "tide"), 0);
    CHECK_EQ(strcmp(GC_strndup("tide", 100), "tide"), 0);
    CHECK(GC_strdup(NULL) == NULL);
}

static size_t refused_size;

static void *note_refusal(size_t size) {
    refused_size = size;
    return &refused_size;
}

TEST(impossible_size_goes_to_the_out_of_memory_handler) {
    volatile size_t impossible = SIZE_MAX / 4;
    GC_set_warn_proc(GC_ignore_warn_proc);
    CHECK(GC_malloc(impossible) == NULL);
    CHECK(GC_malloc_atomic(impossible * 4 + 3) == NULL);
    GC_set_oom_fn(note_refusal);
    CHECK(GC_get_oom_fn() == note_refusal);
    KEEP(GC_malloc(impossible));
    CHECK_EQ(refused_size, impossible);
}

TEST(failed_realloc_leaves_the_object) {
    GC_set_warn_proc(GC_ignore_warn_proc);
    void *volatile object = new_stamped(OBJECT_BYTES);
    CHECK(GC_realloc(object, SIZE_MAX / 4) == NULL);
    make_garbage(20, OBJECT_BYTES);
    CHECK(has_stamp(object, OBJECT_BYTES));
}
