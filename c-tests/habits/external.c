/* Bytes that are reported with gc_adjust_external bring the next collection closer. No case here
 * has the memory that it reports, so nothing else can start those collections. */
#include "../threads/workers.h"
#include "habits.h"

#define PLENTY ((ptrdiff_t)(256 * MIB))
#define VAST ((ptrdiff_t)1 << 40)

/* A collection that has started has then finished too. */
#define COUNTING_TEST(name, ...)                                                                   \
    TEST(name, .only = "blocks list", .options = "concurrent=off", __VA_ARGS__)

static uint64_t collections_during_litter(size_t bytes) {
    uint64_t before = gc_stat(GC_STAT_COLLECTIONS);
    litter(bytes);
    return gc_stat(GC_STAT_COLLECTIONS) - before;
}

static bool next_allocation_collects(void) {
    return collections_during_litter(SMALL) > 0;
}

COUNTING_TEST(collection_starts_at_the_next_allocation_and_not_in_the_call) {
    CHECK(!next_allocation_collects());
    gc_adjust_external(PLENTY);
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 0);
    CHECK(next_allocation_collects());
}

COUNTING_TEST(bytes_that_stay_count_only_once) {
    gc_adjust_external(PLENTY);
    CHECK_EQ(collections_during_litter(256 * KIB), 1);
}

COUNTING_TEST(bytes_that_are_given_back_start_no_collection) {
    for (int i = 0; i < 1000; i++) {
        gc_adjust_external(64 * KIB);
        CHECK(!next_allocation_collects());
        gc_adjust_external(-(ptrdiff_t)(64 * KIB));
    }
}

COUNTING_TEST(total_never_goes_below_zero) {
    gc_adjust_external(-VAST);
    CHECK(!next_allocation_collects());
    gc_adjust_external(PLENTY);
    CHECK(next_allocation_collects());
}

COUNTING_TEST(extreme_changes_leave_pacing_intact) {
    for (int i = 0; i < 3; i++)
        gc_adjust_external(PTRDIFF_MAX);
    CHECK(next_allocation_collects());
    for (int i = 0; i < 3; i++)
        gc_adjust_external(PTRDIFF_MIN);
    collect();
    CHECK(!next_allocation_collects());
    gc_adjust_external(PLENTY);
    CHECK(next_allocation_collects());
}

COUNTING_TEST(change_outside_a_region_is_ignored, .no_region = true) {
    for (int region = 0; region < 2; region++) {
        capture_stderr();
        gc_adjust_external(PLENTY);
        CHECK(*captured_stderr() == '\0');
        gc_begin();
        CHECK(!next_allocation_collects());
        gc_end();
    }
}

/* Beside a vast total that was left over, the second region's bytes would be too few to matter. */
COUNTING_TEST(total_restarts_with_each_region, .no_region = true) {
    gc_begin();
    gc_adjust_external(VAST);
    collect();
    gc_end();

    gc_begin();
    CHECK(!next_allocation_collects());
    collect();
    gc_adjust_external(PLENTY);
    CHECK(next_allocation_collects());
    gc_end();
}

COUNTING_TEST(disabling_holds_the_collection_back) {
    gc_disable();
    gc_adjust_external(PLENTY);
    CHECK(!next_allocation_collects());
    gc_enable();
    CHECK_EQ(collections_during_litter(256 * KIB), 1);
}

static void *report_plenty(void *unused) {
    gc_adjust_external(PLENTY);
    return unused;
}

COUNTING_TEST(thread_that_never_allocates_may_report_bytes) {
    join_plain_thread(start_plain_thread(report_plenty, NULL));
    CHECK_EQ(collections_during_litter(256 * KIB), 1);
}

TEST(external_bytes_do_not_count_against_max_heap, .only = "blocks list",
     .options = "max_heap=8M") {
    gc_adjust_external(PLENTY);
    void *object = gc_malloc(4 * MIB);
    CHECK(object != NULL);
    CHECK_LE(collections_during_litter(MIB), 4);
    CHECK_LE(gc_stat(GC_STAT_HEAP_BYTES), 8 * MIB);
    KEEP(object);
}

/* ---- Owners: small objects that each report a buffer, until they die ---- */

enum { OWNERS = 4000, MOST_DEAD_OWNERS = 400, THREADS = 4 };
#define OWNED ((ptrdiff_t)(256 * KIB))

static atomic_size_t owners;
static gc_type owner_type;

static void drop_owner(void *object) {
    (void)object;
    gc_adjust_external(-OWNED);
    owners--;
}

static void finalize_owner(void *object, void *data) {
    (void)data;
    drop_owner(object);
}

static void *abandon_owners(void *unused) {
    for (size_t i = 0; i < OWNERS; i++) {
        if (owner_type)
            CHECK(gc_malloc_typed(owner_type, SMALL) != NULL);
        else
            CHECK_EQ(gc_set_finalizer(gc_malloc(SMALL), finalize_owner, NULL), 0);
        gc_adjust_external(OWNED);
        CHECK_LE(++owners, MOST_DEAD_OWNERS);
    }
    return unused;
}

TEST(dead_owners_with_a_drop_do_not_pile_up, .only = "blocks list tracking") {
    owner_type = gc_register_type("owner", NULL, drop_owner, 0);
    abandon_owners(NULL);
}

TEST(dead_owners_with_a_finalizer_do_not_pile_up, .only = "blocks list tracking") {
    abandon_owners(NULL);
}

TEST(dead_owners_of_many_threads_do_not_pile_up, .only = "blocks") {
    owner_type = gc_register_type("owner", NULL, drop_owner, 0);
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(abandon_owners, NULL);
    for (size_t i = 0; i < THREADS; i++)
        join_thread(threads[i]);
}
