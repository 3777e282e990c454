/* Weak references and ephemerons that any thread may read at any time.
 *
 * A landmark holds its own target, so its references must never read NULL. A watch doesn't, so its
 * target may die. Once one of its references has said so, all of them must. */
#include "../../tracking/cycles.h"
#include "../parts.h"

enum {
    LANDMARKS = 64,
    REDUCED_LANDMARKS = 2,
    /* A read may revive a target. With this many, most go unread for a whole collection. */
    WATCHES = 512,
    REDUCED_WATCHES = 4,
    READS_PER_LANDMARK = 16,
    BYSTANDERS = 60000,
};

/* The ways to ask for a target. Each has a reference of its own, which only its reads clear. */
enum way { FIRST_WEAK, SECOND_WEAK, EPHEMERON, WAYS };
enum { EVERY_WAY = (1 << WAYS) - 1 };

/* A landmark or a watch. */
struct sight {
    struct token *held; /* the target of a landmark, or NULL */
    gc_weak *weak[2];
    gc_ephemeron *ephemeron;
    uint64_t serial, value_serial;
    atomic_uint ways_found_dead; /* a bit for each way */
};

static struct sight *_Atomic *landmarks, *_Atomic *watches;
static size_t landmark_count, watch_count;
static gc_weak **bystanders;

static struct sight *new_sight(bool holds_target) {
    struct sight *sight = gc_malloc(sizeof *sight);
    CHECK(sight != NULL);
    struct token *target = new_token(), *value = new_token();
    sight->held = holds_target ? target : NULL;
    sight->serial = target->serial;
    sight->value_serial = value->serial;
    CHECK((sight->weak[FIRST_WEAK] = gc_weak_new(target)) != NULL);
    CHECK((sight->weak[SECOND_WEAK] = gc_weak_new(target)) != NULL);
    CHECK((sight->ephemeron = gc_ephemeron_new(target, value)) != NULL);
    return sight;
}

static struct sight *_Atomic *new_sights(size_t count, bool hold_targets) {
    struct sight *_Atomic *sights = gc_calloc(count, sizeof *sights);
    CHECK(sights != NULL);
    for (size_t i = 0; i < count; i++)
        sights[i] = new_sight(hold_targets);
    return sights;
}

void open_references(void) {
    if (!has_part(READERS))
        return;
    landmark_count = scaled(LANDMARKS, REDUCED_LANDMARKS);
    watch_count = scaled(WATCHES, REDUCED_WATCHES);
    landmarks = new_sights(landmark_count, true);
    watches = new_sights(watch_count, false);
}

/* Under `verify`, checking so many objects would be most of what a collection does. */
void gather_bystanders(void) {
    if (!has_part(READERS) || under(VERIFY))
        return;
    CHECK((bystanders = gc_calloc(BYSTANDERS, sizeof *bystanders)) != NULL);
    for (size_t i = 0; i < BYSTANDERS; i++)
        CHECK((bystanders[i] = gc_weak_new(bystanders)) != NULL);
}

void dismiss_bystanders(void) {
    gc_free(bystanders);
    bystanders = NULL;
}

static struct token *target_of(const struct sight *sight, enum way way) {
    return way == EPHEMERON ? gc_ephemeron_key(sight->ephemeron) : gc_weak_get(sight->weak[way]);
}

/* The caller has the target, so the ephemeron must have its value. */
static void check_target(const struct sight *sight, const struct token *target) {
    check_token(target, sight->serial);
    check_token(gc_ephemeron_value(sight->ephemeron), sight->value_serial);
    KEEP(target);
}

static void read_landmark(const struct sight *landmark) {
    for (int i = 0; i < READS_PER_LANDMARK; i++)
        for (enum way way = 0; way < WAYS; way++)
            CHECK_EQ(target_of(landmark, way), landmark->held);
    check_target(landmark, landmark->held);
    KEEP(landmark);
}

/* It asks in one way only, and leaves the others for later, perhaps in the child of a fork. */
static void read_watch(struct sight *watch, enum way way) {
    unsigned found_dead_before = watch->ways_found_dead;
    struct token *target = target_of(watch, way);
    if (target) {
        if (found_dead_before)
            FAIL("the object at %p was reported dead, and now is alive", (void *)target);
        check_target(watch, target);
        return;
    }
    if (way == EPHEMERON)
        CHECK(gc_ephemeron_value(watch->ephemeron) == NULL);
    if (found_dead_before & ~(1u << way))
        note(DEATH_CONFIRMED);
    watch->ways_found_dead |= 1u << way;
}

void read_references(struct rng *rng) {
    if (!has_part(READERS))
        return;
    read_landmark(landmarks[rng_below(rng, landmark_count)]);
    read_watch(watches[rng_below(rng, watch_count)], rng_below(rng, WAYS));
}

void renew_references(struct rng *rng) {
    if (!has_part(READERS))
        return;
    struct sight *_Atomic *slot = &watches[rng_below(rng, watch_count)];
    if ((*slot)->ways_found_dead == EVERY_WAY) {
        *slot = new_sight(false);
        landmarks[rng_below(rng, landmark_count)] = new_sight(true);
    }
}
