/* Under real limits on tasks and mappings, the collector leaves the program what it needs. */
#include "../threads/workers.h"
#include "../tracking/cycles.h"
#include "machine.h"

#include <sys/mman.h>

enum { CYCLES = 3, PAGE = 4096 };

MACHINE_TEST(few_spare_tasks_all_stay_the_programs) {
    enum { MOST_TASKS = 8 };
    enter_new_group();
    set_number(group_file("pids.max"), MOST_TASKS);
    set_options("log=on");
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    for (struct goal goal = goal_of(CYCLES); !is_met(&goal); make_some_garbage())
        CHECK_EQ(read_number(group_file("pids.current"), ""), 1);
    check_forking_was_refused("the limit on processes");
}

MACHINE_TEST(forced_forks_fall_back_where_no_task_is_left) {
    enter_new_group();
    set_number(group_file("pids.max"), 1);
    set_options("fork_marking=on,markers=2");
    begin_with_live(8 * MIB);
    run_cycles(CYCLES);
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), 0);
    check_live();
}

/* Neighbours differ in protection, so each is a mapping of its own. */
static void check_mappings_can_be_made(size_t count) {
    for (size_t i = 0; i < count; i++) {
        int protection = i % 2 ? PROT_READ : PROT_NONE;
        CHECK(mmap(NULL, PAGE, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    }
}

enum { MOST_MAPPINGS = 1000 };

MACHINE_TEST(few_spare_mappings_rule_out_a_copy) {
    set_number("/proc/sys/vm/max_map_count", MOST_MAPPINGS);
    set_options("log=on");
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    run_cycles(CYCLES);
    check_forking_was_refused("vm.max_map_count");
}

/* Tracking each of these stacks would split the pool twice. */
MACHINE_TEST(watching_scattered_stacks_leaves_most_mappings_to_the_program) {
    enum { STACKS = MOST_MAPPINGS, STACK = 16 * KIB, APART = 128 * KIB };
    static uint64_t serials[STACKS];
    set_number("/proc/sys/vm/max_map_count", MOST_MAPPINGS);
    begin_in_mode(CONCURRENT);
    char *pool =
        mmap(NULL, STACKS * APART, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pool != MAP_FAILED);
    for (size_t i = 0; i < STACKS; i++) {
        CHECK_EQ(gc_add_stack(pool + i * APART, STACK), 0);
        serials[i] = store_new_token(pool + i * APART);
    }
    run_cycles(CYCLES);
    check_mappings_can_be_made(MOST_MAPPINGS / 2);
    for (size_t i = 0; i < STACKS; i++)
        check_token(*(struct token **)(pool + i * APART), serials[i]);
}
