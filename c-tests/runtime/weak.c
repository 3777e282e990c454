/* Weak references and ephemerons see an object without keeping it alive. */
#include "precise.h"

static bool is_cleared(const gc_ephemeron *ephemeron) {
    return !gc_ephemeron_key(ephemeron) && !gc_ephemeron_value(ephemeron);
}

PRECISE_TEST(weak_reference_is_cleared_when_its_target_dies) {
    roots[0] = new_stamped(SIZE);
    gc_weak *first = roots[1] = gc_weak_new(roots[0]), *second = roots[2] = gc_weak_new(roots[0]);
    CHECK_EQ(count_live(), 3);
    CHECK(gc_weak_get(first) == roots[0] && gc_weak_get(second) == roots[0]);
    roots[0] = NULL;
    CHECK_EQ(count_live(), 2);
    make_garbage(10, SIZE);
    CHECK(!gc_weak_get(first) && !gc_weak_get(second));
}

static NOINLINE gc_weak *weak_to_garbage(void) {
    return gc_weak_new(new_stamped(SIZE));
}

static NOINLINE gc_ephemeron *ephemeron_of_garbage(void) {
    return gc_ephemeron_new(new_stamped(SIZE), new_stamped(SIZE));
}

TEST(conservative_roots_do_not_see_through_weak_objects) {
    gc_weak *weak = weak_to_garbage();
    gc_ephemeron *ephemeron = ephemeron_of_garbage();
    CHECK_EQ(count_live(), 2);
    CHECK(!gc_weak_get(weak) && is_cleared(ephemeron));
}

PRECISE_TEST(weak_objects_are_collected_themselves) {
    roots[0] = new_stamped(SIZE);
    for (size_t i = 0; i < scaled(100000, 50); i++) {
        CHECK(gc_weak_new(roots[0]) != NULL);
        CHECK(gc_ephemeron_new(roots[0], new_stamped(SIZE)) != NULL);
    }
    CHECK_EQ(count_live(), 1);
}

PRECISE_TEST(arguments_survive_a_collection_inside_the_call) {
    set_options("stress=1");
    CHECK(is_intact(hide(gc_weak_get(gc_weak_new(new_stamped(SIZE)))), SIZE));
    void *key = roots[0] = new_stamped(SIZE), *value = new_stamped(SIZE);
    roots[0] = NULL;
    gc_ephemeron *ephemeron = gc_ephemeron_new(key, value);
    CHECK(gc_ephemeron_key(ephemeron) == key && is_intact(hide(key), SIZE));
    CHECK(gc_ephemeron_value(ephemeron) == value && is_intact(hide(value), SIZE));
}

PRECISE_TEST(weak_reference_to_null_is_empty) {
    gc_weak *weak = roots[0] = gc_weak_new(NULL);
    collect();
    CHECK(weak != NULL && gc_weak_get(weak) == NULL);
}

/* New objects of the same size take the freed address, which must not pass for the old target. */
PRECISE_TEST(free_clears_what_refers_to_the_object_weakly) {
    void *target = roots[0] = new_stamped(SIZE);
    gc_weak *weak = roots[1] = gc_weak_new(target);
    gc_ephemeron *ephemeron = roots[2] = gc_ephemeron_new(target, new_stamped(SIZE));
    gc_free(target);
    roots[0] = new_stamped(SIZE);
    CHECK(!gc_weak_get(weak) && is_cleared(ephemeron));
    CHECK_EQ(count_live(), 3);
}

static void check_cleared_and_revive(void *object, void *data) {
    (void)data;
    CHECK(!gc_weak_get(roots[1]) && is_cleared(roots[2]));
    roots[3] = object;
}

