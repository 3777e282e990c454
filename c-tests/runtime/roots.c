/* Registered roots, ranges and visitors. Most cases use roots=precise, so counts are exact. */
#include "test.h"

enum { SIZE = 48 };

#define PRECISE .options = "roots=precise"

TEST(precise_roots_ignore_the_stack_and_globals, PRECISE) {
    static void *volatile global;
    static _Thread_local void *volatile thread_local_variable;
    void *volatile local = thread_local_variable = global = new_stamped(SIZE);
    CHECK_EQ(count_live(), 0);
    KEEP(local);
}

TEST(precise_roots_keep_uncollectable_objects, PRECISE) {
    void **holder = gc_malloc_uncollectable(SIZE);
    *holder = new_stamped(SIZE);
    CHECK_EQ(count_live(), 2);
}

TEST(root_is_read_at_each_collection, PRECISE) {
    void *slot = NULL;
    CHECK_EQ(gc_add_root(&slot), 0);
    CHECK_EQ(count_live(), 0);
    slot = new_stamped(SIZE);
    CHECK_EQ(count_live(), 1);
    slot = (char *)new_stamped(SIZE) + SIZE / 2;
    CHECK_EQ(count_live(), 1);
    CHECK(has_stamp(gc_base(slot), SIZE));
    CHECK_EQ(gc_remove_root(&slot), 0);
    CHECK_EQ(count_live(), 0);
}

TEST(root_in_malloc_memory_works_beside_conservative_roots) {
    void **slot = calloc(1, sizeof *slot), *on_stack = new_stamped(SIZE);
    CHECK_EQ(gc_add_root(slot), 0);
    store_revealed(slot, new_hidden(SIZE), 0);
    CHECK_EQ(count_live(), 2);
    CHECK_EQ(gc_remove_root(slot), 0);
    CHECK_EQ(count_live(), 1);
    KEEP(on_stack);
    free(slot);
}

TEST(adds_of_a_root_nest, PRECISE) {
    void *slot = new_stamped(SIZE);
    for (int i = 0; i < 3; i++)
        CHECK_EQ(gc_add_root(&slot), 0);
    for (int i = 0; i < 3; i++) {
        CHECK_EQ(count_live(), 1);
        CHECK_EQ(gc_remove_root(&slot), 0);
    }
    CHECK_EQ(count_live(), 0);
    CHECK_EQ(gc_remove_root(&slot), -1);
}

static void visit_slot(void *slot, gc_visitor *visitor) {
    gc_visit(visitor, *(void **)slot);
}

TEST(removing_what_is_not_there_fails) {
    void *slots[2] = {NULL, NULL};
    CHECK_EQ(gc_add_root_range(slots, sizeof slots), 0);
    CHECK_EQ(gc_add_root_visitor(visit_slot, &slots[0]), 0);
    CHECK_FAILS(gc_remove_root(&slots[0]), -1, ENOENT);
    CHECK_FAILS(gc_remove_root_range(&slots[1]), -1, ENOENT);
    CHECK_FAILS(gc_remove_root_visitor(visit_slot, &slots[1]), -1, ENOENT);
    CHECK_EQ(gc_remove_root_range(slots), 0);
    CHECK_EQ(gc_remove_root_visitor(visit_slot, &slots[0]), 0);
}

TEST(impossible_registration_gives_einval) {
    void *slot = NULL;
    CHECK_FAILS(gc_add_root(NULL), -1, EINVAL);
    CHECK_FAILS(gc_add_root_range(NULL, SIZE), -1, EINVAL);
    CHECK_FAILS(gc_add_root_range(&slot, SIZE_MAX), -1, EINVAL);
    CHECK_FAILS(gc_add_root_visitor(NULL, &slot), -1, EINVAL);
    CHECK_EQ(count_live(), 0);
}

static int add_word_range(void *slot) {
    return gc_add_root_range(slot, sizeof(void *));
}

static int add_slot_visitor(void *slot) {
    return gc_add_root_visitor(visit_slot, slot);
}

static int remove_slot_visitor(void *slot) {
    return gc_remove_root_visitor(visit_slot, slot);
}

