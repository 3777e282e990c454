/* Bad input gets a clear answer and changes nothing. options.c has the bad options. */
#include "test.h"

enum { SIZE = 48 };

/* Volatile, so that the compiler doesn't reject the calls by their size attributes. */
static const volatile size_t impossible_sizes[] = {
    SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4 * KIB, SIZE_MAX / 2 + 1, SIZE_MAX / 2, (size_t)1 << 48,
};

static void check_heap_is_whole(void *survivor) {
    void *fresh = new_stamped(SIZE);
    collect();
    CHECK(is_intact(hide(survivor), SIZE));
    CHECK(is_intact(hide(fresh), SIZE));
}

TEST(impossible_size_gives_enomem) {
    void *survivor = new_stamped(SIZE);
    gc_type type = gc_register_type("leaf", NULL, NULL, 0);
    for (size_t i = 0; i < COUNT_OF(impossible_sizes); i++) {
        size_t size = impossible_sizes[i];
        CHECK_FAILS(gc_malloc(size), NULL, ENOMEM);
        CHECK_FAILS(gc_malloc_atomic(size), NULL, ENOMEM);
        CHECK_FAILS(gc_malloc_uncollectable(size), NULL, ENOMEM);
        CHECK_FAILS(gc_malloc_typed(type, size), NULL, ENOMEM);
        CHECK_FAILS(gc_calloc(1, size), NULL, ENOMEM);
        CHECK_FAILS(gc_aligned_alloc(4 * KIB, size), NULL, ENOMEM);
        CHECK_FAILS(gc_realloc(survivor, size), NULL, ENOMEM);
    }
    check_heap_is_whole(survivor);
}

TEST(calloc_that_overflows_gives_enomem) {
    volatile size_t half_the_bits = (size_t)1 << 32;
    CHECK_FAILS(gc_calloc(half_the_bits, half_the_bits), NULL, ENOMEM);
    CHECK_FAILS(gc_calloc(SIZE_MAX / 16 + half_the_bits, 16), NULL, ENOMEM);
}

TEST(no_memory_gives_enomem_only_after_a_collection, .options = "max_heap=4M") {
    void *survivor = new_stamped(SIZE), *hog = gc_malloc_atomic(3 * MIB);
    CHECK(hog != NULL);
    uint64_t collections = gc_stat(GC_STAT_COLLECTIONS);
    CHECK_FAILS(gc_malloc(2 * MIB), NULL, ENOMEM);
    CHECK(gc_stat(GC_STAT_COLLECTIONS) > collections);
    CHECK_FAILS(gc_realloc(survivor, 2 * MIB), NULL, ENOMEM);
    gc_free(hog);
    CHECK(gc_malloc(2 * MIB) != NULL);
    check_heap_is_whole(survivor);
}

TEST(size_zero_gives_a_unique_object) {
    void *objects[] = {
        gc_malloc(0),    gc_malloc(0),    gc_malloc_atomic(0), gc_malloc_uncollectable(0),
        gc_calloc(0, 8), gc_calloc(8, 0), gc_realloc(NULL, 0), gc_aligned_alloc(64, 0),
    };
    CHECK_EQ(count_live(), COUNT_OF(objects));
    for (size_t i = 0; i < COUNT_OF(objects); i++) {
        CHECK(objects[i] != NULL && gc_base(objects[i]) == objects[i]);
        for (size_t j = 0; j < i; j++)
            CHECK(hide(objects[i]) != hide(objects[j]));
    }
}

TEST(realloc_to_size_zero_gives_an_object) {
    void *object = gc_realloc(gc_malloc(SIZE), 0);
    CHECK(object != NULL && gc_base(object) == object);
}

TEST(alignment_that_is_no_power_of_two_gives_einval) {
    static const volatile size_t alignments[] = {0, 3, 24, SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(alignments); i++)
        CHECK_FAILS(gc_aligned_alloc(alignments[i], SIZE), NULL, EINVAL);
}

#define CHECK_NEEDS_REGION(call)                                                                   \
    do {                                                                                           \
        capture_stderr();                                                                          \
        CHECK_FAILS(call, NULL, EINVAL);                                                           \
        CHECK_MESSAGE("gc_begin");                                                                 \
    } while (0)

