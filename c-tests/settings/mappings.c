/* The program's own mappings: shared ones under a stack, and ones that lie in the heap's way. */
#include "../threads/fiber.h"
#include "../threads/workers.h"
#include "../tracking/scene.h"

#include <sys/mman.h>

enum { OBJECT_SIZE = 48, PIECES = 32, CYCLES = 3 };

static void *map(void *hint, size_t size, int flags) {
    void *start = mmap(hint, size, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

/* Takes the pages out of this process's page tables, as paging out or fork does. */
static void check_root_survives_eviction(void **slot, void *mapping, size_t size) {
    hidden object = new_hidden(OBJECT_SIZE);
    store_revealed(slot, object, 0);
    CHECK_EQ(madvise(mapping, size, MADV_DONTNEED), 0);
    collect();
    CHECK(is_intact(object, OBJECT_SIZE));
}

TEST(shared_stack_is_a_root_while_paged_out) {
    void **stack = map(NULL, FIBER_STACK_BYTES, MAP_SHARED);
    CHECK_EQ(gc_add_stack(stack, FIBER_STACK_BYTES), 0);
    check_root_survives_eviction(stack + 1000, stack, FIBER_STACK_BYTES);
}

TEST(shared_part_of_large_globals_is_a_root_while_paged_out, .skip = SLOW) {
    static _Alignas(PAGE_BYTES) void *globals[32 * MIB / sizeof(void *)];
    void **part = map(&globals[COUNT_OF(globals) / 2], PAGE_BYTES, MAP_SHARED | MAP_FIXED);
    check_root_survives_eviction(part, part, PAGE_BYTES);
}

static void *map_above_heap(size_t distance, size_t size) {
    void *hint = (void *)(((uintptr_t)gc_malloc(1) + distance) & -PAGE_BYTES);
    CHECK_EQ(map(hint, size, MAP_PRIVATE | MAP_NORESERVE), hint);
    return stamp(hint, PAGE_BYTES);
}

static NOINLINE void grow_heap_and_play(void) {
    void *pieces[PIECES];
    for (size_t i = 0; i < PIECES; i++)
        pieces[i] = stamp(gc_malloc_atomic(4 * MIB), KIB);
    play(new_scene(large_holder), CYCLES);
    for (size_t i = 0; i < PIECES; i++)
        CHECK(has_stamp(pieces[i], KIB));
}

TEST(heap_steps_over_mappings_and_leaves_them_alone, .only = "blocks verify", .no_region = true) {
    begin_in_mode(MIXED);
    void *others[] = {map_above_heap(6 * MIB, PAGE_BYTES), map_above_heap(40 * MIB, PAGE_BYTES),
                      map_above_heap(90 * MIB, 4096 * MIB)};
    for (int round = 0; round < 2; round++) {
        grow_heap_and_play();
        CHECK_EQ(gc_stat(GC_STAT_WRITE_TRACKING), 1);
        for (int i = 0; i < 4; i++)
            collect();
    }
    gc_end();
    for (size_t i = 0; i < COUNT_OF(others); i++)
        CHECK(has_stamp(others[i], PAGE_BYTES));
}
