/* Which pointers keep an object alive, with interior pointers on and off. */
#include "support.h"

static char **volatile holder;
static size_t offset;

static void store_displaced(size_t index, void *object) {
    holder[index] = (char *)object + offset;
}

static void hold_batch_at(size_t displacement) {
    holder = GC_malloc(BATCH * sizeof(char *));
    offset = displacement;
    hand_out_batch(store_displaced);
}

TEST(interior_pointer_keeps_an_object_by_default) {
    CHECK(GC_get_all_interior_pointers());
    hold_batch_at(21);
    CHECK_ALL_STAY();
}

TEST(spare_byte_makes_the_end_an_interior_pointer) {
    hold_batch_at(OBJECT_BYTES);
    CHECK_ALL_STAY();
    for (size_t size = 16; size <= 64 * KIB; size *= 2) {
        char *object = GC_malloc(size);
        CHECK(GC_base(object + size) == object);
    }
}

TEST(there_is_no_spare_byte_without_interior_pointers, .no_region = true) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    CHECK_EQ(GC_size(GC_malloc(16)), 16);
    CHECK_EQ(GC_size(GC_malloc_atomic(32)), 32);
}

TEST(only_registered_displacements_count_without_interior_pointers, .no_region = true) {
    GC_all_interior_pointers = 0;
    GC_register_displacement(3);
    GC_INIT();
    hold_batch_at(0);
    CHECK_ALL_STAY();
    hold_batch_at(3);
    CHECK_ALL_STAY();
    hold_batch_at(24);
    CHECK_MOST_GO();
    GC_register_displacement(24);
    hold_batch_at(24);
    CHECK_ALL_STAY();
}

TEST(interior_pointer_on_the_stack_always_counts, .no_region = true) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    char *on_stack[BATCH] = {0};
    holder = on_stack;
    offset = 24;
    hand_out_batch(store_displaced);
    CHECK_ALL_STAY();
    holder = NULL;
}
