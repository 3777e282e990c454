/* Visitors are plain threads that enter the heap with gc_begin, and soon leave it with gc_end.
 *
 * While the market is open, their pairs nest in its region. Afterwards nobody else holds a region,
 * so any gc_end may be the last, and any gc_begin may come while that one runs finalizers. */
#include "../../threads/workers.h"
#include "../../tracking/cycles.h"
#include "../market.h"

enum {
    MOST_BAGS = 4,
    /* One visit in this many has an inner pair, and one in this many stays for a collection. */
    NESTING_RARITY = 4,
    COLLECTION_RARITY = 16,
};

/* The values are unlikely ones, so that a reused cell can't pass for a bag. */
enum bag_state { CARRIED = 0xba61, LEFT_BEHIND, FINALIZED };

/* What a visitor allocates. */
struct bag {
    _Atomic enum bag_state state;
    struct token *contents;
    uint64_t serial;
    gc_weak *to_itself;
};

static atomic_size_t bags_made, bags_finalized, arrivals;

/* Only the last gc_end runs finalizers, so this tells a finalizer that the region is closing. */
static _Thread_local bool is_leaving;

static void check_bag(const struct bag *bag, enum bag_state state) {
    CHECK_EQ(gc_base(bag), bag);
    CHECK_EQ(bag->state, state);
    check_token(bag->contents, bag->serial);
}

static void give_newcomers_time(void) {
    size_t before = arrivals;
    doze();
    if (arrivals != before)
        note(BEGIN_DURING_LAST_END);
}

static void finalize_bag(void *object, void *data) {
    (void)data;
    struct bag *bag = object;
    if (is_forked_child())
        return; /* The child lacks the visitor, which may have been carrying the bag. */
    enum bag_state state = atomic_exchange(&bag->state, FINALIZED);
    if (state != LEFT_BEHIND)
        FAIL("the bag at %p was finalized %s", object,
             state == CARRIED ? "while its visitor held it" : "twice, or is damaged");
    CHECK(gc_weak_get(bag->to_itself) == NULL);
    if (is_leaving)
        give_newcomers_time();
    else
        note(VISITOR_OBJECT_COLLECTED);
    check_bag(bag, FINALIZED);
    bags_finalized++;
}

static struct bag *new_bag(void) {
    struct bag *bag = gc_malloc(sizeof *bag);
    CHECK(bag != NULL);
    bag->state = CARRIED;
    bag->serial = store_new_token(&bag->contents);
    CHECK((bag->to_itself = gc_weak_new(bag)) != NULL);
    CHECK_EQ(gc_set_finalizer(bag, finalize_bag, NULL), 0);
    bags_made++;
    return bag;
}

static void leave_behind(struct bag *bag) {
    CHECK_EQ(gc_weak_get(bag->to_itself), bag);
    check_bag(bag, CARRIED);
    bag->state = LEFT_BEHIND;
}

/* Only after the market has closed does a visitor have to bring about collections itself. */
static void linger(struct rng *rng) {
    if (market_is_open() || rng_below(rng, COLLECTION_RARITY) != 0)
        doze();
    else if (under(SLOW | LIST) || rng_below(rng, 2) == 0)
        gc_collect();
    else
        litter_until_pause(); /* The last gc_end may then find a collection under way. */
}

static void carry_bags(struct rng *rng) {
    struct bag *bags[MOST_BAGS];
    size_t count = 1 + rng_below(rng, scaled(MOST_BAGS, 1));
    for (size_t i = 0; i < count; i++)
        bags[i] = new_bag();
    if (rng_below(rng, NESTING_RARITY) == 0) {
        gc_begin();
        leave_behind(new_bag());
        gc_end();
    }
    linger(rng);
    for (size_t i = 0; i < count; i++)
        leave_behind(bags[i]);
}

void pay_visit(struct rng *rng) {
    gc_begin();
    arrivals++;
    if (market_is_open())
        note(VISIT_TO_MARKET);
    else if (gc_stat(GC_STAT_ALLOCATED_BYTES) == 0)
        note(REGION_REOPENED);
    carry_bags(rng);
    is_leaving = true;
    gc_end();
    is_leaving = false;
}

void check_every_visitor_finalizer_ran(void) {
    CHECK_EQ(bags_finalized, bags_made);
}
