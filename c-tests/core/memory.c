/* Memory goes back to the system, limits are used well, and false pointers retain little. */
#include "test.h"

#include <dirent.h>

static void *volatile root;

/* Chains objects onto `root` until they add up to `bytes` or one is refused. Returns their sum. */
static NOINLINE size_t fill(size_t bytes, size_t object_size) {
    size_t filled = 0;
    for (; filled < bytes; filled += object_size) {
        void **object = gc_malloc(object_size);
        if (!object)
            break;
        memset(object, 0xff, object_size);
        *object = root;
        root = object;
    }
    return filled;
}

static NOINLINE size_t chain_length(void) {
    size_t length = 0;
    for (void **object = root; object; object = *object)
        length++;
    return length;
}

static void drop_chain(void) {
    root = NULL;
    scrub();
}

static void check_memory_goes_back(size_t object_size) {
    CHECK_GE(fill(300 * MIB, object_size), 300 * MIB);
    CHECK_GE(resident_bytes(), 300 * MIB);
    drop_chain();
    collect();
    collect();
    CHECK_LE(resident_bytes(), 64 * MIB);
}

TEST(memory_of_small_objects_goes_back, .only = "blocks list tracking") {
    check_memory_goes_back(256);
}

TEST(memory_of_large_objects_goes_back, .only = "blocks list tracking") {
    check_memory_goes_back(MIB);
}

TEST(last_end_gives_all_memory_back, .only = "blocks list", .no_region = true) {
    size_t before = resident_bytes();
    gc_begin();
    fill(64 * MIB, 512);
    gc_end();
    CHECK_LE(resident_bytes(), before + 4 * MIB);
}

static size_t open_descriptors(void) {
    size_t count = 0;
    DIR *directory = opendir("/proc/self/fd");
    while (readdir(directory))
        count++;
    closedir(directory);
    return count;
}

static void run_regions(size_t count) {
    while (count--) {
        gc_begin();
        fill(KIB, 256);
        KEEP(gc_malloc_atomic(100 * KIB));
        KEEP(gc_malloc_uncollectable(32));
        gc_collect();
        drop_chain();
        gc_end();
    }
}

TEST(thousands_of_regions_leak_nothing, .skip = SLOW, .no_region = true) {
    run_regions(10);
    size_t mapped = process_status("VmSize") * KIB, resident = resident_bytes();
    size_t descriptors = open_descriptors();
    run_regions(3000);
    CHECK_LE(process_status("VmSize") * KIB, mapped + 256 * KIB);
    CHECK_LE(resident_bytes(), resident + 256 * KIB);
    CHECK_EQ(open_descriptors(), descriptors);
}

TEST(program_that_allocates_little_stays_small, .only = "blocks list", .no_region = true) {
    size_t before = process_status("RssAnon");
    gc_begin();
    for (size_t size = 16; size <= KIB; size *= 2)
        fill(4 * KIB, size);
    gc_collect();
    CHECK_LE(process_status("RssAnon") * KIB, before * KIB + MIB);
    CHECK_EQ(process_status("Threads"), 1);
    gc_end();
}

/* Fills the heap with each size in turn, so the room that one size leaves must serve the next. */
static void check_limit_is_usable(size_t limit) {
    static const size_t sizes[] = {1000, MIB, 20000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        errno = 0;
        size_t filled = fill(2 * limit, sizes[i]);
        CHECK_EQ(errno, ENOMEM);
        CHECK_LE(filled, limit);
        CHECK_GE(filled, limit / 10 * 6);
        CHECK_EQ(chain_length(), filled / sizes[i]);
        drop_chain();
    }
}

TEST(most_of_an_address_space_limit_is_usable, .only = "blocks list tracking", .no_region = true) {
    size_t limit = under(VERIFY) ? 100 * MIB : 400 * MIB; /* verify walks the heap each time */
    limit_address_space(limit);
    gc_begin();
    check_limit_is_usable(limit);
    gc_end();
}

TEST(most_of_max_heap_is_usable, .skip = SLOW, .options = "max_heap=32M") {
    check_limit_is_usable(32 * MIB);
}

TEST(garbage_never_exhausts_max_heap, .skip = SLOW, .options = "max_heap=8M,growth=1000") {
    fill(5 * MIB, 1000);
    for (size_t i = 0; i < 100000; i++) {
        CHECK(gc_malloc(1000) != NULL);
        CHECK_LE(gc_stat(GC_STAT_HEAP_BYTES), 8 * MIB);
    }
}

enum { FALSE_POINTERS = 8 };
static void *volatile false_pointers[FALSE_POINTERS];

/* Allocates and drops objects, and returns how many of them cover one of the `addresses`. */
static NOINLINE size_t count_placed_on(const hidden *addresses, size_t size, size_t count) {
    size_t placed = 0;
    while (count--) {
        uintptr_t object = (uintptr_t)gc_malloc(size);
        for (size_t i = 0; i < FALSE_POINTERS; i++)
            placed += (uintptr_t)reveal(addresses[i]) - object < size;
    }
    return placed;
}

static NOINLINE void sample_addresses(hidden *addresses, size_t size, size_t count) {
    for (size_t i = 0; i < count; i++)
        addresses[i / (count / FALSE_POINTERS)] = hide((char *)gc_malloc(size) + size / 2);
}

static void check_blacklisting(size_t size, size_t count) {
    hidden addresses[FALSE_POINTERS];
    gc_disable();
    sample_addresses(addresses, size, count);
    CHECK_EQ(count_live(), 0);

    /* With no false pointers these addresses do get reused. */
    CHECK(count_placed_on(addresses, size, 2 * count) > 0);
    CHECK_EQ(count_live(), 0);

    for (size_t i = 0; i < FALSE_POINTERS; i++)
        store_revealed(&false_pointers[i], addresses[i], 0);
    collect();
    CHECK_EQ(count_placed_on(addresses, size, 2 * count), 0);
    CHECK_EQ(count_live(), 0);
}

TEST(small_objects_avoid_false_pointers, .skip = LIST | CHECKERS) {
    check_blacklisting(48, 65536);
}

TEST(large_objects_avoid_false_pointers, .skip = LIST | CHECKERS) {
    check_blacklisting(100 * KIB, 64);
}
