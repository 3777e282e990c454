/* Mark bits, the walk over reachable objects, and uncollectable objects of a given kind. */
#include "support.h"

static void *volatile held[BATCH];
static hidden objects[BATCH];

static void hold(size_t index, void *object) {
    held[index] = object;
    objects[index] = hide(object);
}

static void let_go(void) {
    for (size_t i = 0; i < BATCH; i++)
        held[i] = NULL;
}

static NOINLINE size_t count_marked(void) {
    size_t marked = 0;
    for (size_t i = 0; i < BATCH; i++) {
        int bit = GC_is_marked(reveal(objects[i]));
        CHECK(bit == 0 || bit == 1);
        marked += (size_t)bit;
    }
    return marked;
}

TEST(survivors_are_marked_after_a_collection) {
    hand_out_batch(hold);
    collect();
    GC_alloc_lock();
    CHECK_EQ(count_marked(), BATCH);
    GC_alloc_unlock();
}

static size_t marked_at_end;

static void count_when_marking_ends(GC_EventType event) {
    if (event == GC_EVENT_MARK_END)
        marked_at_end = count_marked();
}

TEST(only_reachable_objects_are_marked_when_marking_ends) {
    hand_out_batch(hold);
    collect();
    GC_set_on_collection_event(count_when_marking_ends);
    collect();
    CHECK_EQ(marked_at_end, BATCH);
    let_go();
    collect();
    CHECK_LE(marked_at_end, BATCH - MOST);
}

TEST(mark_bit_of_one_object_can_be_cleared_and_set) {
    hand_out_batch(hold);
    held[0] = GC_malloc(MIB);
    objects[0] = hide(held[0]);
    collect();
    GC_alloc_lock();
    for (size_t i = 0; i < BATCH; i++) {
        GC_clear_mark_bit(held[i]);
        GC_clear_mark_bit(held[i]);
        CHECK(!GC_is_marked(held[i]) && count_marked() == BATCH - 1);
        GC_set_mark_bit(held[i]);
        GC_set_mark_bit(held[i]);
        CHECK_EQ(count_marked(), BATCH);
    }
    GC_alloc_unlock();
    collect();
    for (size_t i = 1; i < BATCH; i++)
        CHECK(has_stamp(held[i], OBJECT_BYTES));
}

TEST(mark_bit_set_between_collections_does_not_outlast_a_full_one) {
    hand_out_batch(hold);
    collect();
    GC_alloc_lock();
    for (size_t i = 0; i < BATCH; i++)
        GC_set_mark_bit(held[i]);
    GC_alloc_unlock();
    let_go();
    CHECK_MOST_GO();
}

struct walk {
    unsigned visits[BATCH];
    size_t bytes[BATCH];
    size_t found;
};

static void visit(void *object, size_t bytes, void *data) {
    struct walk *walk = data;
    CHECK(GC_base(object) == object && GC_is_marked(object));
    for (size_t i = 0; i < BATCH; i++) {
        if (objects[i] == hide(object)) {
            CHECK_EQ(++walk->visits[i], 1);
            walk->bytes[i] = bytes;
            walk->found++;
        }
    }
}

static NOINLINE struct walk walk_heap(void) {
    struct walk walk = {0};
    GC_alloc_lock();
    GC_enumerate_reachable_objects_inner(visit, &walk);
    GC_alloc_unlock();
    return walk;
}

static size_t size_for(size_t index) {
    return index % 10 == 0 ? 10 * KIB * (index / 10 + 1) : 7 * index;
}

static void make_varied(size_t index) {
    size_t size = size_for(index);
    hold(index, index % 3 ? GC_malloc(size) : GC_malloc_atomic(size));
}

TEST(walk_visits_each_reachable_object_once_with_its_size) {
    repeat_for_batch(make_varied);
    collect();
    struct walk walk = walk_heap();
    CHECK_EQ(walk.found, BATCH);
    for (size_t i = 0; i < BATCH; i++) {
        CHECK_GE(walk.bytes[i], size_for(i));
        CHECK_EQ(walk.bytes[i], GC_size(held[i]));
    }
}

TEST(walk_leaves_out_unreachable_objects) {
    repeat_for_batch(make_varied);
    let_go();
    collect();
    CHECK_LE(walk_heap().found, BATCH - MOST);
}

static int uncollectable_kind;

static void store_in_uncollectable(size_t index, void *object) {
    size_t size = index % 10 ? OBJECT_BYTES : 40 * KIB;
    void **holder = GC_generic_malloc_uncollectable(size, uncollectable_kind);
    CHECK_EQ(GC_get_kind_and_size(holder, NULL), uncollectable_kind);
    holder[1] = object;
    holder[2] = (void *)index;
    objects[index] = hide(holder);
}

static void fill_uncollectables_like(void *sample) {
    uncollectable_kind = GC_get_kind_and_size(sample, NULL);
    hand_out_batch(store_in_uncollectable);
}

static NOINLINE void check_and_free_uncollectables(void) {
    CHECK_EQ(walk_heap().found, BATCH);
    for (size_t i = 0; i < BATCH; i++) {
        void **holder = reveal(objects[i]);
        CHECK_EQ(holder[2], i);
        GC_free(holder);
    }
}

TEST(generic_uncollectable_object_is_a_root_until_it_is_freed) {
    fill_uncollectables_like(GC_malloc_uncollectable(1));
    CHECK_ALL_STAY();
    check_and_free_uncollectables();
    CHECK_MOST_GO();
}

TEST(generic_uncollectable_object_of_the_atomic_kind_stays_unscanned) {
    fill_uncollectables_like(GC_malloc_atomic_uncollectable(1));
    CHECK_MOST_GO();
    check_and_free_uncollectables();
}
