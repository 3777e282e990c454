/* Every option: its values, their spellings, when it can change and what it does. The options
 * that choose roots are tested with the roots, and environment.sh covers TIDEMARK_OPTIONS. */
#include "test.h"

#include <signal.h>
#include <sys/wait.h>

static const struct option {
    const char *name;
    const char *values[3]; /* the first differs from the second */
    const char *bad_values[4];
    bool changes_in_region;
} options[] = {
    {"heap", {"list", "blocks", "auto"}, {"block", "on"}, false},
    {"stack", {"frame", "thread"}, {"fiber"}, true},
    {"globals", {"off", "on"}, {"2", "maybe"}, true},
    {"roots", {"precise", "conservative"}, {"exact"}, true},
    {"pad", {"all", "auto"}, {"16"}, false},
    {"growth", {"50", "100", "400"}, {"-1", "fast", "99999999999999999999999"}, true},
    {"max_heap", {"512M", "none", "0"}, {"-1M", "12 parsecs", "M", "99999999999999999999G"}, true},
    {"stress", {"1000", "0", "1"}, {"-1", "1.5", "often"}, true},
    {"verify", {"on", "off"}, {"auto"}, false},
    {"log", {"on", "off"}, {"loud"}, true},
    {"markers", {"2", "1", "8"}, {"-1", "many"}, false},
    {"signal", {"40", "30"}, {"9", "19", "-1", "1000"}, false},
    {"generational", {"on", "off", "auto"}, {"2"}, false},
    {"concurrent", {"on", "off", "auto"}, {"2"}, false},
    {"huge_pages", {"off", "auto"}, {"2", "always"}, false},
    {"fork_marking", {"on", "off", "auto"}, {"2", "always"}, false},
    {"pause",
     {"2ms", "auto", "500us"},
     {"-1ms", "ms", "2 fortnights", "99999999999999999999999s"},
     true},
};

#define EACH_OPTION(option)                                                                        \
    const struct option *option = options;                                                         \
    option < options + COUNT_OF(options);                                                          \
    option++

/* `error` is 0 where the value should be accepted. */
static void check_setting(const char *name, const char *value, int error) {
    errno = 0;
    int result = gc_set_option(name, value);
    if (error ? result != -1 || errno != error : result != 0)
        FAIL("%s=%s gave %d, errno %d", name, value, result, errno);
}

TEST(every_documented_value_is_accepted, .only = "blocks memcheck", .no_region = true) {
    for (EACH_OPTION(option))
        for (size_t i = 0; i < COUNT_OF(option->values) && option->values[i]; i++)
            check_setting(option->name, option->values[i], 0);
}

TEST(bad_value_gives_einval, .only = "blocks memcheck", .no_region = true) {
    for (EACH_OPTION(option)) {
        check_setting(option->name, "", EINVAL);
        check_setting(option->name, "\xff\xfe", EINVAL);
        CHECK_FAILS(gc_set_option(option->name, NULL), -1, EINVAL);
        for (size_t i = 0; i < COUNT_OF(option->bad_values) && option->bad_values[i]; i++)
            check_setting(option->name, option->bad_values[i], EINVAL);
    }
}

TEST(unknown_option_gives_einval, .only = "blocks memcheck") {
    check_setting("colour", "on", EINVAL);
    check_setting("", "on", EINVAL);
    CHECK_FAILS(gc_set_option(NULL, "on"), -1, EINVAL);
}

TEST(fixed_option_gives_ebusy_inside_a_region, .only = "blocks", .no_region = true) {
    for (EACH_OPTION(option)) {
        check_setting(option->name, option->values[1], 0);
        gc_begin();
        check_setting(option->name, option->values[0], option->changes_in_region ? 0 : EBUSY);
        check_setting(option->name, option->values[1], 0);
        gc_end();
    }
}

TEST(pause_takes_a_duration_as_people_write_it, .only = "blocks") {
    static const char *const durations[] = {"0.5s", "1.5ms", " 10 MS ", "1s"};
    for (size_t i = 0; i < COUNT_OF(durations); i++)
        check_setting("pause", durations[i], 0);
}

static size_t lines_logged_by_collections(int count) {
    capture_stderr();
    while (count--)
        gc_collect();
    size_t lines = 0;
    for (const char *line = captured_stderr(); *line; line = strchr(line, '\n') + 1, lines++)
        CHECK(strstr(line, "tidemark: ") == line && strchr(line, '\n'));
    return lines;
}

TEST(log_prints_one_line_for_each_collection) {
    CHECK_EQ(lines_logged_by_collections(3), 0);
    set_options("log=on");
    CHECK_EQ(lines_logged_by_collections(3), 3);
}

