/* A service keeps its write tracking through all that it does to become a daemon. */
#include "../settings/sandbox.h"
#include "../threads/workers.h"
#include "old_glibc.h"
#include "scene.h"

#include <sys/wait.h>

enum { CYCLES = 3, NOBODY = 65534, LINK_BYTES = 16, BUFFER_BYTES = 2 * KIB };

#define INHERITED_BYTES (16 * MIB)
#define LARGE_BYTES (128 * MIB)

static struct scene *volatile scene;

static void start_scene(void) {
    scene = new_scene(small_holders);
    play(scene, CYCLES);
    write_tokens(scene);
}

/* The goals of these cycles ask for the forced modes. */
static void carry_on_with_tracking(void) {
    run_cycles(1);
    check_scene(scene);
    play(scene, CYCLES);
    CHECK_EQ(gc_stat(GC_STAT_WRITE_TRACKING), 1);
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), 0);
}

static void carry_on_and_fork_again(void) {
    carry_on_with_tracking();
    write_tokens(scene);
    CHECK_EQ(run_in_child(carry_on_with_tracking), 0);
}

TEST_IN_TRACKED_MODES(tracking_comes_back_in_child_and_grandchild) {
    start_scene();
    CHECK_EQ(run_in_child(carry_on_and_fork_again), 0);
    carry_on_with_tracking();
}

TEST(tracking_comes_back_after_a_fork_without_handlers, .only = WITH_AND_WITHOUT_VERIFY,
     .options = "markers=1", .no_region = true) {
    begin_in_mode(MIXED);
    start_scene();
    int status;
    pid_t child = _Fork();
    if (child == 0) {
        carry_on_with_tracking();
        _exit(EXIT_SUCCESS);
    }
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
    carry_on_with_tracking();
    gc_end();
}

TEST_IN_TRACKED_MODES(tracking_comes_back_each_time_that_descriptors_are_closed) {
    start_scene();
    for (int round = 0; round < 3; round++) {
        closefrom(STDERR_FILENO + 1);
        carry_on_with_tracking();
        write_tokens(scene);
    }
}

/* ---- Privileges: after setuid, a process can't open its own page map ---- */

static void require_root(void) {
    if (geteuid() != 0)
        skip_case("only root can drop privileges");
}

static void drop_privileges_and_carry_on(void) {
    CHECK_EQ(setuid(NOBODY), 0);
    start_scene();
    carry_on_with_tracking();
}

TEST_IN_TRACKED_MODES(tracking_survives_setuid) {
    require_root();
    drop_privileges_and_carry_on();
}

TEST_IN_TRACKED_MODES(tracking_survives_fork_and_setuid) {
    require_root();
    start_scene();
    CHECK_EQ(run_in_child(drop_privileges_and_carry_on), 0);
}

static void drop_privileges_and_grow(void) {
    CHECK_EQ(setuid(NOBODY), 0);
    void **table = gc_calloc(LARGE_BYTES / BUFFER_BYTES, sizeof *table);
    for (size_t i = 0; i < LARGE_BYTES / BUFFER_BYTES; i++)
        CHECK((table[i] = gc_malloc(BUFFER_BYTES)) != NULL);
    run_cycles(CYCLES);
    CHECK_EQ(gc_stat(GC_STAT_WRITE_TRACKING), 1);
    KEEP(table);
}

TEST(heap_that_grows_large_only_after_setuid_is_tracked_by_default, .only = "blocks") {
    require_root();
    require_write_tracking();
    CHECK_EQ(run_in_child(drop_privileges_and_grow), 0);
    drop_privileges_and_grow();
}

/* ---- What a child pays ---- */

static void allocate_and_exec(void) {
    execlp(gc_strdup("true"), "true", NULL);
    FAIL("exec: %s", strerror(errno));
}

TEST_IN_TRACKED_MODES(child_that_only_execs_asks_for_no_tracking) {
    start_scene();
    collect();
    kill_at(SYS_userfaultfd);
    CHECK_EQ(run_in_child(allocate_and_exec), 0);
}

static size_t shared_dirty_bytes(void) {
    FILE *rollup = fopen("/proc/self/smaps_rollup", "r");
    if (!rollup)
        skip_case("this kernel has no smaps_rollup");
    size_t kib = 0;
    for (char line[256]; fgets(line, sizeof line, rollup);)
        sscanf(line, "Shared_Dirty: %zu", &kib);
    fclose(rollup);
    return kib * KIB;
}

static struct link *volatile inherited;

/* After gc_collect no marking child is left to share pages with. */
static void work_and_measure_sharing(void) {
    run_cycles(CYCLES);
    collect();
    check_list(inherited, INHERITED_BYTES / LINK_BYTES);
    CHECK_GE(shared_dirty_bytes(), INHERITED_BYTES * 7 / 8);
}

static void check_worker_shares_pages(enum mode mode) {
    const char *confinement = getenv("TEST_CONFINEMENT");
    if (confinement && strcmp(confinement, "swap") == 0)
        skip_case("pages that have been swapped out don't count as shared and dirty");
    begin_in_mode(mode);
    inherited = new_list(INHERITED_BYTES / LINK_BYTES);
    gc_trim();
    CHECK_EQ(run_in_child(work_and_measure_sharing), 0);
    gc_end();
}

TEST(worker_that_collects_goes_on_sharing_pages_mixed, .only = "blocks", .no_region = true) {
    check_worker_shares_pages(MIXED);
}

TEST(worker_that_collects_goes_on_sharing_pages_forked, .only = "blocks", .no_region = true) {
    check_worker_shares_pages(FORKED);
}
