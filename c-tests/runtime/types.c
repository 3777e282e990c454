/* Typed objects: `trace` alone says what they hold, and `drop` releases what they own. */
#include "precise.h"

#include <stdatomic.h>

struct pair {
    void *traced, *ignored;
};

static void trace_pair(void *object, gc_visitor *visitor) {
    gc_visit(visitor, ((struct pair *)object)->traced);
}

static size_t drops;

static void count_drop(void *object) {
    (void)object;
    drops++;
}

static gc_type register_type(gc_trace_fn trace, void (*drop)(void *), unsigned flags) {
    gc_type type = gc_register_type("test", trace, drop, flags);
    CHECK(type != 0);
    return type;
}

PRECISE_TEST(typed_object_holds_only_what_trace_visits) {
    gc_type type = register_type(trace_pair, NULL, GC_TYPE_SELF_CONTAINED);
    for (size_t size = sizeof(struct pair); size <= MIB; size *= 16) {
        struct pair *pair = roots[0] = gc_malloc_typed(type, size);
        CHECK(!pair->traced && !pair->ignored && ((char *)pair)[size - 1] == 0);
        pair->traced = new_stamped(SIZE);
        pair->ignored = new_stamped(SIZE);
        CHECK_EQ(count_live(), 2);
        CHECK(is_intact(hide(pair->traced), SIZE));
    }
}

TEST(interior_pointer_on_the_stack_gets_the_whole_object_traced) {
    char *volatile inside = (char *)gc_malloc_typed(register_type(trace_pair, NULL, 0), SIZE) + 24;
    hidden child = new_hidden(SIZE);
    store_revealed(inside - 24, child, 0);
    collect();
    CHECK(is_intact(child, SIZE));
    KEEP(inside);
}

PRECISE_TEST(type_without_trace_holds_nothing) {
    struct pair *pair = roots[0] = gc_malloc_typed(register_type(NULL, NULL, 0), sizeof *pair);
    pair->traced = new_stamped(SIZE);
    CHECK_EQ(count_live(), 1);
}

PRECISE_TEST(all_kinds_point_at_each_other) {
    gc_type type = register_type(trace_pair, NULL, 0);
    struct pair *typed = roots[0] = gc_malloc_typed(type, sizeof *typed);
    void **scanned = typed->traced = gc_malloc(3 * sizeof *scanned);
    struct pair *inner = scanned[0] = gc_malloc_typed(type, sizeof *inner);
    inner->traced = gc_strdup("from typed");
    scanned[1] = gc_strdup("from scanned");
    scanned[2] = typed;
    CHECK_EQ(count_live(), 5);
    CHECK(strcmp(inner->traced, "from typed") == 0 && strcmp(scanned[1], "from scanned") == 0);
    roots[0] = NULL;
    CHECK_EQ(count_live(), 0);
}

PRECISE_TEST(deep_chain_of_typed_objects_survives) {
    gc_type type = register_type(trace_pair, NULL, GC_TYPE_SELF_CONTAINED);
    size_t length = scaled(1000000, 300);
    for (size_t i = 0; i < length; i++) {
        struct pair *pair = gc_malloc_typed(type, sizeof *pair);
        pair->traced = roots[0];
        roots[0] = pair;
    }
    CHECK_EQ(count_live(), length);
}

PRECISE_TEST(each_of_many_types_keeps_its_own_callbacks) {
    size_t count = scaled(1000, 50);
    struct pair **pairs = roots[0] = gc_calloc(count, sizeof *pairs);
    for (size_t i = 0; i < count; i++) {
        gc_type type =
            i % 2 ? register_type(trace_pair, NULL, 0) : register_type(NULL, count_drop, 0);
        pairs[i] = gc_malloc_typed(type, sizeof **pairs);
        pairs[i]->traced = new_stamped(SIZE);
    }
    CHECK_EQ(count_live(), 1 + count + count / 2);
    roots[0] = NULL;
    collect();
    CHECK_EQ(drops, count / 2);
}

struct vector {
    void **items;
    size_t length;
};

static void trace_vector(void *object, gc_visitor *visitor) {
    struct vector *vector = object;
    for (size_t i = 0; i < vector->length; i++)
        gc_visit(visitor, vector->items[i]);
}

static void drop_vector(void *object) {
    free(((struct vector *)object)->items);
    drops++;
}

/* Only the buffer is written, so write tracking can't tell that the old vector has changed. */
PRECISE_TEST(trace_follows_a_malloc_buffer_that_drop_frees) {
    size_t length = scaled(20000, 100);
    gc_type type = register_type(trace_vector, drop_vector, 0);
    struct vector *vector = roots[0] = gc_malloc_typed(type, sizeof *vector);
    void **items = calloc(length, sizeof *items);
    *vector = (struct vector){items, length};
    collect();
    for (size_t i = 0; i < length; i++) {
        items[i] = new_stamped(SIZE);
        KEEP(gc_malloc_atomic(KIB));
    }
    CHECK_EQ(count_live(), 1 + length);
    for (size_t i = 0; i < length; i++)
        CHECK(has_stamp(items[i], SIZE));
    roots[0] = NULL;
    CHECK_EQ(count_live(), 0);
    CHECK_EQ(drops, 1);
}

static void check_stamp_and_count(void *object) {
    CHECK(has_stamp(object, SIZE));
    drops++;
}

