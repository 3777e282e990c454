/* Under real limits on memory, a program that fits is neither killed, throttled nor refused. */
#include "../threads/workers.h"
#include "../tracking/cycles.h"
#include "../tracking/marking_child.h"
#include "machine.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/swap.h>

enum { CYCLES = 3, STRICT_OVERCOMMIT = 2, GARBAGE_BETWEEN_REWRITES = 16 };

/* ---- The copy of a forked collection ---- */

/* A copy of this program doubles its memory. */
static void keep_rewriting(void) {
    begin_wanting_forks(ENOUGH_TO_FORK);
    for (struct goal goal = goal_of(CYCLES); !is_met(&goal); rewrite_live())
        for (int i = 0; i < GARBAGE_BETWEEN_REWRITES; i++)
            allocate_unhurried();
    check_live();
}

/* Either worker could have a copy if it were alone. */
static void check_two_workers_survive_under(const char *limit) {
    set_number(limit, 4 * ENOUGH_TO_FORK);
    set_number(group_file("memory.oom.group"), 1);
    run_workers(2, keep_rewriting);
    CHECK_EQ(count_oom_kills(), 0);
}

MACHINE_TEST(two_workers_that_fit_in_their_group_survive) {
    enter_new_group();
    check_two_workers_survive_under(group_file("memory.max"));
}

MACHINE_TEST(two_workers_that_fit_in_an_enclosing_group_survive) {
    enter_new_group();
    set_number(group_file("memory.max"), 100 * ENOUGH_TO_FORK);
    check_two_workers_survive_under(outer_group_file("memory.max"));
}

/* The workers don't inherit what this takes. */
static void leave_available(size_t bytes) {
    for (size_t available;
         (available = read_number("/proc/meminfo", "MemAvailable:") * KIB) > bytes + MIB;) {
        size_t piece = (available - bytes) / 2 / (4 * KIB) * (4 * KIB);
        CHECK_EQ(madvise(occupy(piece), piece, MADV_DONTFORK), 0);
    }
}

MACHINE_TEST(worker_that_fits_in_the_machine_survives) {
    leave_available(ENOUGH_TO_FORK * 3 / 2);
    run_workers(1, keep_rewriting);
    CHECK_EQ(count_oom_kills(), 0);
}

MACHINE_TEST(worker_with_room_for_a_copy_keeps_short_pauses) {
    enter_new_group();
    set_number(group_file("memory.max"), 6 * ENOUGH_TO_FORK);
    keep_rewriting();
    CHECK_GE(gc_stat(GC_STAT_FORKED_COLLECTIONS), 1);
}

/* While `*is_slow` holds, a copy takes minutes over these objects, but gets to look at memory. */
static atomic_bool *is_slow;
static void *volatile slow_objects;

static void trace_slowly(void *object, gc_visitor *visitor) {
    if (*is_slow && in_marking_child())
        usleep(2000);
    gc_visit(visitor, *(void **)object);
}

static void start_slow_copy(void) {
    enum { OBJECTS = 100000 };
    is_slow = new_shared(sizeof *is_slow);
    gc_type type = gc_register_type("slow", trace_slowly, NULL, GC_TYPE_SELF_CONTAINED);
    for (int i = 0; i < OBJECTS; i++) {
        void **object = gc_malloc_typed(type, sizeof *object);
        *object = slow_objects;
        slow_objects = object;
    }
    *is_slow = true;
    for (struct goal goal = goal_of(CYCLES); !is_child_marking(); make_some_garbage())
        CHECK(!is_met(&goal));
}

/* The program makes no call of the collector's meanwhile, so the copy has to notice by itself. */
MACHINE_TEST(copy_goes_first_when_the_program_needs_the_memory) {
    enum { MOST_WAITS = 3000 };
    size_t limit = 6 * ENOUGH_TO_FORK;
    enter_new_group();
    set_number(group_file("memory.max"), limit);
    set_number(group_file("memory.oom.group"), 1);
    set_options("log=on");
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    start_slow_copy();
    rewrite_live();
    while (read_number(group_file("memory.current"), "") < limit - ENOUGH_TO_FORK / 2)
        occupy(MIB);
    for (int waits = 0; is_child_marking(); waits++, usleep(10000))
        CHECK_LE(waits, MOST_WAITS);
    while (resident_bytes() < limit - ENOUGH_TO_FORK / 2)
        occupy(MIB);
    run_cycles(1);
    CHECK_CONTAINS(captured_stderr(), "the marking process has made way");
    check_live();
}

