/* Watching stacks leaves the program's mappings as usable as they were, whatever guards they have.
 */
#include "../threads/fiber.h"
#include "cycles.h"
#include "old_glibc.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STACKS = 100, STACK_BYTES = 64 * KIB, POOL_BYTES = 256 * STACK_BYTES, CYCLES = 3 };
enum { GUARD_INSTALL = 102 }; /* Older headers lack MADV_GUARD_INSTALL. */

/* Only concurrent collections begin to watch a stack. Minor ones then go on with it. */
#define WATCH_TEST(name)                                                                           \
    static void name(void);                                                                        \
    MODE_TEST(name##_concurrent, CONCURRENT, name)                                                 \
    MODE_TEST(name##_mixed, MIXED, name)                                                           \
    static void name(void)

static uint64_t serials[2 * STACKS];

static char *new_pool(size_t bytes) {
    char *pool = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pool != MAP_FAILED);
    return pool;
}

static struct token **top_of(char *pool, size_t stack) {
    return (struct token **)(pool + (stack + 1) * STACK_BYTES) - 1;
}

static void add_stacks(char *pool, size_t count) {
    for (size_t i = 0; i < count; i++) {
        CHECK_EQ(gc_add_stack(pool + i * STACK_BYTES, STACK_BYTES), 0);
        serials[i] = store_new_token(top_of(pool, i));
    }
}

static void remove_stacks(char *pool, size_t first, size_t end, size_t step) {
    for (size_t i = first; i < end; i += step)
        CHECK_EQ(gc_remove_stack(pool + i * STACK_BYTES), 0);
}

static void check_stacks(char *pool, size_t first, size_t end) {
    run_cycles(CYCLES);
    CHECK(is_tracked(top_of(pool, first)));
    for (size_t i = first; i < end; i++)
        check_token(*top_of(pool, i), serials[i]);
}

static char *grow(char *pool, size_t bytes) {
    char *grown = mremap(pool, bytes, 2 * bytes, MREMAP_MAYMOVE);
    CHECK(grown != MAP_FAILED);
    return grown;
}

static size_t count_mappings(void) {
    size_t count = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    for (int byte; (byte = getc(maps)) != EOF;)
        count += byte == '\n';
    fclose(maps);
    return count;
}

/* ---- mremap ---- */

WATCH_TEST(pool_can_grow_once_its_stacks_are_removed) {
    char *pool = new_pool(POOL_BYTES);
    for (size_t bytes = POOL_BYTES; bytes <= 4 * POOL_BYTES; bytes *= 2) {
        add_stacks(pool, STACKS);
        check_stacks(pool, 0, STACKS);
        remove_stacks(pool, 1, STACKS, 2);
        remove_stacks(pool, 0, STACKS, 2);
        pool = grow(pool, bytes);
    }
}

WATCH_TEST(pool_can_grow_while_its_neighbour_keeps_its_stacks) {
    char *both = new_pool(STACKS * STACK_BYTES + POOL_BYTES);
    add_stacks(both, 2 * STACKS);
    check_stacks(both, 0, 2 * STACKS);
    remove_stacks(both, STACKS, 2 * STACKS, 1);
    grow(both + STACKS * STACK_BYTES, POOL_BYTES);
    check_stacks(both, 0, STACKS);
}

WATCH_TEST(pool_in_the_place_of_an_earlier_one_can_grow_between_its_neighbours) {
    enum { EACH = 2 * STACKS / 3, BYTES = EACH * STACK_BYTES };
    char *all = new_pool(3 * BYTES), *pool = all + BYTES;
    add_stacks(all, 3 * EACH);
    check_stacks(all, 0, 3 * EACH);
    remove_stacks(pool, 0, EACH, 1);
    CHECK(mmap(pool, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
               0) == pool);
    add_stacks(pool, EACH / 2);
    check_stacks(pool, 0, EACH / 2);
    remove_stacks(pool, 0, EACH / 2, 1);
    grow(pool, BYTES);
}

/* The kernel goes on tracking the part that was added, whether or not it gets stacks. */
WATCH_TEST(pool_that_has_grown_in_place_can_grow_again) {
    size_t bytes = STACKS * STACK_BYTES;
    char *pool = new_pool(4 * bytes);
    add_stacks(pool, STACKS);
    check_stacks(pool, 0, STACKS);
    CHECK_EQ(munmap(pool + bytes, 3 * bytes), 0);
    CHECK(mremap(pool, bytes, 3 * bytes, 0) == pool);
    add_stacks(pool + bytes, STACKS);
    check_stacks(pool + bytes, 0, STACKS);
    remove_stacks(pool, 0, 2 * STACKS, 1);
    grow(pool, 3 * bytes);
}

/* Tracking lasts for as long as any process has the collector's descriptors open. */
static void check_pool_can_grow_beside_child(pid_t (*make_child)(void), void (*act)(void)) {
    char *pool = new_pool(POOL_BYTES);
    begin_in_mode(CONCURRENT);
    add_stacks(pool, STACKS);
    check_stacks(pool, 0, STACKS);
    pid_t child = make_child();
    CHECK_GE(child, 0);
    if (child == 0)
        _exit(kill(getpid(), SIGSTOP));
    CHECK_EQ(waitpid(child, NULL, WUNTRACED), child);
    act();
    bool has_grown = mremap(pool, POOL_BYTES, 2 * POOL_BYTES, MREMAP_MAYMOVE) != MAP_FAILED;
    CHECK(kill(child, SIGKILL) == 0 && waitpid(child, NULL, 0) == child);
    CHECK(has_grown);
}

TEST(pool_can_grow_after_gc_end_beside_a_raw_child, .only = "blocks", .no_region = true) {
    check_pool_can_grow_beside_child(_Fork, gc_end);
}

static void close_descriptors(void) {
    closefrom(STDERR_FILENO + 1);
}

TEST(pool_can_grow_after_closefrom_beside_a_child, .only = "blocks", .no_region = true) {
    check_pool_can_grow_beside_child(fork, close_descriptors);
}

WATCH_TEST(removing_every_other_stack_does_not_split_the_pool) {
    char *pool = new_pool(POOL_BYTES);
    add_stacks(pool, 2 * STACKS);
    check_stacks(pool, 0, 2 * STACKS);
    size_t before = count_mappings();
    remove_stacks(pool, 1, 2 * STACKS, 2);
    CHECK_LE(count_mappings(), before + 2);
}

/* ---- Stacks that come late ---- */

WATCH_TEST(stacks_are_watched_once_descriptors_are_free_again) {
    struct rlimit usual;
    char *pool = new_pool(POOL_BYTES);
    /* A collection that has nothing to mark ends in its first pause. */
    static struct token *volatile live;
    live = new_token();
    KEEP(live);
    run_cycles(CYCLES);
    CHECK_EQ(getrlimit(RLIMIT_NOFILE, &usual), 0);
    CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}), 0);
    add_stacks(pool, STACKS);
    run_cycles(CYCLES);
    CHECK_EQ(setrlimit(RLIMIT_NOFILE, &usual), 0);
    check_stacks(pool, 0, STACKS);
}

