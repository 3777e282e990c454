/* With many fibers, the collector tracks writes to their stacks and reads them outside its pauses.
 * No pointer slips through, whatever the stacks are made of and whatever becomes of them.
 *
 * Each fiber is the only holder of one token. It trades that for the token of a shelf in the heap,
 * or of another fiber, while cycles run. Each cycle is followed by a check of every token. */
#include "../settings/sandbox.h"
#include "../threads/fiber.h"
#include "cycles.h"

#include <sys/mman.h>

enum {
    FIBERS = 80,
    STACK_BYTES = 64 * KIB,
    /* Shelves lie along a list, so the marker comes to some of them long after the stacks. */
    SHELVES = 64,
    LINKS_BETWEEN_SHELVES = 500,
    CYCLES = 5,
    /* A fiber then sleeps through most cycles. */
    RARELY = 16,
};

struct holding {
    struct token *token;
    uint64_t serial;
};

struct shelf {
    struct shelf *next;
    struct holding holding;
};

static struct seat {
    char *stack;
    struct fiber *fiber;
    hidden holding; /* on the stack */
} seats[FIBERS], *starting;

static struct shelf *volatile first_shelf;
static hidden shelves[SHELVES];
static struct rng rng;

/* ---- Trading ---- */

static struct holding *shelf_holding(size_t index) {
    return &((struct shelf *)reveal(shelves[index]))->holding;
}

static NOINLINE void renew(struct holding *holding) {
    holding->serial = store_new_token(&holding->token);
}

static NOINLINE void trade(struct holding *own) {
    struct holding *other = rng_below(&rng, 4) ? shelf_holding(rng_below(&rng, SHELVES))
                                               : reveal(seats[rng_below(&rng, FIBERS)].holding);
    struct holding taken = *other;
    check_token(taken.token, taken.serial);
    *other = *own;
    *own = taken;
    if (rng_below(&rng, 4) == 0)
        renew(own);
}

/* The holding has a page to itself, which no call and no switch writes to. */
static void hold_and_trade(void) {
    struct {
        char below[PAGE_BYTES];
        struct holding holding;
        char above[PAGE_BYTES];
    } frame = {0};
    starting->holding = hide(&frame.holding);
    for (renew(&frame.holding);; trade(&frame.holding)) {
        scrub();
        yield();
    }
}

static void start_fiber(struct seat *seat) {
    starting = seat;
    CHECK(resume(seat->fiber = fiber_on(seat->stack, STACK_BYTES, hold_and_trade)));
}

static NOINLINE void check_tokens(void) {
    for (size_t i = 0; i < FIBERS + SHELVES; i++) {
        struct holding *holding = i < FIBERS ? reveal(seats[i].holding) : shelf_holding(i - FIBERS);
        check_token(holding->token, holding->serial);
    }
}

static NOINLINE void build_shelves(void) {
    for (size_t i = 0; i < SHELVES * LINKS_BETWEEN_SHELVES; i++) {
        struct shelf *shelf = gc_malloc(sizeof *shelf);
        shelf->next = first_shelf;
        first_shelf = shelf;
        if (i % LINKS_BETWEEN_SHELVES == 0) {
            shelves[i / LINKS_BETWEEN_SHELVES] = hide(shelf);
            renew(&shelf->holding);
        }
    }
}

static void add_stack(struct seat *seat, void *stack) {
    CHECK(stack != NULL && stack != MAP_FAILED);
    CHECK_EQ(gc_add_stack(seat->stack = stack, STACK_BYTES), 0);
}

/* Does `act` to a random seat, once in `rarity` helpings of garbage. */
static void play(void *(*allocate)(size_t size), void (*act)(struct seat *seat), size_t rarity) {
    rng = rng_new(0);
    build_shelves();
    for (size_t i = 0; i < FIBERS; i++) {
        add_stack(&seats[i], allocate(STACK_BYTES));
        start_fiber(&seats[i]);
    }
    uint64_t checked_at = 0;
    for (struct goal goal = goal_of(CYCLES); !is_met(&goal);) {
        if (rng_below(&rng, rarity) == 0)
            act(&seats[rng_below(&rng, FIBERS)]);
        scrub();
        make_some_garbage();
        if (checked_at != gc_stat(GC_STAT_COLLECTIONS)) {
            checked_at = gc_stat(GC_STAT_COLLECTIONS);
            check_tokens();
        }
    }
    check_tokens();
}

