/* Disclaim procedures, and the finalized objects that are built on them. */
#include "support.h"

#include <gc/gc_disclaim.h>
#include <stdatomic.h>

/* A procedure may also be shown free cells, which `tag` tells from the objects of the batch. It
 * is odd and comes first, because that is how libgc's mark_from_all recognizes a cell in use. */
struct item {
    size_t tag, index;
    void *child;
};

enum { TAG = 0x7a7, ROUNDS = 4 };

static struct item *volatile items[BATCH];
static atomic_uint asked[BATCH], released[BATCH];
static atomic_bool refusing;
static bool children_are_protected;
static int kind;

static size_t count_nonzero(atomic_uint *counts) {
    size_t nonzero = 0;
    for (size_t i = 0; i < BATCH; i++)
        nonzero += counts[i] != 0;
    return nonzero;
}

static void check_most_released_once(void) {
    CHECK_GE(count_nonzero(released), MOST);
    for (size_t i = 0; i < BATCH; i++)
        CHECK_LE(released[i], 1);
}

static NOINLINE void drop_items(void) {
    for (size_t i = 0; i < BATCH; i++)
        items[i] = NULL;
}

static void fill_item(struct item *item, size_t index) {
    CHECK(item != NULL && is_zeroed(item, sizeof *item));
    items[index] = item;
    item->index = index;
    item->child = watch(new_stamped(OBJECT_BYTES));
    item->tag = TAG;
}

/* ---- A kind with a procedure of its own ---- */

static int disclaim(void *object) {
    struct item *item = object;
    if (item->tag != TAG)
        return 0;
    CHECK(!children_are_protected || has_stamp(item->child, OBJECT_BYTES));
    asked[item->index]++;
    if (refusing)
        return 1;
    released[item->index]++;
    item->tag = 0;
    return 0;
}

static void make_item(size_t index) {
    fill_item(GC_generic_malloc(sizeof(struct item), kind), index);
}

static void make_items(bool mark_from_all) {
    kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    children_are_protected = mark_from_all;
    GC_register_disclaim_proc(kind, disclaim, mark_from_all);
    repeat_for_batch(make_item);
}

/* Sweeping may wait for allocation, which also reuses whatever was wrongly freed. */
static NOINLINE void collect_and_reuse(void) {
    for (size_t round = 0; round < ROUNDS; round++) {
        collect();
        for (size_t i = 0; i < scaled(10 * BATCH, BATCH / 4); i++) {
            KEEP(GC_generic_malloc(sizeof(struct item), kind));
            KEEP(GC_malloc(OBJECT_BYTES));
        }
    }
}

TEST(procedure_is_asked_about_unreachable_objects_only) {
    make_items(false);
    collect_and_reuse();
    CHECK_EQ(count_nonzero(asked), 0);
    drop_items();
    collect_and_reuse();
    check_most_released_once();
    CHECK_MOST_GO();
}

TEST(refused_object_stays_and_is_asked_about_again) {
    refusing = true;
    make_items(false);
    drop_items();
    collect_and_reuse();
    size_t asked_again = 0;
    for (size_t i = 0; i < BATCH; i++)
        asked_again += asked[i] > 1;
    CHECK_GE(asked_again, MOST);
    refusing = false;
    collect_and_reuse();
    check_most_released_once();
}

TEST(mark_from_all_protects_what_the_procedure_reads) {
    make_items(true);
    drop_items();
    collect_and_reuse();
    check_most_released_once();
    CHECK_MOST_GO();
}

TEST(mark_from_all_keeps_the_children_of_refused_objects) {
    refusing = true;
    make_items(true);
    drop_items();
    collect_and_reuse();
    CHECK_GE(count_nonzero(asked), MOST);
    CHECK_ALL_STAY();
    refusing = false;
    collect_and_reuse();
    check_most_released_once();
    CHECK_MOST_GO();
}

TEST(freeing_by_hand_does_not_ask) {
    refusing = true;
    make_items(false);
    for (size_t i = 0; i < BATCH; i++)
        GC_free(items[i]);
    drop_items();
    collect_and_reuse();
    CHECK_EQ(count_nonzero(asked), 0);
}

/* ---- Finalized objects ---- */

static size_t finalized_bytes = sizeof(struct item);

static void finalize(void *object, void *data) {
    struct item *item = object;
    CHECK(item->tag == TAG && has_stamp(item->child, OBJECT_BYTES));
    CHECK(data == released || has_stamp(data, OBJECT_BYTES));
    released[item->index]++;
}

static const struct GC_finalizer_closure static_closure = {finalize, released};

static void make_finalized(size_t index) {
    fill_item(GC_finalized_malloc(finalized_bytes, &static_closure), index);
}

static void make_finalized_with_heap_closure(size_t index) {
    struct GC_finalizer_closure *closure = GC_NEW(struct GC_finalizer_closure);
    *closure = (struct GC_finalizer_closure){finalize, new_stamped(OBJECT_BYTES)};
    fill_item(GC_finalized_malloc(finalized_bytes, closure), index);
}

static void check_finalized_once_dropped(void (*make)(size_t index)) {
    kind = GC_I_NORMAL;
    GC_init_finalized_malloc();
    repeat_for_batch(make);
    collect_and_reuse();
    CHECK_ALL_STAY();
    CHECK_EQ(count_nonzero(released), 0);
    drop_items();
    collect_and_reuse();
    check_most_released_once();
    CHECK_MOST_GO();
}

TEST(finalized_object_is_finalized_once_with_its_children_intact) {
    check_finalized_once_dropped(make_finalized);
}

TEST(large_finalized_object_is_finalized_too) {
    finalized_bytes = 40 * KIB;
    check_finalized_once_dropped(make_finalized);
}

TEST(closure_in_the_heap_lasts_as_long_as_its_object) {
    check_finalized_once_dropped(make_finalized_with_heap_closure);
}

TEST(finalized_object_starts_one_word_after_its_base) {
    GC_init_finalized_malloc();
    GC_init_finalized_malloc();
    make_finalized(0);
    void *base = GC_base(items[0]);
    CHECK_EQ((char *)base + sizeof(void *), items[0]);
    CHECK_GE(GC_size(base), sizeof(void *) + sizeof(struct item));
}
