/* One dirty page of a large typed object costs a trace of all of it, and the pacer knows that. */
#include "cycles.h"

#include <stdatomic.h>

enum { SLOTS = 5 << 20, USED_SLOTS = 1000, CYCLES = 5 };

static atomic_size_t traces;
static struct token **volatile table;

static void trace_table(void *object, gc_visitor *visitor) {
    traces++;
    for (size_t i = 0; i < SLOTS; i++)
        gc_visit(visitor, ((void **)object)[i]);
}

/* A collection traces it in the first pause or pass, in two rounds of precleaning, and in the last
 * pause. */
TEST_IN_TRACKED_MODES(table_that_is_written_all_the_time_is_traced_a_few_times_in_a_collection) {
    static uint64_t serials[USED_SLOTS];
    set_options("pause=2ms");
    gc_type type = gc_register_type("table", trace_table, NULL, GC_TYPE_SELF_CONTAINED);
    table = gc_malloc_typed(type, SLOTS * sizeof *table);
    collect();
    traces = 0;
    uint64_t before = gc_stat(GC_STAT_COLLECTIONS);
    size_t writes = 0;
    for (struct goal goal = goal_of(CYCLES); !is_met(&goal) || writes < USED_SLOTS; writes++) {
        size_t number = writes * 499 % USED_SLOTS;
        serials[number] = store_new_token(&table[number * (SLOTS / USED_SLOTS)]);
        make_some_garbage();
    }
    CHECK_LE(traces, (under(VERIFY) ? 6 : 5) * (gc_stat(GC_STAT_COLLECTIONS) - before + 1));
    for (size_t number = 0; number < USED_SLOTS; number++)
        check_token(table[number * (SLOTS / USED_SLOTS)], serials[number]);
}
