/* A finalizer runs once, after its object becomes unreachable, and may do anything. */
#include "precise.h"

static size_t finalized;

static void count(void *object, void *data) {
    (void)object;
    (void)data;
    finalized++;
}

static void *finalizable(void *object, void (*finalize)(void *, void *), void *data) {
    CHECK_EQ(gc_set_finalizer(object, finalize, data), 0);
    return object;
}

static void expect_object(void *object, void *expected) {
    CHECK(object == *(void **)expected && has_stamp(object, SIZE));
    finalized++;
}

PRECISE_TEST(finalizer_runs_once_when_the_object_dies) {
    void *expected = roots[0] = finalizable(new_stamped(SIZE), expect_object, &expected);
    collect();
    CHECK_EQ(finalized, 0);
    roots[0] = NULL;
    collect();
    CHECK_EQ(finalized, 1);
    CHECK_EQ(count_live(), 0);
    CHECK_EQ(finalized, 1);
}

static NOINLINE void abandon_finalizable(size_t size) {
    finalizable(gc_malloc(size), count, NULL);
}

TEST(finalizer_table_is_not_a_conservative_root) {
    abandon_finalizable(SIZE);
    collect();
    CHECK_EQ(finalized, 1);
}

TEST(automatic_collections_run_finalizers) {
    size_t made = 0;
    for (; finalized == 0; made++) {
        CHECK_LE(made * 16 * KIB, 256 * MIB);
        abandon_finalizable(16 * KIB);
    }
    collect();
    CHECK_EQ(finalized, made);
}

/* The collection checks that both stay alive for as long as the finalizer runs. */
static void check_child_and_data(void *object, void *data) {
    make_garbage(5, SIZE);
    collect();
    CHECK(is_intact(hide(*(void **)object), SIZE) && is_intact(hide(data), SIZE));
    finalized++;
}

PRECISE_TEST(finalizer_finds_its_children_and_data_intact) {
    enum { OBJECTS = 3 };
    for (size_t i = 0; i < OBJECTS; i++) {
        void **parent = roots[i] = gc_malloc(sizeof *parent);
        *parent = new_stamped(SIZE);
        finalizable(parent, check_child_and_data, new_stamped(SIZE));
    }
    CHECK_EQ(count_live(), 3 * OBJECTS);
    memset(roots, 0, sizeof roots);
    collect();
    CHECK_EQ(finalized, OBJECTS);
    CHECK_EQ(count_live(), 0);
}

PRECISE_TEST(every_member_of_a_cycle_is_finalized) {
    size_t length = scaled(100000, 100);
    void **first = roots[0] = finalizable(gc_malloc(SIZE), count, NULL), **last = first;
    for (size_t i = 1; i < length; i++)
        last = *last = finalizable(gc_malloc(SIZE), count, NULL);
    *last = first;
    roots[0] = NULL;
    collect();
    CHECK_EQ(finalized, length);
    CHECK_EQ(count_live(), 0);
}

static void revive(void *object, void *data) {
    roots[0] = object;
    count(object, data);
}

PRECISE_TEST(revived_object_lives_on_and_is_not_finalized_again) {
    finalizable(new_stamped(SIZE), revive, NULL);
    collect();
    CHECK_EQ(count_live(), 1);
    CHECK(is_intact(hide(roots[0]), SIZE));
    roots[0] = NULL;
    CHECK_EQ(count_live(), 0);
    CHECK_EQ(finalized, 1);
}

enum { GENERATIONS = 3 };

static void set_again(void *object, void *data) {
    if (++finalized < GENERATIONS)
        finalizable(object, set_again, data);
}

PRECISE_TEST(finalizer_can_set_itself_again) {
    finalizable(new_stamped(SIZE), set_again, NULL);
    for (size_t i = 1; i <= GENERATIONS; i++) {
        collect();
        CHECK_EQ(finalized, i);
    }
    CHECK_EQ(count_live(), 0);
}

static void must_not_run(void *object, void *data) {
    FAIL("a finalizer ran on %p with %p", object, data);
}

PRECISE_TEST(finalizer_can_be_replaced_and_removed) {
    finalizable(finalizable(gc_malloc(SIZE), must_not_run, NULL), count, NULL);
    finalizable(finalizable(gc_malloc(SIZE), must_not_run, NULL), NULL, NULL);
    collect();
    CHECK_EQ(finalized, 1);
}

