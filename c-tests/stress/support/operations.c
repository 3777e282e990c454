/* What a trader does with the chain in its hand, which is never empty when an operation starts.
 * To add an operation, write its function and give it a row in one of the two tables. */
#include "../../threads/workers.h"
#include "../../tracking/cycles.h"
#include "../market.h"

enum {
    /* A longer chain is discarded, which bounds the heap. */
    LONGEST_CHAIN = 8,
    /* A weak reference takes its target off the fast paths, so most objects go without. */
    WATCH_RARITY = 4,
    /* Enough to make any object a large one, and then to take it over several blocks. */
    GROWTH_STEPS = 8,
};

static struct object *random_object_of(struct trader *trader, struct ref chain) {
    struct object *object = meet(chain);
    for (size_t hops = rng_below(&trader->rng, check_chain(chain)); hops > 0; hops--)
        object = meet(next_of(object));
    return object;
}

/* A new weak reference to the object, or more often NULL. */
static gc_weak *maybe_watch(struct trader *trader, struct object *object) {
    return rng_below(&trader->rng, WATCH_RARITY) == 0 ? gc_weak_new(object) : NULL;
}

static void push_object(struct trader *trader) {
    trader->hand = new_object(&trader->rng, trader->hand);
}

/* An old object becomes the only holder of a young one. */
static void insert_object(struct trader *trader) {
    struct object *holder = random_object_of(trader, trader->hand);
    link_to(holder, new_object(&trader->rng, next_of(holder)));
}

/* What a marker has yet to see may move behind an object that it has finished with. */
static void swap_tail_with_table(struct trader *trader) {
    struct object *holder = random_object_of(trader, trader->hand);
    struct ref tail = next_of(holder);
    link_to(holder, NO_REF);
    link_to(holder, swap_with_table(rng_next(&trader->rng), tail));
}

static void resize_head(struct trader *trader) {
    struct object *old = meet(trader->hand);
    gc_weak *weak = maybe_watch(trader, old);
    trader->hand = resize_object(&trader->rng, trader->hand);
    if (weak)
        CHECK_EQ(gc_weak_get(weak), meet(trader->hand) == old ? old : NULL);
}

static void grow_head_in_steps(struct trader *trader) {
    for (int step = 0; step < GROWTH_STEPS; step++)
        trader->hand = grow_object(&trader->rng, trader->hand);
}

static void free_head(struct trader *trader) {
    struct object *head = meet(trader->hand);
    gc_weak *weak = maybe_watch(trader, head);
    trader->hand = next_of(head);
    free_object(head);
    if (weak)
        CHECK(gc_weak_get(weak) == NULL);
}

static void add_finalizer(struct trader *trader) {
    set_finalizer(random_object_of(trader, trader->hand));
}

static void discard_hand(struct trader *trader) {
    discard(trader->hand);
    trader->hand = NO_REF;
}

static void litter(struct trader *trader) {
    (void)trader;
    make_some_garbage();
}

static void look_around(struct trader *trader) {
    read_references(&trader->rng);
    renew_references(&trader->rng);
    note(LANDMARK_READ_BY_TRADER);
}

static void *nap(void *unused) {
    doze();
    return unused;
}

static void block(struct trader *trader) {
    (void)trader;
    gc_blocking(nap, NULL);
}

static void collect_in_full(struct trader *trader) {
    (void)trader;
    gc_collect();
}

static void trim(struct trader *trader) {
    (void)trader;
    gc_trim();
}

struct operation {
    void (*run)(struct trader *trader);
    unsigned weight;
    unsigned skip;     /* not done under configurations that match this mask */
    bool threads_only; /* not done on a fiber */
};

static const struct operation operations[] = {
    {push_object, .weight = 100},
    {insert_object, .weight = 100},
    {swap_tail_with_table, .weight = 60},
    {resize_head, .weight = 50},
    {free_head, .weight = 40},
    {add_finalizer, .weight = 25},
    {discard_hand, .weight = 15},
    {litter, .weight = 15, .skip = STRESS},
    {look_around, .weight = 10},
    {run_a_fiber, .weight = 15, .threads_only = true},
    {grow_head_in_steps, .weight = 1},
    {block, .weight = 1},
};

/* These are slow, and would crowd out the automatic collections. Each is done once in a round. */
static const struct operation rare_operations[] = {
    {.run = collect_in_full},
    {.run = trim},
    /* In the child, Memcheck would report what the missing threads had allocated, and
     * AddressSanitizer's malloc could wait for ever on a lock that one of them held. */
    {.run = fork_market, .skip = CHECKERS},
};

static bool applies(const struct operation *operation, const struct trader *trader) {
    return !under(operation->skip) && !(operation->threads_only && trader->is_fiber);
}

static void perform(const struct operation *operation, struct trader *trader) {
    if (!trader->hand.address)
        push_object(trader);
    operation->run(trader);
}

void take_step(struct trader *trader) {
    trader->hand = swap_with_table(rng_next(&trader->rng), trader->hand);
    if (check_chain(trader->hand) > LONGEST_CHAIN)
        discard_hand(trader);

    const struct operation *operation;
    do
        operation = &operations[rng_below(&trader->rng, COUNT_OF(operations))];
    while (!applies(operation, trader) || !takes_chance(&trader->rng, operation->weight));
    perform(operation, trader);
}

void take_steps_and_rare_ones(struct trader *trader, size_t steps) {
    size_t due_at[COUNT_OF(rare_operations)];
    for (size_t i = 0; i < COUNT_OF(due_at); i++)
        due_at[i] = rng_below(&trader->rng, steps);

    for (size_t step = 0; step < steps; step++) {
        take_step(trader);
        for (size_t i = 0; i < COUNT_OF(due_at); i++)
            if (due_at[i] == step && applies(&rare_operations[i], trader))
                perform(&rare_operations[i], trader);
    }
}
