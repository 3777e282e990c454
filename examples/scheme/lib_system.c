/* The collector, files, the clock and the process. */
#include "text.h"

#include "gc.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { NANOSECONDS_PER_SECOND = 1000000000 };

static Value collect(Args a) {
    (void)a;
    gc_collect();
    return UNSPECIFIED;
}

static Value statistics(Args a) {
    (void)a;
    static const struct {
        const char *name;
        gc_stat_id id;
    } STATISTICS[] = {
        {"collections", GC_STAT_COLLECTIONS},         {"live-objects", GC_STAT_LIVE_OBJECTS},
        {"live-bytes", GC_STAT_LIVE_BYTES},           {"freed-objects", GC_STAT_FREED_OBJECTS},
        {"allocated-bytes", GC_STAT_ALLOCATED_BYTES}, {"heap-bytes", GC_STAT_HEAP_BYTES},
        {"pause-total-ns", GC_STAT_PAUSE_TOTAL_NS},   {"pause-max-ns", GC_STAT_PAUSE_MAX_NS},
    };
    /* All are read first, because making the list may collect. */
    Value figures[COUNT(STATISTICS)];
    for (size_t i = 0; i < COUNT(figures); i++)
        figures[i] = from_integer((intptr_t)gc_stat(STATISTICS[i].id));
    for (size_t i = 0; i < COUNT(figures); i++)
        figures[i] = cons(symbol_named(STATISTICS[i].name), figures[i]);
    return list_from(figures, COUNT(figures));
}

static Value load_file(Args a) {
    return load(a.at[0]);
}

static Value file_exists(Args a) {
    return from_bool(access(string_to_c(a.at[0], NULL), F_OK) == 0);
}

static Value delete_file(Args a) {
    if (unlink(string_to_c(a.at[0], NULL)) != 0)
        raise_error(ERROR_FILE, a.at[0], "cannot delete the file (%s):", strerror(errno));
    return UNSPECIFIED;
}

static Value read_clock(Args a) {
    struct timespec now;
    clock_gettime(a.variant, &now);
    intptr_t nanoseconds = now.tv_sec * NANOSECONDS_PER_SECOND + now.tv_nsec;
    return a.variant == CLOCK_MONOTONIC ? from_integer(nanoseconds)
                                        : make_real((double)nanoseconds / NANOSECONDS_PER_SECOND);
}

static Value jiffies_per_second(Args a) {
    (void)a;
    return from_integer(NANOSECONDS_PER_SECOND);
}

static Value command_line(Args a) {
    (void)a;
    return state.command_line;
}

static Value leave(Args a) {
    Value status = optional(a, 0, TRUE);
    escape(EXITING, is_integer(status)
                        ? status
                        : from_integer(status == FALSE ? EXIT_FAILURE : EXIT_SUCCESS));
}

void define_system(void) {
    static const Builtin PROCEDURES[] = {
        {"gc", collect, 0, 0, 0},
        {"gc-stats", statistics, 0, 0, 0},
        {"load", load_file, 1, 1, 0},
        {"file-exists?", file_exists, 1, 1, 0},
        {"delete-file", delete_file, 1, 1, 0},
        {"current-second", read_clock, 0, 0, CLOCK_REALTIME},
        {"current-jiffy", read_clock, 0, 0, CLOCK_MONOTONIC},
        {"jiffies-per-second", jiffies_per_second, 0, 0, 0},
        {"command-line", command_line, 0, 0, 0},
        {"exit", leave, 0, 1, 0},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
