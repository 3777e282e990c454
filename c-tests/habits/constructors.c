/* Constructors often hold a lock just after they have registered a finalizer. Finalizers are no
 * likelier to run there than in any other allocation. */
#include "test.h"

enum { OBJECT_BYTES = 32, COLLECTIONS = 300 };

static bool is_in_constructor;
static uint64_t latest, inside;

static void finalize(void *object, void *data) {
    (void)object, (void)data;
    uint64_t collection = gc_stat(GC_STAT_COLLECTIONS);
    inside += is_in_constructor && collection != latest;
    latest = collection;
}

static void release_buffer(void *object, void *data) {
    finalize(object, data);
    gc_adjust_external(-(ptrdiff_t)(256 * KIB));
}

static void own_nothing(void *object) {
    CHECK_EQ(gc_set_finalizer(object, finalize, NULL), 0);
}

static void own_buffer(void *object) {
    CHECK_EQ(gc_set_finalizer(object, release_buffer, NULL), 0);
    gc_adjust_external(256 * KIB);
}

/* The constructor makes one allocation in about `others`, and may have three times its share. */
static void check_fair_share(void (*construct)(void *), size_t others) {
    struct rng rng = rng_new(0);
    while (gc_stat(GC_STAT_COLLECTIONS) < COLLECTIONS) {
        construct(gc_malloc(OBJECT_BYTES));
        is_in_constructor = true;
        KEEP(gc_malloc(OBJECT_BYTES));
        is_in_constructor = false;
        for (size_t left = others / 2 + rng_below(&rng, others); left > 0; left--)
            KEEP(gc_malloc(OBJECT_BYTES));
    }
    CHECK_GE(latest, COLLECTIONS - 1);
    CHECK_LE(inside, 3 * COLLECTIONS / others + 3);
}

TEST(allocation_after_a_rare_registration_is_not_singled_out, .only = "blocks") {
    check_fair_share(own_nothing, 100);
}

TEST(allocation_after_a_frequent_registration_is_not_singled_out, .only = "blocks") {
    check_fair_share(own_nothing, 10);
}

TEST(allocation_after_gc_adjust_external_is_not_singled_out, .only = "blocks") {
    check_fair_share(own_buffer, 30);
}