TEST(drop_runs_once_for_each_object_before_its_memory_is_reused, .no_region = true) {
    size_t count = scaled(300000, 200);
    gc_type type = register_type(NULL, check_stamp_and_count, 0);
    gc_begin();
    for (size_t i = 0; i < count; i++)
        roots[i % COUNT_OF(roots)] = stamp(gc_malloc_typed(type, SIZE), SIZE);
    collect();
    CHECK_EQ(drops, count - COUNT_OF(roots));
    gc_end();
    CHECK_EQ(drops, count);
}

PRECISE_TEST(free_drops_the_object_once) {
    gc_free(stamp(gc_malloc_typed(register_type(NULL, check_stamp_and_count, 0), SIZE), SIZE));
    CHECK_EQ(drops, 1);
    collect();
    CHECK_EQ(drops, 1);
}

PRECISE_TEST(realloc_keeps_the_type_and_drops_only_the_survivor) {
    struct pair *pair = roots[0] = gc_malloc_typed(register_type(trace_pair, count_drop, 0), SIZE);
    pair->traced = new_stamped(SIZE);
    pair = roots[0] = gc_realloc(pair, 100 * SIZE);
    pair->ignored = new_stamped(SIZE);
    CHECK_EQ(count_live(), 2);
    CHECK_EQ(drops, 0);
    roots[0] = NULL;
    collect();
    CHECK_EQ(drops, 1);
}

TEST(type_lasts_across_regions, .no_region = true) {
    gc_type type = register_type(NULL, count_drop, 0);
    for (size_t region = 1; region <= 3; region++) {
        gc_begin();
        CHECK(gc_malloc_typed(type, SIZE) != NULL);
        gc_end();
        CHECK_EQ(drops, region);
    }
}

static void *_Atomic only_traceable;

static void trace_only_the_live_one(void *object, gc_visitor *visitor) {
    (void)visitor;
    CHECK(!only_traceable || object == only_traceable);
}

PRECISE_TEST(free_cell_never_reaches_trace) {
    gc_type type = register_type(trace_only_the_live_one, NULL, 0);
    char *live = roots[0] = gc_malloc_typed(type, SIZE);
    void *freed = roots[1] = gc_malloc_typed(type, SIZE), *collected = gc_malloc_typed(type, SIZE);
    gc_free(freed);
    collect();
    only_traceable = live;
    roots[2] = collected;
    if (under(BLOCKS))
        roots[3] = live + 10 * SIZE; /* a cell that was never handed out */
    CHECK_EQ(count_live(), 1);
}

TEST(unknown_type_or_flag_gives_einval) {
    CHECK_FAILS(gc_register_type("odd", NULL, NULL, 1u << 30), 0, EINVAL);
    CHECK_FAILS(gc_malloc_typed(0, SIZE), NULL, EINVAL);
    CHECK_FAILS(gc_malloc_typed(register_type(NULL, NULL, 0) + 1000, SIZE), NULL, EINVAL);
}

static atomic_bool armed;

/* Allocates the size that the case has just used, so a cursor with free cells is at hand. */
static void allocate_once(void *object) {
    (void)object;
    if (atomic_exchange(&armed, false))
        CHECK_FAILS(gc_malloc(SIZE), NULL, EDEADLK);
}

static void allocate_in_trace(void *object, gc_visitor *visitor) {
    (void)visitor;
    allocate_once(object);
}

static void check_allocation_is_refused_during(void (*action)(void)) {
    capture_stderr();
    armed = true;
    action();
    CHECK(!armed);
    CHECK_MESSAGE("gc_malloc");
    roots[2] = new_stamped(SIZE);
    collect();
    CHECK(is_intact(hide(roots[1]), SIZE) && is_intact(hide(roots[2]), SIZE));
}

PRECISE_TEST(allocation_inside_trace_is_refused) {
    roots[0] = gc_malloc_typed(register_type(allocate_in_trace, NULL, 0), SIZE);
    roots[1] = new_stamped(SIZE);
    check_allocation_is_refused_during(gc_collect);
}

PRECISE_TEST(allocation_inside_a_root_visitor_is_refused) {
    CHECK_EQ(gc_add_root_visitor(allocate_in_trace, NULL), 0);
    roots[1] = new_stamped(SIZE);
    check_allocation_is_refused_during(gc_collect);
}

static void abandon_first_root(void) {
    roots[0] = NULL;
    gc_collect();
}

static void free_first_root(void) {
    gc_free(roots[0]);
}

PRECISE_TEST(allocation_inside_drop_is_refused) {
    void (*const actions[])(void) = {abandon_first_root, free_first_root};
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        roots[0] = gc_malloc_typed(register_type(NULL, allocate_once, 0), SIZE);
        roots[1] = new_stamped(SIZE);
        check_allocation_is_refused_during(actions[i]);
    }
}

static void collect_in_drop(void *object) {
    gc_collect();
    count_drop(object);
}

static void collect_in_trace(void *object, gc_visitor *visitor) {
    gc_collect();
    trace_pair(object, visitor);
}

PRECISE_TEST(collection_inside_a_callback_does_not_deadlock) {
    gc_type type = register_type(collect_in_trace, collect_in_drop, 0);
    struct pair *pair = roots[0] = gc_malloc_typed(type, sizeof *pair);
    pair->traced = new_stamped(SIZE);
    CHECK_EQ(count_live(), 2);
    abandon_first_root();
    CHECK_EQ(drops, 1);
}