PRECISE_TEST(weak_objects_are_cleared_before_the_finalizer_and_stay_so) {
    void *target = roots[0] = new_stamped(SIZE);
    roots[1] = gc_weak_new(target);
    roots[2] = gc_ephemeron_new(target, new_stamped(SIZE));
    CHECK_EQ(gc_set_finalizer(target, check_cleared_and_revive, NULL), 0);
    roots[0] = NULL;
    collect();
    CHECK(roots[3] == target);
    CHECK_EQ(count_live(), 3);
    CHECK(!gc_weak_get(roots[1]) && is_cleared(roots[2]));
}

static void revive(void *object, void *data) {
    (void)data;
    roots[3] = object;
}

/* These weak objects are reached only through an object that waits for its finalizer. */
PRECISE_TEST(weak_objects_of_a_revived_object_never_dangle) {
    void **owner = roots[0] = gc_malloc(3 * sizeof *owner), *key = roots[1] = new_stamped(SIZE);
    owner[0] = gc_weak_new(new_stamped(SIZE));
    owner[1] = gc_ephemeron_new(new_stamped(SIZE), NULL);
    owner[2] = gc_ephemeron_new(key, new_stamped(SIZE));
    CHECK_EQ(gc_set_finalizer(owner, revive, NULL), 0);
    roots[0] = NULL;
    collect();
    CHECK(roots[3] == owner && !gc_weak_get(owner[0]) && is_cleared(owner[1]));
    CHECK(gc_ephemeron_key(owner[2]) == key);
    CHECK(is_intact(hide(gc_ephemeron_value(owner[2])), SIZE));
}

PRECISE_TEST(ephemeron_holds_its_value_only_while_its_key_lives) {
    roots[0] = new_stamped(SIZE);
    gc_ephemeron *ephemeron = roots[1] = gc_ephemeron_new(roots[0], new_stamped(SIZE));
    CHECK_EQ(count_live(), 3);
    CHECK(gc_ephemeron_key(ephemeron) == roots[0]);
    CHECK(is_intact(hide(gc_ephemeron_value(ephemeron)), SIZE));
    roots[0] = NULL;
    CHECK_EQ(count_live(), 1);
    CHECK(is_cleared(ephemeron));
}

PRECISE_TEST(value_that_points_at_its_key_does_not_keep_it_alive) {
    void *key = roots[0] = new_stamped(SIZE), **value = gc_malloc(sizeof *value);
    *value = key;
    roots[1] = gc_ephemeron_new(key, value);
    roots[0] = NULL;
    CHECK_EQ(count_live(), 1);
    CHECK(is_cleared(roots[1]));
}

PRECISE_TEST(ephemeron_can_be_the_value_of_an_ephemeron) {
    void *key = roots[0] = new_stamped(SIZE);
    size_t depth = scaled(100000, 50);
    for (size_t i = 0; i < depth; i++)
        roots[1] = gc_ephemeron_new(key, roots[1]);
    CHECK_EQ(count_live(), 1 + depth);
    roots[0] = NULL;
    CHECK_EQ(count_live(), 1);
}

PRECISE_TEST(weak_reference_sees_an_object_that_only_an_ephemeron_holds) {
    roots[0] = new_stamped(SIZE);
    roots[1] = gc_ephemeron_new(roots[0], new_stamped(SIZE));
    roots[2] = gc_weak_new(gc_ephemeron_value(roots[1]));
    collect();
    CHECK(is_intact(hide(gc_weak_get(roots[2])), SIZE));
}

enum order { FORWARD, BACKWARD, SHUFFLED };

static size_t *new_order(enum order order, size_t length) {
    size_t *links = calloc(length, sizeof *links);
    struct rng rng = rng_new(0);
    for (size_t i = 0; i < length; i++) {
        size_t other = order == SHUFFLED ? rng_below(&rng, i + 1) : i;
        links[i] = links[other];
        links[other] = order == BACKWARD ? length - 1 - i : i;
    }
    return links;
}

/* Each value is the next key. A collector that passes over all ephemerons until nothing changes
 * needs one pass for each in one of these orders, which takes minutes. */
