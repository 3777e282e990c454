/* Which way of marking the options choose, and what gc_stat and the log say of it. */
#include "../settings/sandbox.h"
#include "../tracking/live.h"
#include "../tracking/scene.h"

#include <unistd.h>

enum { CYCLES = 3, SLOW_PAUSE_MICROSECONDS = 5000 };

/* No machine marks a list of this size within a millisecond. */
#define MEDIUM_BYTES (24 * MIB)
#define LARGE_BYTES (160 * MIB)

#define CHOICE_TEST(name, settings)                                                                \
    TEST(name, .only = "blocks", .options = settings, .no_region = true)

static void begin_untracked_with_live(size_t bytes) {
    refuse(SYS_userfaultfd, EPERM);
    begin_with_live(bytes);
}

static void check_marking_after(unsigned cycles, uint64_t way) {
    run_unhurried_cycles(cycles);
    CHECK_EQ(gc_stat(GC_STAT_MARKING), way);
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS) > 0, way == GC_MARKING_FORKED);
    gc_end();
}

static void check_marking_is(uint64_t way) {
    check_marking_after(CYCLES, way);
}

/* Two long pauses end forking, so the way of a third cycle would depend on the load. */
static void check_auto_forks(void) {
    check_marking_after(2, GC_MARKING_FORKED);
}

/* ---- fork_marking=on ---- */

CHOICE_TEST(on_forks_every_automatic_collection_where_tracking_works,
            "fork_marking=on,generational=on") {
    require_write_tracking();
    begin_with_live(MIB);
    check_marking_is(GC_MARKING_FORKED);
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), gc_stat(GC_STAT_COLLECTIONS) - 1);
    CHECK_EQ(gc_stat(GC_STAT_CONCURRENT_COLLECTIONS), gc_stat(GC_STAT_FORKED_COLLECTIONS));
    CHECK_EQ(gc_stat(GC_STAT_MINOR_COLLECTIONS), 0);
}

CHOICE_TEST(on_forks_under_stress, "fork_marking=on,stress=10") {
    begin_with_live(KIB);
    check_marking_is(GC_MARKING_FORKED);
}

CHOICE_TEST(gc_collect_does_not_fork_or_change_the_way_reported, "fork_marking=on") {
    begin_with_live(MIB);
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), 0);
    run_cycles(1);
    gc_collect();
    CHECK_EQ(gc_stat(GC_STAT_MARKING), GC_MARKING_FORKED);
    gc_end();
    gc_begin();
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), 0);
    CHECK_EQ(gc_stat(GC_STAT_MARKING), GC_MARKING_STOPPED);
    gc_end();
}

TEST(list_heap_and_valgrind_never_fork, .only = "list memcheck-blocks",
     .options = "fork_marking=on,stress=20", .no_region = true) {
    begin_with_live(KIB);
    check_marking_is(GC_MARKING_STOPPED);
}

CHOICE_TEST(collections_stop_the_world_for_as_long_as_a_side_buffer_exists, "fork_marking=on") {
    begin_with_live(MIB);
    void *holder = new_with_side_buffer(sizeof(void *));
    uint64_t serial = store_new_token(side_buffer_words(holder));
    run_cycles(CYCLES);
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), 0);
    CHECK_EQ(gc_stat(GC_STAT_MARKING), GC_MARKING_STOPPED);
    check_token(*side_buffer_words(holder), serial);
    gc_free(holder);
    check_marking_is(GC_MARKING_FORKED);
}

/* ---- fork_marking=auto and off ---- */

CHOICE_TEST(auto_leaves_a_small_heap_alone, "") {
    begin_untracked_with_live(256 * KIB);
    check_marking_is(GC_MARKING_STOPPED);
}

CHOICE_TEST(auto_forks_for_a_large_heap_without_tracking, "growth=20") {
    begin_untracked_with_live(LARGE_BYTES);
    check_auto_forks();
}

