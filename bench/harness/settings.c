#include "settings.h"

#include "bench.h"

#include <stdio.h>
#include <string.h>

static const struct setting SETTINGS[] = {
    {.name = "plain"},
    {.name = "refused", .before_allocator = refuse_userfaultfd},
    {.name = "daemon", .before_allocator = supervise_daemon, .after_start_up = become_daemon},
    {.name = "closed", .after_start_up = close_descriptors},
    {.name = "setuid", .before_start_up = drop_privileges},
    {.name = "threads", .before_start_up = start_sleepers, .after_work = finish_sleepers},
#if !FREES_BY_HAND
    {.name = "finalizers", .finalizers = true},
    {.name = "weak", .weak_references = true},
#endif
#if defined(USE_TIDEMARK)
    {.name = "fibers", .before_start_up = start_fibers, .after_work = finish_fibers},
    {.name = "big-fibers", .before_start_up = start_big_fibers, .after_work = finish_fibers},
#endif
};
enum { SETTING_COUNT = sizeof SETTINGS / sizeof *SETTINGS };

const struct setting *chosen_setting(void) {
    const char *name = getenv("BENCH_SETTING");
    if (!name || !*name)
        return &SETTINGS[0];
    for (size_t i = 0; i < SETTING_COUNT; i++)
        if (strcmp(name, SETTINGS[i].name) == 0)
            return &SETTINGS[i];
    fprintf(stderr, "bench: with this allocator, BENCH_SETTING is one of:");
    for (size_t i = 0; i < SETTING_COUNT; i++)
        fprintf(stderr, " %s", SETTINGS[i].name);
    fprintf(stderr, "\n");
    exit(EXIT_FAILURE);
}
