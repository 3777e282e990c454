/* After its last pause a concurrent collection processes weak references, ephemerons and finalizers
 * in steps. The program runs in between, and never sees the work half done.
 *
 * A crowd of records dies at once. The collector traces a dead record only for the sake of its
 * finalizer, so reference processing is under way from the first such traces until the finalizers
 * have run. */
#include "../threads/workers.h"
#include "cycles.h"
#include "marking_child.h"

/* Stale words may keep a few records alive, and the cases rescue some. */
enum { RECORDS = 20000, MOST = RECORDS * 3 / 4, MOST_STALE_TRACES = 100 };
enum { MOST_ATTEMPTS = 10, MOST_CYCLES = 4, READS_PER_STEP = 4 };

#define PROCESSING_TEST(name)                                                                      \
    static void name(void);                                                                        \
    MODE_TEST(name##_concurrent, CONCURRENT, name)                                                 \
    MODE_TEST(name##_forked, FORKED, name)                                                         \
    static void name(void)

struct record {
    struct record *twin;
    struct token *token;
    uint64_t serial;
    size_t index;
};

/* What the program keeps of a record. The ephemeron's value is the finalizer's data, too. */
static struct entry {
    struct record *held;
    gc_weak *first, *second;
    gc_ephemeron *ephemeron;
    uint64_t value_serial;
    unsigned finalizer_runs;
} * entries;

static atomic_size_t traced, finalized;

static void trace_record(void *object, gc_visitor *visitor) {
    struct record *record = object;
    traced++;
    gc_visit(visitor, record->twin);
    gc_visit(visitor, record->token);
}

static void check_record(const struct record *record) {
    for (int twins = 0; twins < 2; twins++, record = record->twin) {
        CHECK_EQ(gc_base(record), record);
        check_token(record->token, record->serial);
    }
}

static void finalize(void *object, void *data) {
    struct record *record = object;
    check_record(record);
    struct entry *entry = &entries[record->index];
    check_token(data, entry->value_serial);
    CHECK(!entry->held && !gc_weak_get(entry->first) && !gc_ephemeron_key(entry->ephemeron));
    CHECK_EQ(++entry->finalizer_runs, 1);
    finalized++;
}

static struct record *new_record(gc_type type, size_t index) {
    struct record *record = gc_malloc_typed(type, sizeof *record);
    struct token *value = new_token();
    record->serial = store_new_token(&record->token);
    record->index = index;
    entries[index] = (struct entry){record,
                                    gc_weak_new(record),
                                    gc_weak_new(record),
                                    gc_ephemeron_new(record, value),
                                    value->serial,
                                    0};
    CHECK_EQ(gc_set_finalizer(record, finalize, value), 0);
    return record;
}

static NOINLINE void make_records(void) {
    gc_type type = gc_register_type("record", trace_record, NULL, GC_TYPE_SELF_CONTAINED);
    gc_disable();
    entries = gc_calloc(RECORDS, sizeof *entries);
    for (size_t i = 0; i < RECORDS; i += 2) {
        struct record *one = new_record(type, i), *other = new_record(type, i + 1);
        one->twin = other, other->twin = one;
    }
    gc_enable();
}

static void drop_records(void) {
    for (size_t i = 0; i < RECORDS; i++)
        entries[i].held = NULL;
}

static void make_dead_records(void) {
    make_records();
    collect();
    drop_records();
    traced = finalized = 0;
}

static void end_region_and_check_finalizers(void) {
    drop_records();
    gc_end();
    CHECK_EQ(finalized, RECORDS);
}

static void start_afresh(void) {
    end_region_and_check_finalizers();
    gc_begin();
}

/* Each call gives the collector one turn, or a few. Outrunning a child would stop the world. */
static void take_step(void) {
    while (is_child_marking())
        doze();
    KEEP(gc_malloc_atomic(16 * KIB));
}

static bool is_processing(void) {
    return (traced > MOST_STALE_TRACES || finalized > 0) && finalized < MOST;
}

/* False if the program got no turn before the collection had done. */
static bool step_into_processing(void) {
    for (struct goal goal = goal_of(MOST_CYCLES); !is_processing(); take_step())
        if (finalized >= MOST || is_met(&goal))
            return false;
    return true;
}

static void enter_processing_by(bool (*step_in)(void)) {
    for (int attempts = 1; make_dead_records(), !step_in(); attempts++) {
        CHECK_LE(attempts, MOST_ATTEMPTS);
        start_afresh();
    }
}

static void finish_processing(void) {
    run_cycles(2);
    for (struct goal goal = goal_of(MOST_CYCLES); finalized < MOST; make_some_garbage())
        CHECK(!is_met(&goal));
}

/* ---- Reading ---- */

/* Reads one of the three references first, and then holds whatever that gave. */
static NOINLINE void read_entry(struct entry *entry, size_t choice) {
    struct record *record = choice == 0   ? gc_weak_get(entry->first)
                            : choice == 1 ? gc_weak_get(entry->second)
                                          : gc_ephemeron_key(entry->ephemeron);
    CHECK(!entry->held || entry->held == record);
    entry->held = record;
    CHECK_EQ(gc_weak_get(entry->first), record);
    CHECK_EQ(gc_weak_get(entry->second), record);
    CHECK_EQ(gc_ephemeron_key(entry->ephemeron), record);
    if (!record) {
        CHECK(gc_ephemeron_value(entry->ephemeron) == NULL);
        return;
    }
    check_record(record);
    check_token(gc_ephemeron_value(entry->ephemeron), entry->value_serial);
    CHECK_EQ(entry->finalizer_runs, 0);
    CHECK_EQ(gc_weak_get(entries[record->twin->index].first), record->twin);
}

static void read_every_entry(void) {
    for (size_t i = 0; i < RECORDS; i++)
        read_entry(&entries[i], i % 3);
}

/* What it reads before the last pause is rescued, and must stay so. */
PROCESSING_TEST(weak_references_agree_and_never_dangle_at_any_step) {
    struct rng rng = rng_new(0);
    make_dead_records();
    for (struct goal goal = goal_of(2); !is_met(&goal); take_step())
        for (int i = 0; i < READS_PER_STEP; i++)
            read_entry(&entries[rng_below(&rng, RECORDS)], rng_below(&rng, 3));
    read_every_entry();
    CHECK_GE(finalized, 1);
    start_afresh();
}

PROCESSING_TEST(weak_references_agree_in_the_middle_of_processing) {
    enter_processing_by(step_into_processing);
    read_every_entry();
    finish_processing();
    read_every_entry();
    start_afresh();
}

static void read_some_entries(void) {
    static _Thread_local size_t next;
    for (int i = 0; i < READS_PER_STEP; i++, next += 101) {
        struct entry *entry = &entries[next % (RECORDS / 10)];
        struct record *record = gc_weak_get(entry->first);
        CHECK_EQ(gc_weak_get(entry->second), record);
        if (record)
            check_record(record);
    }
}

PROCESSING_TEST(weak_references_agree_for_a_thread_that_never_allocates) {
    make_dead_records();
    struct crew *reader = start_crew(1, read_some_entries);
    finish_processing();
    stop_crew(reader);
    start_afresh();
}

/* ---- Interruptions ---- */

static void fail_if_finalized(void *object, void *data) {
    (void)data;
    FAIL("the live object at %p was finalized", object);
}

PROCESSING_TEST(references_and_finalizers_made_during_processing_are_left_alone) {
    enter_processing_by(step_into_processing);
    struct token *key = new_token(), *value = new_token();
    uint64_t key_serial = key->serial, value_serial = value->serial;
    gc_weak *weak = gc_weak_new(key);
    gc_ephemeron *ephemeron = gc_ephemeron_new(key, value);
    CHECK_EQ(gc_set_finalizer(key, fail_if_finalized, NULL), 0);
    finish_processing();
    check_token(gc_weak_get(weak), key_serial);
    check_token(gc_ephemeron_value(ephemeron), value_serial);
    gc_free(key);
    start_afresh();
}

PROCESSING_TEST(gc_collect_during_processing_runs_the_finalizers) {
    enter_processing_by(step_into_processing);
    collect();
    CHECK_GE(finalized, RECORDS * 9 / 10);
    read_every_entry();
    start_afresh();
}

PROCESSING_TEST(gc_end_during_processing_runs_every_finalizer_once) {
    enter_processing_by(step_into_processing);
    start_afresh();
}

static void finish_processing_and_check(void) {
    finish_processing();
    read_every_entry();
    start_afresh();
}

PROCESSING_TEST(both_sides_of_a_fork_finish_processing) {
    enter_processing_by(step_into_processing);
    CHECK_EQ(run_in_child(finish_processing_and_check), 0);
    finish_processing_and_check();
}

static void *step_in_and_exit(void *unused) {
    (void)unused;
    return (void *)step_into_processing();
}

static bool step_in_on_another_thread(void) {
    return join_thread(start_thread(step_in_and_exit, NULL));
}

PROCESSING_TEST(thread_may_exit_during_processing) {
    enter_processing_by(step_in_on_another_thread);
    finish_processing_and_check();
}

/* ---- Moving ---- */

/* A collection takes many steps to go through this many finalizers. A few of the owners keep
 * moving, so they are too new to have had their data marked before the last pause. */
enum { OWNERS = 100000, MOVING_OWNERS = 1000, MOVING_CYCLES = 8 };

static void check_data_of_owner(void *object, void *data) {
    check_token(data, *(uint64_t *)object);
}

TEST_IN_EACH_MODE(finalizer_keeps_its_data_wherever_gc_realloc_moves_it) {
    uint64_t **owners = gc_calloc(OWNERS, sizeof *owners);
    for (size_t i = 0; i < OWNERS; i++) {
        struct token *data = new_token();
        *(owners[i] = gc_malloc(16)) = data->serial;
        CHECK_EQ(gc_set_finalizer(owners[i], check_data_of_owner, data), 0);
    }
    struct goal goal = goal_of(MOVING_CYCLES);
    for (size_t i = 0; i % MOVING_OWNERS != 0 || !is_met(&goal); i++) {
        uint64_t **owner = &owners[i % MOVING_OWNERS];
        *owner = gc_realloc(*owner, gc_size(*owner) < 64 ? 256 : 16);
        new_token();
    }
}