/* The bound on time is loose: a removal that searched would take minutes. */
static void check_many_in_any_order(size_t count, int (*add)(void *), int (*remove)(void *)) {
    enum { STRIDE = 7919, OBJECTS = 100, BOUND_SECONDS = 10 }; /* a prime stride visits them all */
    void **slots = calloc(count, sizeof *slots);
    double start = cpu_seconds();
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(add(&slots[i]), 0);
    for (size_t i = 0; i < OBJECTS; i++)
        slots[i * (count / OBJECTS)] = new_stamped(SIZE);
    CHECK_EQ(count_live(), OBJECTS);
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(remove(&slots[i * STRIDE % count]), 0);
    CHECK_EQ(count_live(), 0);
    CHECK_LE(cpu_seconds() - start, BOUND_SECONDS);
    free(slots);
}

TEST(million_roots_come_and_go_in_any_order, PRECISE) {
    check_many_in_any_order(scaled(1000000, 2000), gc_add_root, gc_remove_root);
}

TEST(ranges_have_no_fixed_limit, PRECISE) {
    check_many_in_any_order(scaled(100000, 2000), add_word_range, gc_remove_root_range);
}

TEST(visitors_have_no_fixed_limit, PRECISE) {
    check_many_in_any_order(scaled(20000, 2000), add_slot_visitor, remove_slot_visitor);
}

static void check_range_holds(size_t first_byte, size_t size, size_t first_word, size_t words) {
    void *slots[8] = {NULL};
    hidden objects[COUNT_OF(slots)];
    gc_disable();
    for (size_t i = 0; i < COUNT_OF(slots); i++)
        objects[i] = hide(slots[i] = new_stamped(SIZE));
    gc_enable();
    CHECK_EQ(gc_add_root_range((char *)slots + first_byte, size), 0);
    CHECK_EQ(count_live(), words);
    for (size_t i = first_word; i < first_word + words; i++)
        CHECK(is_intact(objects[i], SIZE));
    CHECK_EQ(gc_remove_root_range((char *)slots + first_byte), 0);
    CHECK_EQ(count_live(), 0);
}

TEST(range_covers_exactly_its_words, PRECISE) {
    check_range_holds(0, 64, 0, 8);
    check_range_holds(16, 24, 2, 3);
    check_range_holds(16, 0, 0, 0);
}

TEST(unaligned_range_covers_the_whole_words_inside_it, PRECISE) {
    check_range_holds(3, 32, 1, 3);
    check_range_holds(3, 2, 0, 0);
}

struct operand_stack {
    void *values[10];
    size_t depth;
};

static void visit_operands(void *data, gc_visitor *visitor) {
    struct operand_stack *stack = data;
    for (size_t i = 0; i < stack->depth; i++)
        gc_visit(visitor, stack->values[i]);
}

TEST(visitor_decides_what_is_live, PRECISE) {
    struct operand_stack stack = {.depth = 0};
    CHECK_EQ(gc_add_root_visitor(visit_operands, &stack), 0);
    for (; stack.depth < COUNT_OF(stack.values); stack.depth++)
        stack.values[stack.depth] = new_stamped(SIZE);
    CHECK_EQ(count_live(), COUNT_OF(stack.values));
    stack.depth = 4;
    CHECK_EQ(count_live(), 4);
    CHECK(is_intact(hide(stack.values[3]), SIZE));
    CHECK_EQ(gc_remove_root_visitor(visit_operands, &stack), 0);
    CHECK_EQ(count_live(), 0);
}

TEST(visit_ignores_null_and_foreign_pointers, PRECISE) {
    void *from_malloc = malloc(SIZE), *freed = gc_malloc(SIZE);
    struct operand_stack stack = {
        .values = {NULL, from_malloc, &stack, "text", (void *)1, (void *)UINTPTR_MAX, freed},
        .depth = COUNT_OF(stack.values),
    };
    gc_free(freed);
    CHECK_EQ(gc_add_root_visitor(visit_operands, &stack), 0);
    CHECK_EQ(count_live(), 0);
    CHECK_EQ(gc_remove_root_visitor(visit_operands, &stack), 0);
    free(from_malloc);
}

TEST(registrations_may_precede_a_region_and_end_with_it, PRECISE, .no_region = true) {
    void *slots[3] = {NULL};
    CHECK_EQ(gc_add_root(&slots[0]), 0);
    CHECK_EQ(add_word_range(&slots[1]), 0);
    CHECK_EQ(add_slot_visitor(&slots[2]), 0);
    for (int region = 0; region < 2; region++) {
        gc_begin();
        for (size_t i = 0; i < COUNT_OF(slots); i++)
            slots[i] = new_stamped(SIZE);
        CHECK_EQ(count_live(), region == 0 ? COUNT_OF(slots) : 0);
        gc_end();
    }
    CHECK_EQ(gc_remove_root(&slots[0]), -1);
}
