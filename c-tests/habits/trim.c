/* gc_trim collects, and all free memory has gone back to the system when it returns. */
#include "habits.h"

#define SPIKE_BYTES (48 * MIB)
/* The collector's code and tables, and what the heap knows about the blocks that it had. */
#define RESIDUE (4 * MIB)

TEST(trim_frees_garbage_and_keeps_the_rest, .skip = MEMCHECK) {
    void *survivor = new_stamped(SMALL);
    hidden garbage = new_hidden(SMALL);
    scrub();
    gc_trim();
    CHECK(is_reclaimed(garbage));
    CHECK(is_intact(hide(survivor), SMALL));
    CHECK_EQ(gc_stat(GC_STAT_LIVE_OBJECTS), 1);
}

TEST(one_trim_returns_a_spike, .only = "blocks list tracking") {
    size_t before = resident_bytes();
    for (int round = 0; round < 2; round++) {
        hold(SPIKE_BYTES);
        CHECK_GE(resident_bytes(), SPIKE_BYTES);
        let_go();
        gc_trim();
        CHECK_LE(resident_bytes(), before + RESIDUE);
        CHECK_LE(gc_stat(GC_STAT_HEAP_BYTES), RESIDUE);
    }
}

static size_t finalized;

static void count_finalized(void *object, void *data) {
    (void)object, (void)data;
    finalized++;
}

static NOINLINE void abandon_finalizable_objects(size_t count, size_t size) {
    while (count--)
        CHECK_EQ(gc_set_finalizer(memset(gc_malloc(size), 0xff, size), count_finalized, NULL), 0);
}

TEST(trim_returns_objects_that_it_had_to_finalize, .only = "blocks list tracking") {
    enum { COUNT = 32 };
    size_t before = resident_bytes();
    gc_disable();
    abandon_finalizable_objects(COUNT, MIB);
    scrub();
    gc_trim();
    CHECK_EQ(finalized, COUNT);
    CHECK_EQ(gc_stat(GC_STAT_LIVE_OBJECTS), 0);
    CHECK_LE(resident_bytes(), before + RESIDUE);
    gc_enable();
}

static void renew_finalizer(void *object, void *data) {
    finalized++;
    if (!*(bool *)data)
        CHECK_EQ(gc_set_finalizer(object, renew_finalizer, data), 0);
}

static NOINLINE void abandon_undying_object(bool *may_die) {
    CHECK_EQ(gc_set_finalizer(gc_malloc(SMALL), renew_finalizer, may_die), 0);
}

TEST(trim_ends_although_a_finalizer_renews_itself, .only = "blocks list") {
    static bool may_die;
    abandon_undying_object(&may_die);
    scrub();
    gc_trim();
    CHECK_GE(finalized, 1);
    may_die = true;
}

TEST(trim_without_a_region_does_nothing, .only = "blocks", .no_region = true) {
    capture_stderr();
    gc_trim();
    captured_stderr();
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 0);
}

static void trim_in_drop(void *object) {
    (void)object;
    gc_trim();
}

TEST(trim_inside_drop_is_refused, .only = "blocks list") {
    void *object = gc_malloc_typed(gc_register_type("trimmer", NULL, trim_in_drop, 0), SMALL);
    capture_stderr();
    gc_free(object);
    CHECK_MESSAGE("gc_trim");
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 0);
}
