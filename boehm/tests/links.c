/* Disappearing links, short and long. */
#include "support.h"

static void *links[BATCH], *other_links[BATCH];
static void *volatile kept[BATCH];

static size_t count_cleared(void *const *array) {
    size_t cleared = 0;
    for (size_t i = 0; i < BATCH; i++)
        cleared += array[i] == NULL;
    return cleared;
}

static void link_to(size_t index, void *object) {
    kept[index] = object;
    links[index] = other_links[index] = (void *)hide(object);
    CHECK_EQ(GC_general_register_disappearing_link(&links[index], object), GC_SUCCESS);
}

static void release_and_collect(void) {
    for (size_t i = 0; i < BATCH; i++)
        kept[i] = NULL;
    collect();
}

TEST(link_is_cleared_when_its_object_dies_and_not_before) {
    hand_out_batch(link_to);
    collect();
    CHECK_EQ(count_cleared(links), 0);
    release_and_collect();
    CHECK_GE(count_cleared(links), MOST);
}

TEST(cleared_link_is_no_longer_registered) {
    hand_out_batch(link_to);
    release_and_collect();
    for (size_t i = 0; i < BATCH; i++)
        CHECK_EQ(GC_unregister_disappearing_link(&links[i]), links[i] != NULL);
}

TEST(unregistered_link_is_left_alone) {
    hand_out_batch(link_to);
    for (size_t i = 0; i < BATCH; i++)
        CHECK_EQ(GC_unregister_disappearing_link(&links[i]), 1);
    release_and_collect();
    CHECK_EQ(count_cleared(links), 0);
}

TEST(registering_again_changes_the_object) {
    hand_out_batch(link_to);
    void *lasting = GC_malloc_uncollectable(16);
    for (size_t i = 0; i < BATCH; i++)
        CHECK_EQ(GC_general_register_disappearing_link(&links[i], lasting), GC_DUPLICATE);
    release_and_collect();
    CHECK_EQ(count_cleared(links), 0);
}

TEST(moved_link_is_cleared_in_its_new_place) {
    hand_out_batch(link_to);
    CHECK_EQ(GC_move_disappearing_link(&links[0], &links[0]), GC_SUCCESS);
    CHECK_EQ(GC_move_disappearing_link(&links[0], &links[1]), GC_DUPLICATE);
    CHECK_EQ(GC_move_disappearing_link(&other_links[0], &other_links[1]), GC_NOT_FOUND);
    CHECK_EQ(GC_move_long_link(&links[0], &other_links[0]), GC_NOT_FOUND);
    for (size_t i = 0; i < BATCH; i++)
        CHECK_EQ(GC_move_disappearing_link(&links[i], &other_links[i]), GC_SUCCESS);
    release_and_collect();
    CHECK_EQ(count_cleared(links), 0);
    CHECK_GE(count_cleared(other_links), MOST);
}

static size_t seen_between_the_links;

static void look_at_links(void *object, void *data) {
    (void)object;
    size_t index = (size_t)data;
    seen_between_the_links += links[index] == NULL && other_links[index] != NULL;
}

static void link_twice_and_finalize(size_t index, void *object) {
    link_to(index, object);
    CHECK_EQ(GC_register_long_link(&other_links[index], object), GC_SUCCESS);
    GC_register_finalizer(object, look_at_links, (void *)index, NULL, NULL);
}

TEST(short_link_goes_before_the_finalizer_and_long_link_after) {
    hand_out_batch(link_twice_and_finalize);
    release_and_collect();
    CHECK_GE(seen_between_the_links, MOST);
    collect();
    CHECK_GE(count_cleared(other_links), MOST);
}

static size_t finalized;

static void expect_broken_cycle(void *object, void *data) {
    (void)data;
    finalized += *(void **)object == NULL;
}

static void drop_cycle_through_a_link(size_t index) {
    (void)index;
    void **object = GC_malloc(16);
    *object = object;
    CHECK_EQ(GC_register_disappearing_link(object), GC_SUCCESS);
    GC_register_finalizer(object, expect_broken_cycle, NULL, NULL, NULL);
}

TEST(link_inside_its_object_breaks_a_finalization_cycle) {
    repeat_for_batch(drop_cycle_through_a_link);
    collect();
    CHECK_GE(finalized, MOST);
}

static void link_from_a_dropped_object(size_t index, void *object) {
    kept[index] = object;
    void **link = GC_malloc_atomic(OBJECT_BYTES);
    *link = object;
    links[index] = (void *)hide(link);
    CHECK_EQ(GC_general_register_disappearing_link(link, object), GC_SUCCESS);
}

TEST(link_dies_with_the_object_that_contains_it, .skip = STRESS) {
    hand_out_batch(link_from_a_dropped_object);
    collect();
    size_t left = 0;
    for (size_t i = 0; i < BATCH; i++)
        left += (size_t)GC_unregister_disappearing_link(reveal((hidden)links[i]));
    CHECK_LE(left, BATCH - MOST);
}