TEST(log_names_the_heap_in_use, .no_region = true, .options = "log=on") {
    capture_stderr();
    gc_begin();
    CHECK_MESSAGE(under(LIST) ? "heap=list" : "heap=blocks");
    gc_end();
}

TEST(spellings_of_on_and_off_agree, .only = "blocks") {
    static const char *const pairs[][2] = {
        {"1", "0"}, {"on", "off"}, {"true", "false"}, {"yes", "no"}, {" ON ", "\tOff"},
    };
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        check_setting("log", pairs[i][0], 0);
        CHECK_EQ(lines_logged_by_collections(1), 1);
        check_setting(" LOG ", pairs[i][1], 0);
        CHECK_EQ(lines_logged_by_collections(1), 0);
    }
}

/* 512 million bytes would be 488 MiB. */
TEST(spellings_of_a_size_agree, .only = "blocks") {
    static const char *const spellings[] = {
        "512M", "512MB", "512 MiB", "0.5g", " 512 mib ", "524288k", "536870912",
    };
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        check_setting("Max_Heap", spellings[i], 0);
        CHECK_FAILS(gc_malloc_atomic(513 * MIB), NULL, ENOMEM);
        void *object = gc_malloc_atomic(500 * MIB);
        CHECK(object != NULL);
        gc_free(object);
        set_options("max_heap=1M");
    }
}

TEST(max_heap_can_be_lifted, .only = "blocks list") {
    static const char *const lifted[] = {"max_heap=none", "max_heap=0"};
    for (size_t i = 0; i < COUNT_OF(lifted); i++) {
        set_options("max_heap=1M");
        CHECK_FAILS(gc_malloc(2 * MIB), NULL, ENOMEM);
        set_options(lifted[i]);
        CHECK(gc_malloc(2 * MIB) != NULL);
    }
}

TEST(value_outlasts_regions_and_bad_settings, .only = "blocks", .no_region = true) {
    set_options("max_heap=1M");
    for (int region = 0; region < 2; region++) {
        gc_begin();
        check_setting("max_heap", "plenty", EINVAL);
        CHECK_FAILS(gc_malloc(2 * MIB), NULL, ENOMEM);
        gc_end();
    }
}

static uint64_t collections_while_allocating(size_t count, size_t size) {
    uint64_t before = gc_stat(GC_STAT_COLLECTIONS);
    while (count--)
        KEEP(gc_malloc_atomic(size));
    return gc_stat(GC_STAT_COLLECTIONS) - before;
}

TEST(stress_collects_at_every_nth_allocation, .only = "blocks list") {
    CHECK_EQ(collections_while_allocating(100, 16), 0);
    set_options("stress=1");
    CHECK_EQ(collections_while_allocating(100, 16), 100);
    set_options("stress=10");
    CHECK_EQ(collections_while_allocating(100, 16), 10);
    set_options("stress=0");
    CHECK_EQ(collections_while_allocating(100, 16), 0);
}

TEST(growth_sets_how_much_is_allocated_between_collections, .only = "blocks list",
     .options = "generational=off,concurrent=off") {
    enum { LIVE_MIB = 32, ROUNDS = 8, SIZE = 8000 };
    void *live = gc_malloc(LIVE_MIB * MIB);
    for (int growth = 50; growth <= 200; growth *= 2) {
        char option[32];
        snprintf(option, sizeof option, "growth=%d", growth);
        set_options(option);
        collect();
        uint64_t expected = ROUNDS * 100 / growth;
        uint64_t seen = collections_while_allocating(ROUNDS * LIVE_MIB * MIB / SIZE, SIZE);
        CHECK_GE(seen, expected - expected / 4);
        CHECK_LE(seen, expected + expected / 4);
    }
    KEEP(live);
}

/* The neighbour keeps the block mapped. */
TEST(verify_poisons_freed_memory, .only = "verify") {
    enum { SIZE = 48 };
    void *neighbour = gc_malloc(SIZE), *freed = new_stamped(SIZE);
    hidden collected = new_hidden(SIZE);
    gc_free(freed);
    CHECK(!has_stamp(freed, SIZE));
    collect();
    CHECK(!has_stamp(reveal(collected), SIZE));
    KEEP(neighbour);
}

/* On the list heap an object's header lies just before it, and has the size in its second word. */
static void collect_with_a_damaged_header(void) {
    enum { HEADER_WORDS = 4, SIZE_WORD = 1 };
    size_t *volatile object = gc_malloc(48);
    object[SIZE_WORD - HEADER_WORDS] -= sizeof(size_t);
    gc_collect();
    KEEP(object);
}

TEST(verify_reports_a_damaged_heap_and_aborts, .only = "list", .options = "verify=on") {
    capture_stderr();
    int status = run_in_child(collect_with_a_damaged_header);
    CHECK_MESSAGE("verify");
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}