/* ---- Guard regions ---- */

/* A pause asks the kernel about each stack that it scans, with a read of the page map. */
static size_t count_reads(void) {
    size_t reads = 0;
    FILE *file = fopen("/proc/self/io", "r");
    if (!file)
        skip_case("this kernel doesn't count reads");
    CHECK(fscanf(file, "rchar: %*u wchar: %*u syscr: %zu", &reads) == 1 && fclose(file) == 0);
    return reads;
}

TEST(idle_stacks_with_guard_regions_stay_out_of_pauses, .only = "blocks", .no_region = true) {
    enum { MANY = 4000 };
    static uint64_t serial_of[MANY];
    begin_in_mode(CONCURRENT);
    char *pool = new_pool((size_t)MANY * STACK_BYTES);
    for (size_t i = 0; i < MANY; i++) {
        if (madvise(pool + i * STACK_BYTES, PAGE_BYTES, GUARD_INSTALL) != 0)
            skip_case("guard regions need Linux 6.13");
        CHECK_EQ(gc_add_stack(pool + i * STACK_BYTES, STACK_BYTES), 0);
        serial_of[i] = store_new_token(top_of(pool, i));
    }
    run_cycles(CYCLES);
    size_t before = count_reads();
    run_cycles(CYCLES);
    CHECK_LE(count_reads() - before, MANY / 8);
    for (size_t i = 0; i < MANY; i++)
        check_token(*top_of(pool, i), serial_of[i]);
}