CHOICE_TEST(auto_forks_to_meet_a_goal_that_is_set_inside_the_region, "pause=100s") {
    begin_untracked_with_live(MEDIUM_BYTES);
    run_cycles(1);
    CHECK_EQ(gc_stat(GC_STAT_MARKING), GC_MARKING_STOPPED);
    set_options("pause=1ms");
    check_auto_forks();
}

CHOICE_TEST(auto_forks_for_concurrent_on_without_tracking, "concurrent=on") {
    begin_untracked_with_live(2 * MEDIUM_BYTES);
    check_auto_forks();
}

CHOICE_TEST(auto_meets_a_goal_by_tracking_where_it_can, "pause=1ms,generational=off") {
    require_write_tracking();
    begin_with_live(MEDIUM_BYTES);
    check_marking_is(GC_MARKING_TRACKED);
}

static void check_nothing_is_cloned(void) {
    kill_at(SYS_clone);
    begin_untracked_with_live(MEDIUM_BYTES);
    check_marking_is(GC_MARKING_STOPPED);
}

CHOICE_TEST(concurrent_off_turns_auto_off, "pause=1ms,markers=1,concurrent=off") {
    check_nothing_is_cloned();
}

CHOICE_TEST(off_never_clones, "pause=1ms,markers=1,fork_marking=off") {
    check_nothing_is_cloned();
}

/* ---- The log ---- */

#define UNAVAILABLE "short pauses are unavailable: "
#define MISSED "missed the goal of "

/* Runs some cycles, ends the region and ends the capture. */
static size_t count_logged(const char *phrase) {
    run_cycles(CYCLES);
    gc_end();
    size_t count = 0;
    for (const char *at = captured_stderr(); (at = strstr(at, phrase)); at++)
        count++;
    return count;
}

CHOICE_TEST(log_says_once_why_short_pauses_are_unavailable, "log=on,pause=1ms,fork_marking=off") {
    capture_stderr();
    begin_untracked_with_live(MEDIUM_BYTES);
    CHECK_EQ(count_logged(UNAVAILABLE), 1);
}

CHOICE_TEST(log_says_so_where_a_side_buffer_rules_out_forking, "log=on,pause=1ms") {
    capture_stderr();
    begin_untracked_with_live(MEDIUM_BYTES);
    void *holder = new_with_side_buffer(sizeof(void *));
    CHECK_EQ(count_logged(UNAVAILABLE), 1);
    KEEP(holder);
}

CHOICE_TEST(log_does_not_say_so_where_a_child_marks, "log=on,fork_marking=on") {
    capture_stderr();
    begin_untracked_with_live(MIB);
    CHECK_EQ(count_logged(UNAVAILABLE), 0);
}

static void prolong_pause(void *data, gc_visitor *visitor) {
    (void)data, (void)visitor;
    usleep(SLOW_PAUSE_MICROSECONDS);
}

static size_t count_logged_beside_slow_pauses(const char *phrase) {
    capture_stderr();
    begin_with_live(MIB);
    CHECK_EQ(gc_add_root_visitor(prolong_pause, NULL), 0);
    return count_logged(phrase);
}

CHOICE_TEST(log_says_that_a_goal_was_missed, "log=on,pause=1ms") {
    CHECK_GE(count_logged_beside_slow_pauses(MISSED), 1);
}

CHOICE_TEST(log_names_no_miss_where_the_goal_is_met_or_there_is_none, "log=on") {
    CHECK_EQ(count_logged_beside_slow_pauses(MISSED), 0);
    set_options("pause=100s");
    CHECK_EQ(count_logged_beside_slow_pauses(MISSED), 0);
}

CHOICE_TEST(nothing_is_said_without_log, "pause=1ms,fork_marking=off") {
    refuse(SYS_userfaultfd, EPERM);
    CHECK_EQ(count_logged_beside_slow_pauses("tidemark"), 0);
}
