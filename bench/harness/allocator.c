/* Starts and stops the allocator under test. Tidemark takes its settings from TIDEMARK_OPTIONS;
 * libgc's are calls, which BENCH_LIBGC selects. */
#include "allocator.h"

#include <string.h>

void allocator_expect_fork(void) {
#if defined(USE_LIBGC)
    GC_set_handle_fork(1);
#endif
}

#if defined(USE_TIDEMARK)

void allocator_start(void) {
    gc_begin();
}

void allocator_stop(void) {
    gc_end();
}

struct collections allocator_collections(void) {
    return (struct collections){.all = gc_stat(GC_STAT_COLLECTIONS),
                                .minor = gc_stat(GC_STAT_MINOR_COLLECTIONS),
                                .concurrent = gc_stat(GC_STAT_CONCURRENT_COLLECTIONS)};
}

#elif defined(USE_LIBGC)

/* Debian's build has no pause limit by default, which would make its incremental mode merely
 * generational. */
enum { INCREMENTAL_PAUSE_MS = 5 };

static int wanted(const char *setting) {
    const char *settings = getenv("BENCH_LIBGC");
    return settings && strstr(settings, setting);
}

void allocator_start(void) {
    if (wanted("no-interior"))
        GC_set_all_interior_pointers(0);
    GC_INIT();
    if (wanted("parallel"))
        GC_start_mark_threads();
    if (wanted("incremental")) {
        GC_set_time_limit(INCREMENTAL_PAUSE_MS);
        GC_enable_incremental();
    }
}

void allocator_stop(void) {
}

struct collections allocator_collections(void) {
    return (struct collections){.all = GC_get_gc_no()};
}

#else

void allocator_start(void) {
}

void allocator_stop(void) {
}

struct collections allocator_collections(void) {
    return (struct collections){0};
}

#endif
