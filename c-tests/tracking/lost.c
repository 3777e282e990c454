/* Write tracking can be refused or taken away. That costs speed, and never an object.
 *
 * Each case first makes writes that only the kernel knows of, and then causes the loss. The
 * collector may go on with full collections, or set tracking up afresh: recovery.c says when it
 * must. */
#include "../settings/sandbox.h"
#include "old_glibc.h"
#include "scene.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { CYCLES = 4, FIRST_DESCRIPTOR = STDERR_FILENO + 1, DESCRIPTORS = 1024 };

static struct scene *volatile scene;

static void start_tracked_scene(void) {
    scene = new_scene(small_holders);
    play(scene, CYCLES);
    CHECK_EQ(gc_stat(GC_STAT_WRITE_TRACKING), 1);
    write_tokens(scene);
}

/* The first cycle has no further writes, which might cover for lost ones. */
static void carry_on(void) {
    run_cycles(1);
    check_scene(scene);
    play(scene, CYCLES);
}

static void carry_on_in_any_mode(void) {
    accept_full_collections();
    carry_on();
}

static uint64_t tracked_cycles(void) {
    return gc_stat(GC_STAT_MINOR_COLLECTIONS) + tracked_concurrent_collections();
}

static void check_collections_are_full(void) {
    uint64_t before = tracked_cycles();
    play(scene, CYCLES);
    CHECK_EQ(tracked_cycles(), before);
    CHECK_EQ(gc_stat(GC_STAT_WRITE_TRACKING), 0);
}

/* ---- Sandboxes ---- */

#define REFUSAL_TEST(name, call, error)                                                            \
    TEST(name, .only = "tracking", .no_region = true) {                                            \
        refuse(call, error);                                                                       \
        gc_begin();                                                                                \
        scene = new_scene(small_holders);                                                          \
        check_collections_are_full();                                                              \
        gc_end();                                                                                  \
    }

REFUSAL_TEST(collections_are_full_where_userfaultfd_is_refused, SYS_userfaultfd, EPERM)
REFUSAL_TEST(collections_are_full_where_its_ioctls_are_unknown, SYS_ioctl, ENOTTY)

TEST(log_says_that_tracking_is_unavailable, .only = "tracking", .options = "log=on",
     .no_region = true) {
    refuse(SYS_userfaultfd, ENOSYS);
    capture_stderr();
    gc_begin();
    run_cycles(1);
    gc_end();
    CHECK_CONTAINS(captured_stderr(), "tracking unavailable");
}

TEST_IN_TRACKED_MODES(sandbox_entered_later_loses_nothing) {
    start_tracked_scene();
    refuse(SYS_ioctl, EPERM);
    carry_on_in_any_mode();
    check_collections_are_full();
}

TEST(collections_are_full_with_no_descriptor_to_spare, .only = "tracking", .no_region = true) {
    closefrom(FIRST_DESCRIPTOR);
    /* Tracking needs two. */
    CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){FIRST_DESCRIPTOR + 1, DESCRIPTORS}), 0);
    gc_begin();
    scene = new_scene(small_holders);
    check_collections_are_full();
    gc_end();
}

/* ---- fork ---- */

static void carry_on_and_end(void) {
    carry_on_in_any_mode();
    gc_end();
}

/* The child's descriptors still lead to the parent's pages. If it used them it would miss its own
 * writes, and wipe the record of the parent's. */
TEST_IN_TRACKED_MODES(fork_loses_nothing_in_child_or_parent) {
    start_tracked_scene();
    CHECK_EQ(run_in_child(carry_on_and_end), 0);
    carry_on();
    CHECK_EQ(gc_stat(GC_STAT_WRITE_TRACKING), 1);
}

/* _Fork runs no pthread_atfork handler, so the collector has to notice by itself. */
TEST(fork_without_handlers_loses_nothing, .only = WITH_AND_WITHOUT_VERIFY, .options = "markers=1",
     .no_region = true) {
    begin_in_mode(MINOR);
    start_tracked_scene();
    int status;
    pid_t child = _Fork();
    if (child == 0) {
        carry_on_in_any_mode();
        _exit(EXIT_SUCCESS);
    }
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
    carry_on();
    gc_end();
}