static void *map(void *address, size_t size, int flags) {
    return mmap(address, size, PROT_READ | PROT_WRITE, MAP_ANONYMOUS | flags, -1, 0);
}

static void *map_private(size_t size) {
    return map(NULL, size, MAP_PRIVATE | MAP_STACK);
}

/* ---- Fibers that wake ---- */

static void wake(struct seat *seat) {
    CHECK(resume(seat->fiber));
}

TEST_IN_EACH_MODE(fibers_that_rarely_wake_keep_their_objects) {
    play(map_private, wake, RARELY);
    if (forces(CONCURRENT))
        CHECK(is_tracked(reveal(seats[0].holding)));
}

static void wake_many(struct seat *seat) {
    for (size_t i = (size_t)(seat - seats) % 8; i < FIBERS; i += 8)
        wake(&seats[i]);
}

TEST_IN_EACH_MODE(fibers_that_wake_constantly_keep_their_objects) {
    play(map_private, wake_many, 1);
}

/* As a channel does, when it hands a value to a fiber that waits. */
static void trade_for_sleeper(struct seat *seat) {
    trade(reveal(seat->holding));
}

TEST_IN_EACH_MODE(store_into_a_sleeping_fibers_stack_is_seen) {
    play(map_private, trade_for_sleeper, 1);
}

TEST_IN_TRACKED_MODES(fibers_keep_their_objects_where_process_vm_readv_is_refused) {
    refuse(SYS_process_vm_readv, EPERM);
    play(map_private, wake, 1);
}

/* ---- Stacks that come and go ---- */

static void (*recycle)(struct seat *seat);

static void replace_fiber(struct seat *seat) {
    recycle(seat);
    start_fiber(seat);
    wake(seat);
    wake(&seats[rng_below(&rng, FIBERS)]);
}

static void play_recycling(void (*how)(struct seat *seat)) {
    recycle = how;
    play(map_private, replace_fiber, 2);
}

static void unmap_and_map_another(struct seat *seat) {
    void *another = map_private(STACK_BYTES);
    CHECK_EQ(gc_remove_stack(seat->stack), 0);
    CHECK_EQ(munmap(seat->stack, STACK_BYTES), 0);
    add_stack(seat, another);
}

TEST_IN_EACH_MODE(stacks_may_be_added_and_removed) {
    play_recycling(unmap_and_map_another);
}

static void swap_with_pool(struct seat *seat) {
    static void *pool[8];
    void **place = &pool[rng_below(&rng, COUNT_OF(pool))], *taken = *place;
    CHECK_EQ(gc_remove_stack(*place = seat->stack), 0);
    add_stack(seat, taken ? taken : map_private(STACK_BYTES));
}

TEST_IN_EACH_MODE(stacks_may_be_reused_from_a_pool) {
    play_recycling(swap_with_pool);
}

static void discard_pages(struct seat *seat) {
    CHECK_EQ(madvise(seat->stack, STACK_BYTES, MADV_DONTNEED), 0);
}

TEST_IN_EACH_MODE(registered_stack_may_be_discarded_and_reused) {
    play_recycling(discard_pages);
}

static void map_in_place(struct seat *seat) {
    CHECK_EQ(map(seat->stack, STACK_BYTES, MAP_PRIVATE | MAP_FIXED), seat->stack);
}

TEST_IN_EACH_MODE(registered_stack_may_be_mapped_anew_in_place) {
    play_recycling(map_in_place);
}

/* ---- Stacks of other memory ---- */

static void *map_shared(size_t size) {
    return map(NULL, size, MAP_SHARED);
}

TEST_IN_EACH_MODE(stacks_may_be_shared_memory) {
    play(map_shared, wake, 1);
}

TEST_IN_EACH_MODE(stacks_may_come_from_malloc) {
    play(malloc, wake, 1);
}

/* An atomic stack is scanned only because it is registered. */
static void *allocate_collected(size_t size) {
    return rng_below(&rng, 2) ? gc_malloc(size) : memset(gc_malloc_atomic(size), 0, size);
}

TEST_IN_EACH_MODE(stacks_may_be_collected_objects) {
    play(allocate_collected, wake, 1);
}
