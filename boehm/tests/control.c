/* When collections happen, what they report, and the environment variables. */
#include "support.h"

#include <setjmp.h>
#include <sys/wait.h>

static size_t collections_during_churn(size_t bytes) {
    size_t before = GC_get_gc_no();
    churn(bytes);
    return GC_get_gc_no() - before;
}

static bool explicit_collection_runs(void) {
    size_t before = GC_get_gc_no();
    GC_gcollect();
    return GC_get_gc_no() != before;
}

TEST(version_is_that_of_the_headers) {
    CHECK_EQ(GC_get_version() >> 8, GC_VERSION_MAJOR << 8 | GC_VERSION_MINOR);
}

TEST(collections_are_counted_in_the_variable_too) {
    size_t before = GC_get_gc_no();
    GC_gcollect();
    CHECK_EQ(GC_gc_no, before + 1);
    GC_gcollect_and_unmap();
    CHECK_EQ(GC_get_gc_no(), before + 2);
}

TEST(disabling_nests_and_stops_every_collection) {
    GC_disable();
    GC_disable();
    GC_enable();
    CHECK(GC_is_disabled() && !explicit_collection_runs());
    CHECK_EQ(collections_during_churn(40 * MIB), 0);
    GC_enable();
    CHECK(!GC_is_disabled() && explicit_collection_runs());
}

TEST(assigning_dont_gc_stops_collections, .skip = SLOW) {
    GC_dont_gc = 1;
    CHECK_EQ(collections_during_churn(40 * MIB), 0);
    GC_dont_gc = 0;
    CHECK_GE(collections_during_churn(100 * MIB), 1);
}

TEST(dont_gc_is_read_from_the_environment, .no_region = true) {
    setenv("GC_DONT_GC", "1", 1);
    GC_INIT();
    CHECK(GC_is_disabled() && !explicit_collection_runs());
}

TEST(automatic_collection_can_be_switched_off_alone) {
    GC_set_disable_automatic_collection(1);
    CHECK_EQ(collections_during_churn(40 * MIB), 0);
    CHECK(GC_get_disable_automatic_collection() && explicit_collection_runs());
}

TEST(initial_heap_size_puts_off_collections, .no_region = true, .skip = STRESS | TRACKING) {
    setenv("GC_INITIAL_HEAP_SIZE", "128M", 1);
    GC_INIT();
    CHECK_GE(GC_get_heap_size(), 128 * MIB);
    CHECK_EQ(collections_during_churn(32 * MIB), 0);
}

TEST(expanding_the_heap_puts_off_collections, .skip = STRESS | TRACKING) {
    CHECK(GC_expand_hp(128 * MIB));
    CHECK_GE(GC_get_free_bytes(), 120 * MIB);
    CHECK_EQ(collections_during_churn(32 * MIB), 0);
}

TEST(marker_count_is_read_from_the_environment, .no_region = true) {
    setenv("GC_MARKERS", "3", 1);
    GC_INIT();
    GC_start_mark_threads();
    CHECK_EQ(GC_get_parallel(), 2);
}

static void *volatile megabytes[64];

static size_t fill_heap(void) {
    size_t count = 0;
    while (count < COUNT_OF(megabytes) && (megabytes[count] = GC_malloc_atomic(MIB)))
        count++;
    return count;
}

static size_t warnings;

static void count_warning(char *format, GC_word argument) {
    (void)argument;
    warnings += strstr(format, "Out of Memory") != NULL;
}

TEST(maximum_heap_size_is_read_from_the_environment, .no_region = true) {
    setenv("GC_MAXIMUM_HEAP_SIZE", "32768k", 1);
    GC_INIT();
    GC_set_warn_proc(count_warning);
    size_t count = fill_heap();
    CHECK(count >= 16 && count <= 32);
    CHECK_GE(warnings, 1);
    CHECK(!GC_expand_hp(64 * MIB));
    GC_set_max_heap_size(0);
    CHECK_EQ(fill_heap(), COUNT_OF(megabytes));
}

static jmp_buf out_of_memory;

static void *jump_out(size_t size) {
    (void)size;
    longjmp(out_of_memory, 1);
}

TEST(out_of_memory_handler_may_jump_out) {
    GC_set_max_heap_size(32 * MIB);
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_oom_fn = jump_out;
    if (setjmp(out_of_memory) == 0)
        FAIL("%zu MiB fit", fill_heap());
    for (size_t i = 0; i < COUNT_OF(megabytes); i++)
        megabytes[i] = NULL;
    collect();
    CHECK(GC_malloc(MIB) != NULL);
}

static void give_up(void) {
    capture_stderr();
    GC_abort_on_oom();
}

