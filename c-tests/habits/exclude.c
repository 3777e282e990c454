/* gc_exclude_range takes globals out of the roots, and nothing else. */
#include "habits.h"

#define EXCLUDE_TEST(name, ...) TEST(name, .only = "blocks list tracking asan", __VA_ARGS__)

enum { SLOTS = 8 };
static void *slots[SLOTS];

static void exclude_slots(size_t first, size_t count) {
    CHECK_EQ(gc_exclude_range(&slots[first], count * sizeof *slots), 0);
}

static bool is_root(void **slot) {
    hidden object = new_hidden(SMALL);
    store_revealed(slot, object, 0);
    collect();
    bool kept = is_intact(object, SMALL);
    *(void *volatile *)slot = NULL;
    return kept;
}

/* `expected` has an R for each slot that is a root, and a dash for each that isn't. */
static void check_roots(const char *expected) {
    char found[SLOTS + 1] = "";
    for (size_t i = 0; i < SLOTS; i++)
        found[i] = is_root(&slots[i]) ? 'R' : '-';
    CHECK_CONTAINS(found, expected);
}

EXCLUDE_TEST(excluded_globals_are_no_roots_and_their_neighbours_are) {
    check_roots("RRRRRRRR");
    exclude_slots(2, 3);
    check_roots("RR---RRR");
}

EXCLUDE_TEST(ranges_may_overlap_nest_and_repeat) {
    exclude_slots(2, 2);
    exclude_slots(1, 2);
    exclude_slots(1, 2);
    exclude_slots(6, 1);
    check_roots("R---RR-R");
    exclude_slots(1, 6);
    exclude_slots(3, 1);
    check_roots("R------R");
}

EXCLUDE_TEST(empty_range_excludes_nothing) {
    exclude_slots(3, 0);
    check_roots("RRRRRRRR");
}

EXCLUDE_TEST(registered_roots_count_inside_an_excluded_range) {
    CHECK_EQ(gc_add_root(&slots[1]), 0);
    exclude_slots(0, SLOTS);
    CHECK_EQ(gc_add_root_range(&slots[4], 2 * sizeof *slots), 0);
    check_roots("-R--RR--");
}

EXCLUDE_TEST(stacks_and_objects_cannot_be_excluded) {
    void *local = NULL, **object = gc_malloc(sizeof *object);
    CHECK_EQ(gc_exclude_range(&local, sizeof local), 0);
    CHECK_EQ(gc_exclude_range(object, sizeof *object), 0);
    CHECK(is_root(&local) && is_root(object));
    KEEP(object);
}

EXCLUDE_TEST(exclusion_may_precede_the_region_and_ends_with_it, .no_region = true) {
    exclude_slots(0, 4);
    gc_begin();
    gc_begin();
    gc_end();
    check_roots("----RRRR");
    gc_end();

    gc_begin();
    check_roots("RRRRRRRR");
    gc_end();
}

EXCLUDE_TEST(null_or_overflowing_range_gives_einval) {
    CHECK_FAILS(gc_exclude_range(NULL, sizeof slots), -1, EINVAL);
    CHECK_FAILS(gc_exclude_range(slots, SIZE_MAX), -1, EINVAL);
    check_roots("RRRRRRRR");
}