PRECISE_TEST(free_cancels_the_finalizer) {
    gc_free(finalizable(gc_malloc(SIZE), must_not_run, NULL));
    make_garbage(10, SIZE);
    CHECK_EQ(count_live(), 0);
}

PRECISE_TEST(finalizer_follows_its_object_through_realloc) {
    void *expected = roots[0] = finalizable(gc_malloc(SIZE), expect_object, &expected);
    expected = roots[0] = stamp(gc_realloc(roots[0], 100 * SIZE), SIZE);
    CHECK_EQ(count_live(), 1);
    CHECK_EQ(finalized, 0);
    roots[0] = NULL;
    collect();
    CHECK_EQ(finalized, 1);
}

static void free_own_object(void *object, void *data) {
    gc_free(object);
    count(object, data);
}

PRECISE_TEST(finalizer_can_free_its_object) {
    finalizable(gc_malloc(SIZE), free_own_object, NULL);
    collect();
    CHECK_EQ(finalized, 1);
    CHECK_EQ(count_live(), 0);
}

static void leave_a_successor(void *object, void *data) {
    CHECK(has_stamp(object, SIZE));
    if (++finalized < GENERATIONS)
        finalizable(new_stamped(SIZE), leave_a_successor, data);
}

TEST(last_end_runs_the_finalizers_that_are_left, .no_region = true) {
    gc_begin();
    gc_begin();
    roots[0] = finalizable(new_stamped(SIZE), leave_a_successor, NULL);
    gc_end();
    CHECK_EQ(finalized, 0);
    gc_end();
    CHECK_EQ(finalized, GENERATIONS);
}

static size_t drops;

static void drop_after_finalizer(void *object) {
    (void)object;
    CHECK_EQ(++drops, finalized);
}

TEST(finalizer_runs_before_drop, .no_region = true, .options = "roots=precise") {
    gc_type type = gc_register_type("resource", NULL, drop_after_finalizer, 0);
    gc_begin();
    finalizable(gc_malloc_typed(type, SIZE), count, NULL);
    collect();
    collect();
    CHECK_EQ(drops, 1);
    finalizable(gc_malloc_typed(type, SIZE), count, NULL);
    gc_end();
    CHECK_EQ(drops, 2);
}

TEST(finalizer_needs_the_start_of_an_object) {
    char local[SIZE], *object = gc_malloc(SIZE);
    CHECK_FAILS(gc_set_finalizer(NULL, must_not_run, NULL), -1, EINVAL);
    CHECK_FAILS(gc_set_finalizer(local, must_not_run, NULL), -1, EINVAL);
    CHECK_FAILS(gc_set_finalizer(object + 8, must_not_run, NULL), -1, EINVAL);
}

static void free_partner(void *object, void *data) {
    count(object, data);
    gc_free(*(void **)object);
}

/* Both of a pair are ready at once. Whichever runs first cancels the other, in the long queue. */
PRECISE_TEST(finalizer_can_free_an_object_whose_finalizer_is_ready) {
    size_t pairs = scaled(200000, 100);
    gc_disable();
    for (size_t i = 0; i < pairs; i++) {
        void **first = finalizable(gc_malloc(SIZE), free_partner, NULL);
        void **second = finalizable(gc_malloc(SIZE), free_partner, NULL);
        *first = second;
        *second = first;
    }
    gc_enable();
    double start = cpu_seconds();
    collect();
    CHECK_EQ(finalized, pairs);
    CHECK(cpu_seconds() - start < 10);
}

static void enlarge_partner(void *object, void *data) {
    if (finalized++ == 0)
        roots[0] = gc_realloc(*(void **)object, 100 * SIZE);
    else
        CHECK(object == roots[0]);
    (void)data;
}

PRECISE_TEST(finalizer_that_is_ready_moves_with_its_object) {
    gc_disable();
    void **first = finalizable(gc_malloc(SIZE), enlarge_partner, NULL);
    void **second = finalizable(gc_malloc(SIZE), enlarge_partner, NULL);
    *first = second;
    *second = first;
    collect();
    CHECK_EQ(finalized, 2);
}