/* ---- Descriptors ---- */

static bool is_open(int descriptor) {
    return fcntl(descriptor, F_GETFD) >= 0;
}

static int highest_descriptor(void) {
    int descriptor = DESCRIPTORS - 1;
    while (!is_open(descriptor))
        descriptor--;
    return descriptor;
}

TEST_IN_TRACKED_MODES(closing_every_descriptor_loses_nothing) {
    start_tracked_scene();
    closefrom(FIRST_DESCRIPTOR);
    carry_on_in_any_mode();
}

static const char contents[] = "the program's own data";

static int open_data_file(void) {
    int file = memfd_create("data", 0);
    CHECK_EQ(pwrite(file, contents, sizeof contents, 0), sizeof contents);
    return file;
}

static void check_data_file(int file) {
    char buffer[2 * sizeof contents];
    CHECK_EQ(read(file, buffer, sizeof buffer), sizeof contents);
    CHECK(memcmp(buffer, contents, sizeof contents) == 0);
}

static int open_pagemap(void) {
    return open("/proc/self/pagemap", O_RDONLY);
}

static void check_still_open(int descriptor) {
    CHECK(is_open(descriptor));
}

static int last_reused;
static void (*check_own_file)(int descriptor);

static void end_and_check_own_files(void) {
    gc_end();
    for (int descriptor = FIRST_DESCRIPTOR; descriptor <= last_reused; descriptor++)
        check_own_file(descriptor);
    gc_begin();
}

static void reuse_descriptors(int (*open_file)(void), void (*check_file)(int)) {
    start_tracked_scene();
    last_reused = highest_descriptor();
    check_own_file = check_file;
    closefrom(FIRST_DESCRIPTOR);
    for (int descriptor = FIRST_DESCRIPTOR; descriptor <= last_reused; descriptor++)
        CHECK_EQ(open_file(), descriptor);
}

TEST_IN_TRACKED_MODES(files_on_reused_descriptors_are_unharmed) {
    reuse_descriptors(open_data_file, check_data_file);
    carry_on_in_any_mode();
    end_and_check_own_files();
}

TEST_IN_TRACKED_MODES(gc_end_leaves_reused_descriptors_open) {
    reuse_descriptors(open_data_file, check_data_file);
    end_and_check_own_files();
}

TEST_IN_TRACKED_MODES(forked_child_leaves_reused_descriptors_open) {
    reuse_descriptors(open_data_file, check_data_file);
    CHECK_EQ(run_in_child(end_and_check_own_files), 0);
}

/* These two answer the collector's requests much as its own descriptors did. */
TEST_IN_TRACKED_MODES(own_pagemap_on_reused_descriptors_loses_nothing) {
    reuse_descriptors(open_pagemap, check_still_open);
    carry_on_in_any_mode();
    end_and_check_own_files();
}

TEST_IN_TRACKED_MODES(own_userfaultfd_on_reused_descriptors_loses_nothing) {
    reuse_descriptors(open_userfaultfd, check_still_open);
    carry_on_in_any_mode();
    end_and_check_own_files();
}

TEST(descriptors_close_on_exec_and_with_the_region, .only = "blocks", .no_region = true) {
    closefrom(FIRST_DESCRIPTOR);
    for (int region = 0; region < 2; region++) {
        begin_in_mode(MIXED);
        start_tracked_scene();
        for (int descriptor = FIRST_DESCRIPTOR; descriptor < DESCRIPTORS; descriptor++)
            CHECK(!is_open(descriptor) || fcntl(descriptor, F_GETFD) & FD_CLOEXEC);
        gc_end();
        CHECK_EQ(highest_descriptor(), STDERR_FILENO);
    }
}

/* A daemon counts on the next file that it opens to become its standard input. */
TEST(tracking_leaves_standard_descriptors_free, .only = "blocks", .no_region = true) {
    close(STDIN_FILENO);
    begin_in_mode(MIXED);
    start_tracked_scene();
    CHECK_EQ(open("/dev/null", O_RDONLY), STDIN_FILENO);
    gc_end();
}