/* The program leaves itself less than a copy would be charged. */
MACHINE_TEST(malloc_succeeds_under_strict_overcommit) {
    set_number("/proc/sys/vm/overcommit_memory", STRICT_OVERCOMMIT);
    set_options("log=on,growth=20");
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    size_t uncommitted = KIB * (read_number("/proc/meminfo", "CommitLimit:") -
                                read_number("/proc/meminfo", "Committed_AS:"));
    for (struct goal goal = goal_of(CYCLES); !is_met(&goal); make_some_garbage()) {
        void *volatile block = malloc(uncommitted - ENOUGH_TO_FORK);
        CHECK(block != NULL);
        free(block);
    }
    check_forking_was_refused("commit limit");
}

/* ---- The heap's size ---- */

#define LIVE_BYTES (50 * MIB)
#define LIMIT_BYTES (128 * MIB)

static void begin_under(const char *limit) {
    enter_new_group();
    set_number(group_file(limit), LIMIT_BYTES);
    set_options("generational=off,concurrent=off");
    begin_with_live(LIVE_BYTES);
}

/* The library comes after the collector has first seen the limit. */
static void share_with_a_library(const char *limit) {
    begin_under(limit);
    make_some_garbage();
    occupy(LIVE_BYTES);
    run_cycles(CYCLES);
    check_live();
}

MACHINE_TEST(heap_gives_way_to_other_memory_under_memory_max) {
    share_with_a_library("memory.max");
    CHECK_EQ(read_number(group_file("memory.events"), "max "), 0);
}

MACHINE_TEST(heap_gives_way_to_other_memory_under_memory_high) {
    share_with_a_library("memory.high");
    CHECK_EQ(read_number(group_file("memory.events"), "high "), 0);
}

/* Minor collections may go on for long without a full one. */
MACHINE_TEST(heap_shrinks_while_other_memory_grows_slowly) {
    enum { GARBAGE_BETWEEN_STEPS = 32 };
    enter_new_group();
    set_number(group_file("memory.max"), LIMIT_BYTES);
    set_options("generational=on,concurrent=off");
    begin_with_live(LIVE_BYTES);
    KEEP(memset(gc_malloc_atomic(LIVE_BYTES * 3 / 4), 1, LIVE_BYTES * 3 / 4));
    collect();
    for (size_t bytes = 0; bytes < LIVE_BYTES; bytes += MIB, usleep(20000)) {
        occupy(MIB);
        for (int i = 0; i < GARBAGE_BETWEEN_STEPS; i++)
            make_some_garbage();
    }
    CHECK_EQ(read_number(group_file("memory.events"), "max "), 0);
    check_live();
}

static size_t bytes_per_cycle(void) {
    run_cycles(1);
    size_t before = gc_stat(GC_STAT_ALLOCATED_BYTES);
    run_cycles(CYCLES);
    return (gc_stat(GC_STAT_ALLOCATED_BYTES) - before) / CYCLES;
}

MACHINE_TEST(heap_does_not_give_way_to_the_page_cache) {
    static char buffer[MIB];
    set_options("growth=50");
    begin_under("memory.max");
    int disk = open("/dev/swap", O_RDONLY);
    for (size_t bytes = 0; bytes < LIMIT_BYTES; bytes += sizeof buffer)
        CHECK_EQ(read(disk, buffer, sizeof buffer), sizeof buffer);
    CHECK_GE(read_number(group_file("memory.current"), ""), LIMIT_BYTES - 8 * MIB);
    CHECK_GE(bytes_per_cycle(), LIVE_BYTES / 3);
}

MACHINE_TEST(heap_does_not_collect_all_the_time_beside_memory_that_can_be_swapped_out) {
    CHECK_EQ(swapon("/dev/swap", 0), 0);
    begin_under("memory.max");
    occupy(LIMIT_BYTES - LIVE_BYTES);
    CHECK_GE(bytes_per_cycle(), LIVE_BYTES / 16);
    check_live();
}
