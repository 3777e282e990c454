/* What the allocation calls promise about the memory that they return. */
#include "test.h"

enum { ALIGNMENT = 16 };

static void *volatile root;

static bool is_zero(const void *start, size_t size) {
    for (size_t i = 0; i < size; i++)
        if (((const char *)start)[i] != 0)
            return false;
    return true;
}

/* Every size at first, then ever larger steps. */
static size_t next_size(size_t size) {
    return size + 1 + size / scaled(64, 2);
}

static size_t largest_size(void) {
    return scaled(300 * KIB, 100 * KIB);
}

TEST(objects_are_aligned_and_zeroed_also_in_reused_memory) {
    for (int round = 0; round < 2; round++) {
        for (size_t size = 1; size < largest_size(); size = next_size(size)) {
            void *object = gc_malloc(size);
            CHECK_EQ((uintptr_t)object % ALIGNMENT, 0);
            CHECK_GE(gc_size(object), size);
            CHECK(is_zero(object, gc_size(object)));
            KEEP(memset(object, 0xff, gc_size(object)));
        }
        collect();
    }
}

TEST(usable_bytes_of_objects_never_overlap) {
    size_t count = scaled(5000, 150);
    void **objects = gc_calloc(count, sizeof *objects);
    struct rng rng = rng_new(0);
    for (size_t i = 0; i < 3 * count; i++) {
        size_t size = 1 + rng_below(&rng, (size_t)2 << rng_below(&rng, 14));
        void *object = rng_below(&rng, 2) ? gc_malloc(size) : gc_malloc_atomic(size);
        CHECK_EQ((uintptr_t)object % ALIGNMENT, 0);
        objects[i < count ? i : rng_below(&rng, count)] = stamp(object, gc_size(object));
    }
    for (size_t i = 0; i < count; i++)
        CHECK(has_stamp(objects[i], gc_size(objects[i])));
}

TEST(calloc_gives_count_times_size_zero_bytes) {
    void *array = gc_calloc(100, 24);
    CHECK_GE(gc_size(array), 2400);
    CHECK(is_zero(array, 2400));
}

TEST(aligned_alloc_honours_every_power_of_two) {
    static const size_t sizes[] = {1, 100, 5000, 70000};
    for (size_t alignment = sizeof(void *); alignment <= 2 * MIB; alignment *= 2) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            void *object = gc_aligned_alloc(alignment, sizes[i]);
            CHECK(object != NULL && is_zero(object, sizes[i]));
            CHECK_EQ((uintptr_t)object % alignment, 0);
            stamp(object, sizes[i]);
            collect();
            CHECK(is_intact(hide(object), sizes[i]));
        }
    }
}

TEST(aligned_object_is_scanned_and_can_be_freed) {
    void **holder = gc_aligned_alloc(4 * KIB, 64);
    hidden child = new_hidden(32);
    store_revealed(holder, child, 0);
    collect();
    CHECK(is_intact(child, 32));
    gc_free(holder);
    CHECK_EQ(count_live(), 0);
}

TEST(strdup_copies_into_a_collected_object) {
    const char *text = "low tide";
    char *copy = gc_strdup(text);
    CHECK(gc_base(copy) == copy && strcmp(copy, text) == 0);
    CHECK(strcmp(gc_strdup(""), "") == 0);
}

TEST(realloc_of_null_allocates) {
    void *object = gc_realloc(NULL, 40);
    CHECK(object != NULL && is_zero(object, 40));
}

TEST(realloc_keeps_the_contents_and_zeroes_the_growth) {
    unsigned char *bytes = NULL;
    size_t filled = 0;
    for (size_t size = 1; size < largest_size(); size = next_size(size)) {
        bytes = gc_realloc(bytes, size);
        CHECK(is_zero(bytes + filled, size - filled));
        for (; filled < size; filled++)
            bytes[filled] = (unsigned char)(filled | 0x80);
    }
    for (; filled > 0; filled /= 3) {
        bytes = gc_realloc(bytes, filled);
        for (size_t i = 0; i < filled; i++)
            CHECK_EQ(bytes[i], (unsigned char)(i | 0x80));
    }
}

