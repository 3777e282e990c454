/* Toggle references, the notice of a coming finalization, and finalizing everything. */
#include "support.h"

#include <gc/javaxfc.h>
#include <stdatomic.h>

static _Atomic GC_ToggleRefStatus status;
static atomic_size_t questions;

static GC_ToggleRefStatus answer(void *object) {
    CHECK(has_stamp(object, OBJECT_BYTES));
    questions++;
    return status;
}

static void add_strong(size_t index, void *object) {
    (void)index;
    CHECK_EQ(GC_toggleref_add(object, 1), GC_SUCCESS);
}

static void *volatile held[BATCH];

static void hold_and_add_weak(size_t index, void *object) {
    held[index] = object;
    CHECK_EQ(GC_toggleref_add(object, 0), GC_SUCCESS);
}

static void let_go(void) {
    for (size_t i = 0; i < BATCH; i++)
        held[i] = NULL;
}

static void add_batch(GC_ToggleRefStatus first, void (*add)(size_t index, void *object)) {
    status = first;
    GC_set_toggleref_func(answer);
    hand_out_batch(add);
}

static size_t questions_in_a_collection(void) {
    questions = 0;
    collect();
    return questions;
}

TEST(toggle_callback_can_be_read_back_and_removed) {
    CHECK(GC_get_toggleref_func() == NULL);
    GC_set_toggleref_func(answer);
    CHECK(GC_get_toggleref_func() == answer);
    GC_set_toggleref_func(NULL);
    CHECK(GC_get_toggleref_func() == NULL);
}

TEST(adding_without_a_callback_succeeds_and_keeps_nothing) {
    hand_out_batch(add_strong);
    CHECK_MOST_GO();
}

TEST(strong_reference_keeps_its_object_until_it_turns_weak) {
    add_batch(GC_TOGGLE_REF_STRONG, add_strong);
    CHECK_ALL_STAY();
    CHECK_GE(questions_in_a_collection(), BATCH);
    status = GC_TOGGLE_REF_WEAK;
    CHECK_MOST_GO();
    CHECK_LE(questions_in_a_collection(), BATCH - MOST);
}

TEST(weak_reference_to_a_live_object_can_turn_strong) {
    add_batch(GC_TOGGLE_REF_WEAK, hold_and_add_weak);
    CHECK_ALL_STAY();
    CHECK_GE(questions_in_a_collection(), BATCH);
    status = GC_TOGGLE_REF_STRONG;
    let_go();
    CHECK_ALL_STAY();
    CHECK_ALL_STAY();
}

TEST(dropped_reference_is_forgotten) {
    add_batch(GC_TOGGLE_REF_STRONG, hold_and_add_weak);
    status = GC_TOGGLE_REF_DROP;
    CHECK_ALL_STAY();
    status = GC_TOGGLE_REF_STRONG;
    CHECK_EQ(questions_in_a_collection(), 0);
    let_go();
    CHECK_MOST_GO();
}

static GC_ToggleRefStatus always_strong(void *object) {
    (void)object;
    return GC_TOGGLE_REF_STRONG;
}

static void add_strong_parent(size_t index, void *object) {
    void **parent = GC_NEW(void *);
    *parent = object;
    add_strong(index, parent);
}

TEST(strong_reference_keeps_what_its_object_points_to) {
    GC_set_toggleref_func(always_strong);
    hand_out_batch(add_strong_parent);
    churn(scaled(40 * MIB, 20 * KIB));
    CHECK_ALL_STAY();
}

static hidden finalizable[BATCH];
static atomic_uint announced[BATCH], finalized[BATCH];

static size_t index_of(void *object) {
    for (size_t i = 0; i < BATCH; i++)
        if (finalizable[i] == hide(object))
            return i;
    FAIL("%p has no finalizer", object);
}

static size_t count_ones(atomic_uint *counts) {
    size_t ones = 0;
    for (size_t i = 0; i < BATCH; i++) {
        CHECK_LE(counts[i], 1);
        ones += counts[i];
    }
    return ones;
}

static void announce(void *object) {
    announced[index_of(object)]++;
}

static void finalize(void *object, void *data) {
    CHECK(has_stamp(object, OBJECT_BYTES) && has_stamp(data, OBJECT_BYTES));
    finalized[index_of(object)]++;
}

static void hold_with_finalizer(size_t index, void *object) {
    held[index] = object;
    finalizable[index] = hide(object);
    GC_register_finalizer(object, finalize, new_stamped(OBJECT_BYTES), NULL, NULL);
}

TEST(object_is_announced_when_it_is_queued_for_finalization) {
    CHECK(GC_get_await_finalize_proc() == NULL);
    GC_set_await_finalize_proc(announce);
    CHECK(GC_get_await_finalize_proc() == announce);
    GC_set_finalize_on_demand(1);
    hand_out_batch(hold_with_finalizer);
    collect();
    CHECK_EQ(count_ones(announced), 0);
    let_go();
    collect();
    collect();
    CHECK_GE(count_ones(announced), MOST);
    CHECK_EQ(count_ones(finalized), 0);
    GC_invoke_finalizers();
    for (size_t i = 0; i < BATCH; i++)
        CHECK_EQ(finalized[i], announced[i]);
}

TEST(finalize_all_runs_the_finalizers_of_live_objects_once) {
    hand_out_batch(hold_with_finalizer);
    GC_finalize_all();
    CHECK_EQ(count_ones(finalized), BATCH);
    CHECK_ALL_STAY();
    GC_finalize_all();
    let_go();
    CHECK_MOST_GO();
    CHECK_EQ(count_ones(finalized), BATCH);
}

static size_t generations;

static void finalize_and_breed(void *object, void *data) {
    (void)object;
    if (++generations < 5)
        GC_register_finalizer(GC_malloc(OBJECT_BYTES), finalize_and_breed, data, NULL, NULL);
}

TEST(finalize_all_runs_the_finalizers_that_finalizers_register) {
    GC_register_finalizer(GC_malloc(OBJECT_BYTES), finalize_and_breed, NULL, NULL, NULL);
    GC_finalize_all();
    CHECK_EQ(generations, 5);
}

static GC_push_other_roots_proc push_earlier_roots;

static void push_finalizers_too(void) {
    GC_push_finalizer_structures();
    push_earlier_roots();
}

TEST(pushing_the_finalizer_structures_holds_back_no_finalizer) {
    push_earlier_roots = GC_get_push_other_roots();
    GC_set_push_other_roots(push_finalizers_too);
    hand_out_batch(hold_with_finalizer);
    CHECK_ALL_STAY();
    let_go();
    collect();
    GC_invoke_finalizers();
    CHECK_GE(count_ones(finalized), MOST);
}
