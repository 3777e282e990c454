/* Leak finding and overwritten objects. Each library words its reports in its own way, so the cases
 * look for the place that a report names. */
#define GC_DEBUG
#include "support.h"

#include <gc/leak_detector.h>
#include <sys/wait.h>

/* The arguments that GC_DEBUG adds, for a place that is easy to look for. */
#define PLACE(name) name ".c", 42
#define NAMED(name) name ".c:42"

static void start_seeking_leaks(void) {
    GC_set_find_leak(1);
    GC_INIT();
    capture_stderr();
}

static const char *report_of_collection(void) {
    scrub();
    CHECK_LEAKS();
    return captured_stderr();
}

NOINLINE static void leak_some(void) {
    for (size_t i = 0; i < 10; i++)
        KEEP(GC_debug_malloc(24, PLACE("lost")));
}

TEST(leak_is_reported_with_its_place, .no_region = true) {
    static void *volatile kept;
    start_seeking_leaks();
    CHECK(GC_get_find_leak() && GC_find_leak);
    kept = GC_debug_malloc(24, PLACE("kept"));
    free(GC_debug_malloc(24, PLACE("freed")));
    leak_some();
    const char *report = report_of_collection();
    CHECK_CONTAINS(report, "leaked object");
    CHECK_CONTAINS(report, NAMED("lost"));
    CHECK(kept && !strstr(report, "kept.c") && !strstr(report, "freed.c"));
}

TEST(program_that_frees_everything_gets_no_report, .no_region = true) {
    start_seeking_leaks();
    for (size_t i = 0; i < BATCH; i++) {
        free(realloc(malloc(i + 1), 3 * i + 1));
        free(strdup("tidemark"));
        GC_free(GC_malloc(i));
    }
    CHECK_EQ(strlen(report_of_collection()), 0);
}

static void leak_and_exit(void) {
    setenv("GC_FIND_LEAK", "1", 1);
    GC_INIT();
    leak_some();
    scrub();
    exit(0);
}

TEST(leaks_are_sought_at_exit, .no_region = true) {
    capture_stderr();
    CHECK_EQ(run_in_child(leak_and_exit), 0);
    CHECK_CONTAINS(captured_stderr(), NAMED("lost"));
}

TEST(leak_aborts_if_the_environment_says_so, .no_region = true) {
    setenv("GC_ABORT_ON_LEAK", "1", 1);
    capture_stderr();
    int status = run_in_child(leak_and_exit);
    captured_stderr();
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static void describe(void *object, char *description) {
    (void)object;
    strcpy(description, "widget");
}

TEST(leak_is_described_by_the_function_for_its_kind, .no_region = true) {
    start_seeking_leaks();
    GC_register_describe_type_fn(GC_I_NORMAL, describe);
    leak_some();
    CHECK_CONTAINS(report_of_collection(), "widget");
}

TEST(links_are_refused_while_leaks_are_sought, .no_region = true) {
    static void *link;
    GC_set_find_leak(1);
    GC_INIT();
    CHECK_EQ(GC_general_register_disappearing_link(&link, GC_malloc(8)), GC_UNIMPLEMENTED);
}

NOINLINE static char *overrun(char *object, size_t size) {
    capture_stderr();
    memset(object, 'x', size + sizeof(void *));
    return object;
}

TEST(overrun_is_reported_by_a_collection) {
    char *object = overrun(GC_debug_malloc(40, PLACE("short")), 40);
    CHECK_CONTAINS(report_of_collection(), NAMED("short"));
    KEEP(object);
}

TEST(overrun_is_reported_by_free) {
    free(overrun(GC_debug_malloc_atomic(40, PLACE("short")), 40));
    CHECK_CONTAINS(captured_stderr(), NAMED("short"));
}

TEST(overrun_is_reported_by_realloc) {
    KEEP(realloc(overrun(GC_debug_malloc(40, PLACE("short")), 40), 400));
    CHECK_CONTAINS(captured_stderr(), NAMED("short"));
}

TEST(resized_debug_object_keeps_its_bytes_and_grows_zeroed) {
    capture_stderr();
    char *object = memset(malloc(20), 'x', 20);
    for (size_t size = 21; size < 100 * KIB; size += size / 3) {
        object = realloc(object, size);
        CHECK(object[19] == 'x' && is_zeroed(object + 20, size - 20));
        CHECK(GC_USR_PTR_FROM_BASE(GC_base(object)) == object);
        CHECK_GE(GC_size(GC_base(object)), GC_debug_header_size + size);
    }
    CHECK_EQ(GC_debug_header_size, GC_get_debug_header_size());
    CHECK_EQ(strlen(report_of_collection()), 0);
}

/* The real libgc, which runs only under "blocks", can't mix the two families. */
TEST(plain_functions_take_debug_objects, .only = "verify list") {
    capture_stderr();
    char *object = GC_realloc(malloc(20), 30);
    memset(object, 'x', GC_size(object));
    GC_free(object);
    for (size_t size = 1; size < BATCH; size++)
        memset(GC_malloc(size), 'x', size);
    CHECK_EQ(strlen(report_of_collection()), 0);
}
