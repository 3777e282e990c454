/* Regions nest and follow each other, and the statistics describe the latest one. */
#include "test.h"

enum { SIZE = 48 };

static void *volatile held[10];

TEST(only_the_last_end_frees_objects, .no_region = true) {
    gc_begin();
    gc_begin();
    void *object = new_stamped(SIZE);
    gc_end();
    CHECK(is_intact(hide(object), SIZE));
    CHECK(gc_malloc(SIZE) != NULL);
    gc_end();
    CHECK(gc_base(object) == NULL);
}

TEST(new_region_starts_empty, .no_region = true) {
    for (int region = 0; region < 3; region++) {
        gc_begin();
        CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 0);
        CHECK_EQ(gc_stat(GC_STAT_ALLOCATED_BYTES), 0);
        CHECK_EQ(count_live(), 0);
        held[0] = new_stamped(SIZE);
        held[1] = gc_malloc_uncollectable(SIZE);
        CHECK_EQ(count_live(), 2);
        gc_end();
    }
}

TEST(heap_can_change_between_regions, .no_region = true) {
    for (int region = 0; region < 4; region++) {
        set_options(region % 2 ? "heap=list" : "heap=blocks");
        gc_begin();
        void *object = new_stamped(SIZE);
        collect();
        CHECK(is_intact(hide(object), SIZE));
        gc_end();
    }
}

static NOINLINE void hold_objects(void) {
    for (size_t i = 0; i < COUNT_OF(held); i++)
        held[i] = new_stamped(SIZE);
}

TEST(statistics_are_exact_after_a_collection) {
    enum { GARBAGE = 25 };
    hold_objects();
    make_garbage(GARBAGE, SIZE);
    CHECK_EQ(count_live(), COUNT_OF(held));
    CHECK_EQ(gc_stat(GC_STAT_FREED_OBJECTS), GARBAGE);
    CHECK_GE(gc_stat(GC_STAT_LIVE_BYTES), COUNT_OF(held) * SIZE);
    CHECK_LE(gc_stat(GC_STAT_LIVE_BYTES), COUNT_OF(held) * SIZE * 2);
    CHECK_GE(gc_stat(GC_STAT_ALLOCATED_BYTES), (COUNT_OF(held) + GARBAGE) * SIZE);
    CHECK_LE(gc_stat(GC_STAT_ALLOCATED_BYTES), (COUNT_OF(held) + GARBAGE) * SIZE * 2);
    CHECK_GE(gc_stat(GC_STAT_HEAP_BYTES), gc_stat(GC_STAT_LIVE_BYTES));
}

TEST(statistics_count_collections_and_outlast_the_region, .no_region = true) {
    gc_begin();
    for (int i = 1; i <= 3; i++) {
        gc_collect();
        CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), i);
    }
    gc_end();
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 3);
    CHECK(gc_stat(GC_STAT_PAUSE_MAX_NS) > 0);
    CHECK(gc_stat(GC_STAT_PAUSE_TOTAL_NS) > gc_stat(GC_STAT_PAUSE_MAX_NS));
}

static void allocate_and_drop(size_t bytes) {
    for (size_t done = 0; done < bytes; done += 4 * KIB)
        KEEP(gc_malloc_atomic(4 * KIB));
}

TEST(allocation_alone_keeps_the_heap_small, .skip = SLOW) {
    allocate_and_drop(512 * MIB);
    CHECK(gc_stat(GC_STAT_COLLECTIONS) > 0);
    CHECK_LE(process_status("VmHWM") * KIB, 128 * MIB);
}

TEST(disable_nests_and_holds_back_automatic_collections, .skip = CHECKERS) {
    gc_disable();
    gc_disable();
    allocate_and_drop(32 * MIB);
    gc_enable();
    allocate_and_drop(32 * MIB);
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 0);
    gc_enable();
    for (size_t done = 0; gc_stat(GC_STAT_COLLECTIONS) == 0; done += 4 * KIB) {
        CHECK_LE(done, 256 * MIB);
        allocate_and_drop(4 * KIB);
    }
}

TEST(explicit_collection_works_while_disabled) {
    gc_disable();
    hidden object = new_hidden(SIZE);
    collect();
    CHECK(is_reclaimed(object));
    gc_enable();
}