TEST(abort_on_oom_ends_the_process) {
    int status = run_in_child(give_up);
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == 1);
}

TEST(statistics_follow_allocation, .skip = STRESS) {
    GC_gcollect();
    size_t total_before = GC_get_total_bytes();
    GC_disable();
    churn(4 * MIB);
    GC_word heap, free_bytes, unmapped, since, total;
    GC_get_heap_usage_safe(&heap, &free_bytes, &unmapped, &since, &total);
    GC_get_heap_usage_safe(NULL, NULL, NULL, NULL, NULL);
    CHECK(since >= 3 * MIB && since <= 6 * MIB && total == total_before + since);
    CHECK(heap == GC_get_heap_size() && heap - free_bytes >= 3 * MIB);
    CHECK(since == GC_get_bytes_since_gc() && unmapped == GC_get_unmapped_bytes());
    CHECK_GE(GC_get_memory_use(), 3 * MIB);

    GC_enable();
    collect();
    CHECK_LE(GC_get_bytes_since_gc(), 64 * KIB);
    CHECK_LE(GC_get_heap_size() - GC_get_free_bytes(), MIB);
}

TEST(bytes_freed_by_hand_and_time_in_collections_are_counted, .skip = STRESS | TRACKING) {
    CHECK_EQ(GC_get_full_gc_total_time(), 0);
    GC_start_performance_measurement();
    void *large = GC_malloc(32 * MIB);
    for (size_t i = 0; i < 5; i++)
        GC_gcollect();
    CHECK_GE(GC_get_full_gc_total_time(), 1);
    CHECK_GE(GC_get_obtained_from_os_bytes(), 32 * MIB);
    KEEP(large);
    GC_disable();
    GC_free(GC_malloc(MIB));
    CHECK_GE(GC_get_expl_freed_bytes_since_gc(), MIB);
}

TEST(profile_statistics_fit_the_buffer_given) {
    struct {
        struct GC_prof_stats_s known;
        GC_word newer;
    } stats;
    churn(20 * KIB);
    CHECK_EQ(GC_get_prof_stats(&stats.known, sizeof stats), sizeof stats.known);
    CHECK_EQ(stats.newer, -1);
    CHECK_EQ(stats.known.gc_no, GC_get_gc_no());
    CHECK_EQ(stats.known.heapsize_full, GC_get_heap_size() + GC_get_unmapped_bytes());
    CHECK_EQ(stats.known.allocd_bytes_before_gc + stats.known.bytes_allocd_since_gc,
             GC_get_total_bytes());
    stats.known.free_bytes_full = 7;
    CHECK_EQ(GC_get_prof_stats(&stats.known, sizeof(GC_word)), sizeof(GC_word));
    CHECK_EQ(stats.known.free_bytes_full, 7);
}

enum { START_CALLBACK = -1 };
static int events[32];
static size_t event_count;

static void note_event(GC_EventType event) {
    CHECK(event_count < COUNT_OF(events));
    events[event_count++] = (int)event;
}

static void note_start(void) {
    CHECK_GE(GC_get_heap_size(), GC_get_free_bytes());
    note_event((GC_EventType)START_CALLBACK);
}

TEST(collection_reports_its_events_in_order) {
    static const int expected[] = {
        GC_EVENT_START,
        START_CALLBACK,
        GC_EVENT_PRE_STOP_WORLD,
        GC_EVENT_POST_STOP_WORLD,
        GC_EVENT_MARK_START,
        GC_EVENT_MARK_END,
        GC_EVENT_PRE_START_WORLD,
        GC_EVENT_POST_START_WORLD,
        GC_EVENT_RECLAIM_START,
        GC_EVENT_RECLAIM_END,
        GC_EVENT_END,
    };
    GC_set_on_collection_event(note_event);
    GC_set_start_callback(note_start);
    CHECK(GC_get_on_collection_event() == note_event && GC_get_start_callback() == note_start);
    GC_gcollect();
    CHECK_EQ(event_count, COUNT_OF(expected));
    for (size_t i = 0; i < event_count; i++)
        CHECK_EQ(events[i], expected[i]);
}

TEST(collecting_a_little_comes_to_an_end, .skip = SLOW) {
    GC_enable_incremental();
    churn(20 * MIB);
    size_t steps = 0;
    while (GC_collect_a_little())
        CHECK_LE(++steps, 1000000);
}

TEST(bad_value_in_the_environment_is_named, .only = "verify", .no_region = true) {
    setenv("GC_INITIAL_HEAP_SIZE", "plenty", 1);
    capture_stderr();
    GC_INIT();
    CHECK_MESSAGE("GC_INITIAL_HEAP_SIZE=plenty");
}