static void check_allocation_needs_region(void) {
    gc_type type = gc_register_type("leaf", NULL, NULL, 0);
    CHECK_NEEDS_REGION(gc_malloc(SIZE));
    CHECK_NEEDS_REGION(gc_malloc(MIB));
    CHECK_NEEDS_REGION(gc_malloc_atomic(SIZE));
    CHECK_NEEDS_REGION(gc_malloc_uncollectable(SIZE));
    CHECK_NEEDS_REGION(gc_malloc_typed(type, SIZE));
    CHECK_NEEDS_REGION(gc_calloc(1, SIZE));
    CHECK_NEEDS_REGION(gc_realloc(NULL, SIZE));
    CHECK_NEEDS_REGION(gc_aligned_alloc(64, SIZE));
    CHECK_NEEDS_REGION(gc_strdup("text"));
}

TEST(allocation_before_any_region_names_gc_begin, .no_region = true) {
    check_allocation_needs_region();
}

/* The thread's cursor must not outlive the region. */
TEST(allocation_after_the_last_end_names_gc_begin, .no_region = true) {
    gc_begin();
    make_garbage(1, SIZE);
    KEEP(gc_malloc_atomic(SIZE));
    gc_end();
    check_allocation_needs_region();
}

TEST(queries_and_collection_without_a_region_do_nothing, .no_region = true) {
    int local = 0;
    gc_collect();
    CHECK(gc_base(&local) == NULL);
    CHECK_EQ(gc_size(&local), 0);
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 0);
}

TEST(unmatched_end_is_reported_and_changes_nothing, .no_region = true) {
    for (int round = 0; round < 2; round++) {
        capture_stderr();
        gc_end();
        CHECK_MESSAGE("gc_end", "gc_begin");
        gc_begin();
        check_heap_is_whole(new_stamped(SIZE));
        gc_end();
    }
}

TEST(unmatched_enable_leaves_collection_on, .options = "stress=1") {
    gc_enable();
    make_garbage(3, SIZE);
    collect();
    CHECK(gc_stat(GC_STAT_COLLECTIONS) > 1);
}

TEST(free_of_null_is_ignored) {
    capture_stderr();
    gc_free(NULL);
    CHECK(*captured_stderr() == '\0');
}

static void check_is_refused(void *pointer, const char *cause) {
    capture_stderr();
    gc_free(pointer);
    CHECK_MESSAGE("gc_free", cause);
    capture_stderr();
    CHECK_FAILS(gc_realloc(pointer, 2 * SIZE), NULL, EINVAL);
    CHECK_MESSAGE("gc_realloc", cause);
}

TEST(foreign_pointer_is_refused) {
    char local[SIZE];
    void *survivor = new_stamped(SIZE), *from_malloc = stamp(malloc(SIZE), SIZE);
    check_is_refused(stamp(local, SIZE), "foreign");
    check_is_refused(from_malloc, "foreign");
    check_is_refused((void *)16, "foreign");
    CHECK(has_stamp(local, SIZE) && has_stamp(from_malloc, SIZE));
    free(from_malloc);
    check_heap_is_whole(survivor);
}

TEST(interior_pointer_is_refused) {
    for (size_t size = SIZE; size < MIB; size *= 16) {
        char *object = new_stamped(size);
        check_is_refused(object + 1, "interior");
        check_is_refused(object + size - 16, "interior");
        collect();
        CHECK(is_intact(hide(object), size));
    }
}

TEST(freed_pointer_is_refused) {
    void *survivor = new_stamped(SIZE);
    for (size_t size = SIZE; size < MIB; size *= 16) {
        void *object = gc_malloc(size);
        gc_free(object);
        check_is_refused(object, "freed");

        /* A second free that got through would hand the cell out twice. */
        void *first = gc_malloc(size), *second = gc_malloc(size);
        CHECK(hide(first) != hide(second));
    }
    check_heap_is_whole(survivor);
}

TEST(collected_pointer_is_refused) {
    void *survivor = new_stamped(SIZE);
    hidden object = new_hidden(SIZE);
    collect();
    check_is_refused(reveal(object), "freed");
    check_heap_is_whole(survivor);
}

TEST(unknown_statistic_reads_as_zero) {
    CHECK_EQ(gc_stat((gc_stat_id)1000), 0);
}