TEST(realloc_zeroes_growth_that_follows_a_shrink) {
    for (size_t size = 16; size < largest_size(); size *= 3) {
        size_t kept = size - size / 8;
        char *object = gc_realloc(gc_realloc(new_stamped(size), kept), size);
        CHECK(is_zero(object + kept, size - kept));
    }
}

/* Leaves in `root` an object that has moved, and that points at the returned child. */
static NOINLINE hidden reallocate_holder(void *(*allocate)(size_t)) {
    root = gc_realloc(allocate(16), 5000);
    hidden child = new_hidden(32);
    store_revealed(root, child, 0);
    return child;
}

TEST(realloc_keeps_a_scanned_object_scanned) {
    hidden child = reallocate_holder(gc_malloc);
    collect();
    CHECK(is_intact(child, 32));
}

TEST(realloc_keeps_an_atomic_object_atomic) {
    hidden child = reallocate_holder(gc_malloc_atomic);
    collect();
    CHECK(is_reclaimed(child));
}

TEST(realloc_keeps_an_uncollectable_object_a_root) {
    hidden child = reallocate_holder(gc_malloc_uncollectable);
    root = NULL;
    CHECK_EQ(count_live(), 2);
    CHECK(is_intact(child, 32));
}

TEST(arguments_survive_a_collection_inside_the_call, .options = "stress=1,roots=precise") {
    char *text = gc_strdup("held by the call alone");
    for (size_t size = 100; size < 100000; size *= 4)
        text = gc_realloc(gc_strdup(text), size);
    CHECK(strcmp(text, "held by the call alone") == 0);
}

TEST(free_removes_the_object_at_once) {
    for (size_t size = 1; size < MIB; size *= 4) {
        void *object = gc_malloc(size);
        gc_free(object);
        CHECK(gc_base(object) == NULL);
    }
    CHECK_EQ(count_live(), 0);
}

TEST(freed_memory_comes_back_zeroed) {
    for (size_t i = 0; i < scaled(20000, 100); i++) {
        size_t size = (size_t)16 << i % 10;
        void *object = gc_malloc(size);
        CHECK(is_zero(object, size));
        gc_free(memset(object, 0xff, size));
    }
}

TEST(base_finds_the_start_from_any_byte) {
    for (size_t size = 1; size < largest_size(); size = next_size(size)) {
        char *object = gc_malloc(size);
        CHECK(gc_base(object) == object);
        CHECK(gc_base(object + size / 2) == object);
        CHECK(gc_base(object + size - 1) == object);
    }
}

TEST(base_of_a_foreign_pointer_is_null) {
    int local = 0;
    void *from_malloc = calloc(1, 32);
    root = gc_malloc(32);
    const void *pointers[] = {NULL, &local, from_malloc, "text", (void *)1, (void *)UINTPTR_MAX};
    for (size_t i = 0; i < COUNT_OF(pointers); i++)
        CHECK(gc_base(pointers[i]) == NULL);
    free(from_malloc);
}

TEST(object_larger_than_four_gibibytes_works, .only = "blocks") {
    size_t size = 4100 * MIB;
    char *object = gc_malloc_atomic(size);
    if (!object)
        skip_case("the system refuses that much address space");
    object[0] = object[size - 1] = 1;
    collect();
    CHECK_GE(gc_size(object), size);
    CHECK(gc_base(object + size - 1) == object);
}

/* So strict an alignment makes it a large object, which at first is too small for a spare byte. */
TEST(small_object_with_a_strict_alignment_can_grow) {
    void *object = gc_realloc(gc_aligned_alloc(64 * KIB, 64), 112);
    CHECK_GE(gc_size(object), 112);
    CHECK(gc_base((char *)object + 112) == object);
}
