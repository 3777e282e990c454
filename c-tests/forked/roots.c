/* Roots count though a copy of the process doesn't freeze them, or doesn't have them at all. */
#include "../threads/fiber.h"
#include "../tracking/cycles.h"
#include "../tracking/marking_child.h"

#include <stdatomic.h>
#include <sys/mman.h>

enum { AREA_BYTES = 64 * KIB, PLACES = 16, CYCLES = 6 };
enum { WORDS_APART = AREA_BYTES / sizeof(void *) / PLACES };

static uint64_t serials[PLACES];

static NOINLINE void put_tokens_in(void **area) {
    for (size_t i = 0; i < PLACES; i++)
        serials[i] = store_new_token(&area[i * WORDS_APART]);
}

static NOINLINE void move_tokens(void **to, void **from) {
    for (size_t i = 0; i < PLACES; i++) {
        check_token(to[i * WORDS_APART] = from[i * WORDS_APART], serials[i]);
        from[i * WORDS_APART] = NULL;
    }
}

/* The tokens are in the area whenever a cycle can begin. In between they visit the heap, so a child
 * that looks at the area itself may find it empty. */
static void check_area_is_a_root(void **area) {
    void **object = gc_malloc(AREA_BYTES);
    put_tokens_in(area);
    for (struct goal goal = goal_of(CYCLES); !is_met(&goal);) {
        scrub();
        KEEP(gc_malloc_atomic(16 * KIB));
        move_tokens(object, area);
        KEEP(memset(object + 1, 0, (WORDS_APART - 1) * sizeof *object));
        scrub();
        move_tokens(area, object);
    }
}

static void *advise(void *area, int advice) {
    if (madvise(area, AREA_BYTES, advice) != 0)
        skip_case("this kernel doesn't know the advice");
    return area;
}

static void *new_private(void) {
    void *area = mmap(NULL, AREA_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(area != MAP_FAILED);
    return area;
}

static void as_range(void **area) {
    CHECK_EQ(gc_add_root_range(area, AREA_BYTES), 0);
    check_area_is_a_root(area);
}

static void as_slots(void **area) {
    for (size_t i = 0; i < PLACES; i++)
        CHECK_EQ(gc_add_root(&area[i * WORDS_APART]), 0);
    check_area_is_a_root(area);
}

static void as_stack(void **area) {
    CHECK_EQ(gc_add_stack(area, AREA_BYTES), 0);
    check_area_is_a_root(area);
}

#define ROOT_TEST(name, use, area)                                                                 \
    TEST(name, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {                               \
        begin_in_mode(FORKED);                                                                     \
        use(area);                                                                                 \
        gc_end();                                                                                  \
    }

#define REGISTERED_ROOT_TESTS(memory, area)                                                        \
    ROOT_TEST(range_in_##memory##_memory_is_a_root, as_range, area)                                \
    ROOT_TEST(slot_in_##memory##_memory_is_a_root, as_slots, area)                                 \
    ROOT_TEST(stack_in_##memory##_memory_is_a_root, as_stack, area)

REGISTERED_ROOT_TESTS(shared, new_shared(AREA_BYTES))
REGISTERED_ROOT_TESTS(dontfork, advise(new_private(), MADV_DONTFORK))
REGISTERED_ROOT_TESTS(wipeonfork, advise(new_private(), MADV_WIPEONFORK))

static _Alignas(PAGE_BYTES) void *globals[AREA_BYTES / sizeof(void *)];

ROOT_TEST(global_in_dontfork_memory_is_a_root, check_area_is_a_root, advise(globals, MADV_DONTFORK))
ROOT_TEST(global_in_wipeonfork_memory_is_a_root, check_area_is_a_root,
          advise(globals, MADV_WIPEONFORK))

/* The collector has by then seen the memory as ordinary. */
static void as_range_that_is_advised_later(void **area) {
    as_range(area);
    check_area_is_a_root(advise(area, MADV_WIPEONFORK));
}

ROOT_TEST(root_may_turn_wipeonfork_between_collections, as_range_that_is_advised_later,
          new_private())

static struct { atomic_uint in_program, in_child; } * visits;

static void visit_area(void *area, gc_visitor *visitor) {
    ++*(in_marking_child() ? &visits->in_child : &visits->in_program);
    for (size_t i = 0; i < PLACES; i++)
        gc_visit(visitor, ((void **)area)[i * WORDS_APART]);
}

static void through_visitor(void **area) {
    visits = new_shared(sizeof *visits);
    CHECK_EQ(gc_add_root_visitor(visit_area, area), 0);
    check_area_is_a_root(area);
    CHECK_GE(visits->in_program, CYCLES);
    CHECK_EQ(visits->in_child, 0);
}

ROOT_TEST(root_visitor_runs_in_the_real_process, through_visitor, new_private())
