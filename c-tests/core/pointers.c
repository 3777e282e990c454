/* Which words count as pointers to an object, and which shapes of garbage go. */
#include "test.h"

/* Around the edges of size classes, of the padding rule, of pages and of blocks. */
static const size_t sizes[] = {1,    8,    16,       17,       32,       48,     64,
                               65,   80,   128,      256,      1000,     1024,   2048,
                               4096, 8192, 16 * KIB, 32 * KIB, 64 * KIB, 100000, 256 * KIB};
enum { LARGEST_UNPADDED = 64 };

typedef void *allocator(size_t size);

static void *volatile root;

static NOINLINE hidden new_hidden_from(allocator *allocate, size_t size) {
    return hide(stamp(allocate(size), size));
}

static void check_offset_holds(allocator *allocate, size_t size, size_t offset) {
    hidden object = new_hidden_from(allocate, size);
    store_revealed(&root, object, offset);
    collect();
    if (!is_intact(object, size))
        FAIL("offset %zu did not hold an object of %zu bytes", offset, size);
    root = NULL;
    collect();
    if (!is_reclaimed(object))
        FAIL("an unreachable object of %zu bytes stayed", size);
}

TEST(interior_pointer_keeps_object_alive) {
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        check_offset_holds(gc_malloc, sizes[i], sizes[i] / 2);
        check_offset_holds(gc_malloc, sizes[i], sizes[i] - 1);
        check_offset_holds(gc_malloc_atomic, sizes[i], sizes[i] - 1);
    }
}

TEST(pointer_to_any_byte_keeps_object_alive) {
    enum { SIZE = 100 };
    for (size_t offset = 0; offset < SIZE; offset += scaled(1, 9))
        check_offset_holds(gc_malloc, SIZE, offset);
}

TEST(one_past_the_end_keeps_atomic_object_alive) {
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        check_offset_holds(gc_malloc_atomic, sizes[i], sizes[i]);
}

TEST(one_past_the_end_keeps_object_over_64_bytes_alive) {
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        if (sizes[i] > LARGEST_UNPADDED)
            check_offset_holds(gc_malloc, sizes[i], sizes[i]);
}

TEST(pad_all_extends_one_past_the_end_to_small_objects, .options = "pad=all") {
    for (size_t size = 1; size <= LARGEST_UNPADDED; size++)
        check_offset_holds(gc_malloc, size, size);
}

static void *grow_from_one_byte(size_t size) {
    return gc_realloc(gc_malloc_atomic(1), size);
}

TEST(one_past_the_end_keeps_reallocated_object_alive) {
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        check_offset_holds(grow_from_one_byte, sizes[i], sizes[i]);
}

TEST(interior_pointer_in_a_field_keeps_object_alive) {
    void **holder = gc_malloc(sizeof *holder);
    hidden object = new_hidden(1000);
    store_revealed(holder, object, 777);
    collect();
    CHECK(is_intact(object, 1000));
    KEEP(holder);
}

struct node {
    struct node *next, *previous;
};

static NOINLINE void make_ring(size_t length) {
    struct node *first = gc_malloc(sizeof *first), *last = first;
    while (--length) {
        last->next = gc_malloc(sizeof *last);
        last->next->previous = last;
        last = last->next;
    }
    last->next = first;
    first->previous = last;
    root = first;
}

TEST(cycle_stays_while_reachable_and_then_goes) {
    static const size_t lengths[] = {1, 2, 3, 100};
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        make_ring(lengths[i]);
        CHECK_EQ(count_live(), lengths[i]);
        root = NULL;
        CHECK_EQ(count_live(), 0);
    }
}

static NOINLINE void point_garbage_at_root(void) {
    struct node *garbage = gc_malloc(sizeof *garbage);
    garbage->next = root;
    KEEP(garbage);
}

TEST(garbage_that_points_at_live_objects_goes) {
    make_ring(5);
    point_garbage_at_root();
    CHECK_EQ(count_live(), 5);
}

static NOINLINE hidden hide_root(void) {
    return hide(root);
}

/* The neighbours keep the dead node's block in use, with the node's old contents still in it. */
TEST(stale_pointer_to_a_free_cell_marks_nothing) {
    struct node *before = gc_malloc(sizeof *before);
    make_ring(2);
    struct node *after = gc_malloc(sizeof *after);
    hidden dead = hide_root();
    root = NULL;
    CHECK_EQ(count_live(), 2);
    store_revealed(&root, dead, 0);
    CHECK_EQ(count_live(), 2);
    KEEP(before);
    KEEP(after);
}

TEST(arbitrary_words_near_the_heap_do_no_harm) {
    enum { WORDS = 4096, SIZE = 48, SPREAD_BITS = 40 };
    struct rng rng = rng_new(0);
    uintptr_t *noise = gc_malloc(WORDS * sizeof *noise);
    void *object = new_stamped(SIZE);
    for (size_t round = 0; round < scaled(50, 3); round++) {
        for (size_t i = 0; i < WORDS; i++) {
            size_t spread = (size_t)2 << rng_below(&rng, SPREAD_BITS);
            noise[i] = (uintptr_t)object + rng_below(&rng, spread) - spread / 2;
        }
        make_garbage(20, 1 + rng_below(&rng, 10000));
        collect();
        CHECK(is_intact(hide(object), SIZE));
    }
    KEEP(noise);
}
