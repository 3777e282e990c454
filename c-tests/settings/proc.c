/* The files of /proc and /sys may be missing, masked or unusual. Here they are mock files. */
#include "everything.h"
#include "sandbox.h"

#include <limits.h>
#include <unistd.h>

#define MOCK_TEST(name) TEST(name, .only = "blocks", .no_region = true)

MOCK_TEST(heap_works_without_proc) {
    enter_empty_root();
    use_everything();
}

/* By this file, no page has ever been used. */
MOCK_TEST(page_map_of_zeros_is_not_trusted) {
    enter_empty_root();
    write_file("/proc/thread-self/maps", "1000-2000 rw-p 00000000 00:00 0\n");
    write_file("/proc/thread-self/pagemap", "");
    CHECK_EQ(truncate("/proc/thread-self/pagemap", (off_t)1 << 40), 0);
    use_everything();
}

MOCK_TEST(files_of_nonsense_do_no_harm) {
    const char *paths[] = {"/proc/thread-self/maps", "/proc/thread-self/pagemap",
                           "/proc/self/cgroup",      "/proc/self/mountinfo",
                           "/proc/self/statm",       "/sys/kernel/mm/transparent_hugepage/enabled"};
    enter_empty_root();
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        write_file(paths[i], "0::\xff-\n - \n\n:");
    use_everything();
}

/* ---- Memory limits ---- */

#define LIVE_BYTES (48 * MIB)
#define LIMIT_BYTES (72 * MIB)
#define LIMIT_TEXT "75497472\n"

static NOINLINE size_t peak_heap_beside(void *live) {
    size_t peak = 0;
    for (size_t bytes = 0; bytes < 4 * LIVE_BYTES; bytes += 64 * KIB) {
        KEEP(gc_malloc_atomic(64 * KIB));
        size_t size = gc_stat(GC_STAT_HEAP_BYTES);
        peak = size > peak ? size : peak;
    }
    KEEP(live);
    return peak;
}

static size_t peak_heap(void) {
    set_options("growth=100,generational=off");
    gc_begin();
    size_t peak = peak_heap_beside(gc_malloc(LIVE_BYTES));
    gc_end();
    return peak;
}

/* A Kubernetes pod's groups under version 1, with the memory controller's line last. */
static void write_long_version_one_groups(char *group) {
    char groups[8 * KIB] = "";
    strcpy(group, "/kubepods.slice");
    for (int depth = 0; depth < 12; depth++)
        strcat(group, "/kubepods-burstable-pod0123456789abcdef0123456789abcdef.slice");
    for (int line = 0; line < 6; line++)
        sprintf(strchr(groups, '\0'), "%d:%s:%s\n", 9 - line, line < 5 ? "other" : "memory", group);
    write_file("/proc/self/cgroup", groups);
}

MOCK_TEST(long_version_one_paths_lead_to_the_limit) {
    char group[KIB], path[PATH_MAX];
    enter_empty_root();
    write_long_version_one_groups(group);
    CHECK_GE(peak_heap(), LIMIT_BYTES + 8 * MIB);
    snprintf(path, sizeof path, "/sys/fs/cgroup/memory%s/memory.limit_in_bytes", group);
    write_file(path, LIMIT_TEXT);
    CHECK_LE(peak_heap(), LIMIT_BYTES);
}

/* The limit is read again at least once a second. */
MOCK_TEST(limit_still_counts_when_its_files_can_no_longer_be_opened) {
    enter_empty_root();
    write_file("/proc/self/cgroup", "0::/\n");
    write_file("/sys/fs/cgroup/memory.max", LIMIT_TEXT);
    set_options("growth=100,generational=off");
    gc_begin();
    void *live = gc_malloc(LIVE_BYTES);
    peak_heap_beside(live);
    refuse(SYS_openat, EMFILE);
    usleep(1100 * 1000);
    CHECK_LE(peak_heap_beside(live), LIMIT_BYTES);
}

MOCK_TEST(memory_high_paces_collections) {
    enter_empty_root();
    write_file("/proc/self/cgroup", "0::/system.slice/a.service\n");
    write_file("/sys/fs/cgroup/system.slice/a.service/memory.max", "max\n");
    write_file("/sys/fs/cgroup/system.slice/a.service/memory.high", LIMIT_TEXT);
    CHECK_LE(peak_heap(), LIMIT_BYTES);
}