static void check_chain(enum order order) {
    enum { BOUND_SECONDS = 10 };
    size_t length = scaled(200000, 100), *links = new_order(order, length);
    double start = cpu_seconds();
    void **keys = roots[0] = gc_calloc(length + 1, sizeof *keys);
    gc_ephemeron **table = roots[1] = gc_calloc(length, sizeof *table);
    for (size_t i = 0; i <= length; i++)
        keys[i] = gc_malloc(16);
    for (size_t i = 0; i < length; i++)
        table[i] = gc_ephemeron_new(keys[links[i]], keys[links[i] + 1]);
    free(links);

    roots[0] = keys[0];
    CHECK_EQ(count_live(), 2 * length + 2);
    for (size_t i = 0; i < length; i++)
        CHECK(gc_ephemeron_key(table[i]) && gc_ephemeron_value(table[i]));
    roots[0] = NULL;
    CHECK_EQ(count_live(), length + 1);
    for (size_t i = 0; i < length; i++)
        CHECK(is_cleared(table[i]));
    CHECK_LE(cpu_seconds() - start, BOUND_SECONDS);
}

PRECISE_TEST(forward_chain_of_ephemerons_resolves_in_linear_time) {
    check_chain(FORWARD);
}

PRECISE_TEST(backward_chain_of_ephemerons_resolves_in_linear_time) {
    check_chain(BACKWARD);
}

PRECISE_TEST(shuffled_chain_of_ephemerons_resolves_in_linear_time) {
    check_chain(SHUFFLED);
}

PRECISE_TEST(ephemerons_resolve_with_no_memory_to_spare, .skip = CHECKERS) {
    enum { LENGTH = 3000 };
    gc_disable();
    gc_ephemeron **table = roots[1] = gc_calloc(LENGTH, sizeof *table);
    for (size_t i = 0; i < LENGTH; i++) {
        void *key = gc_malloc(16);
        table[i] = gc_ephemeron_new(key, roots[0]);
        roots[0] = key;
    }
    limit_address_space(0);
    CHECK_EQ(count_live(), 2 * LENGTH + 1);
}

PRECISE_TEST(weak_reference_cannot_be_resized) {
    gc_weak *weak = roots[1] = gc_weak_new(roots[0] = new_stamped(SIZE));
    capture_stderr();
    CHECK_FAILS(gc_realloc(weak, 64), NULL, EINVAL);
    CHECK_MESSAGE("gc_realloc", "weak");
    roots[0] = NULL;
    collect();
    CHECK(gc_weak_get(weak) == NULL);
}

/* ---- Freeing by hand ---- */

TEST(freed_weak_references_leave_nothing_behind, .only = "blocks") {
    void *target = gc_malloc(32);
    gc_weak *lasting = gc_weak_new(target);
    size_t before = resident_bytes();
    for (size_t i = 0; i < 3000000; i++)
        gc_free(gc_weak_new(target));
    CHECK_LE(resident_bytes(), before + 4 * MIB);
    CHECK_EQ(gc_weak_get(lasting), target);
}

/* Building the whole index anew for a free takes many times as long as a collection. */
TEST(freeing_a_key_after_each_collection_costs_less_than_the_collections, .only = "blocks") {
    enum { KEYS = 200000, ROUNDS = 200 };
    void **keys = gc_calloc(KEYS, sizeof *keys);
    gc_weak **weaks = gc_calloc(KEYS, sizeof *weaks);
    for (size_t i = 0; i < KEYS; i++)
        weaks[i] = gc_weak_new(keys[i] = gc_malloc(16));
    double collecting = 0, freeing = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        size_t i = round * 7919 % KEYS;
        double start = cpu_seconds();
        gc_collect();
        double middle = cpu_seconds();
        gc_free(keys[i]);
        collecting += middle - start, freeing += cpu_seconds() - middle;
        keys[i] = NULL;
        CHECK(gc_weak_get(weaks[i]) == NULL && gc_weak_get(weaks[i + 1]) == keys[i + 1]);
    }
    CHECK(freeing < collecting);
}
