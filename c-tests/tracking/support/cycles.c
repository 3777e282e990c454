/* Modes, goals and tokens: see cycles.h. */
#include "../cycles.h"
#include "../../settings/sandbox.h"
#include "../marking_child.h"
#include "old_glibc.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* These features came with Linux 6.7 or earlier, as did PAGEMAP_SCAN. Older headers lack them. */
enum { FEATURE_WP_UNPOPULATED = 1 << 13, FEATURE_WP_ASYNC = 1 << 15 };

#define GARBAGE_BYTES (32 * KIB)
#define PATIENCE_BYTES (8192 * MIB)

static enum mode forced;

int open_userfaultfd(void) {
    struct uffdio_api api = {UFFD_API, FEATURE_WP_UNPOPULATED | FEATURE_WP_ASYNC, 0};
    int descriptor = syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    if (descriptor >= 0 && ioctl(descriptor, UFFDIO_API, &api) != 0) {
        close(descriptor);
        return -1;
    }
    return descriptor;
}

void require_write_tracking(void) {
    int descriptor = open_userfaultfd();
    if (descriptor < 0 || access("/proc/self/pagemap", R_OK) != 0)
        skip_case("no write tracking here: it needs Linux 6.7, userfaultfd and /proc");
    close(descriptor);
}

/* The kernel shows the flag `uw` on such a mapping. */
bool is_tracked(const void *address) {
    char line[KIB];
    bool is_inside = false, found = false;
    FILE *file = fopen("/proc/self/smaps", "r");
    CHECK(file != NULL);
    for (size_t start, end; fgets(line, sizeof line, file);) {
        if (sscanf(line, "%zx-%zx ", &start, &end) == 2)
            is_inside = start <= (size_t)address && (size_t)address < end;
        found |= is_inside && strstr(line, "VmFlags:") && strstr(line, " uw");
    }
    fclose(file);
    return found;
}

void begin_in_mode(enum mode mode) {
    forced = mode;
    if (mode & FORKED) {
        refuse(SYS_userfaultfd, EPERM);
        set_options("fork_marking=on");
    } else {
        require_write_tracking();
        set_options(mode & MINOR ? "generational=on" : "generational=off");
        set_options(mode & CONCURRENT ? "concurrent=on" : "concurrent=off");
    }
    gc_begin();
    if (mode & KILLED)
        kill_marking_children();
}

bool forces(enum mode modes) {
    return (forced & modes) != 0;
}

void accept_full_collections(void) {
    forced = 0;
}

uint64_t tracked_concurrent_collections(void) {
    return gc_stat(GC_STAT_CONCURRENT_COLLECTIONS) - gc_stat(GC_STAT_FORKED_COLLECTIONS);
}

struct goal goal_of(unsigned cycles) {
    unsigned of_each_kind = forced == MIXED || forces(KILLED) ? 1 : cycles;
    return (struct goal){
        .collections = gc_stat(GC_STAT_COLLECTIONS) + cycles,
        .minor = forces(MINOR) ? gc_stat(GC_STAT_MINOR_COLLECTIONS) + of_each_kind : 0,
        .concurrent = forces(CONCURRENT) ? tracked_concurrent_collections() + of_each_kind : 0,
        .forked = forces(FORKED) ? gc_stat(GC_STAT_FORKED_COLLECTIONS) + of_each_kind : 0,
        .killed = forces(KILLED) ? marking_children_killed() + of_each_kind : 0,
        .give_up_at_bytes = gc_stat(GC_STAT_ALLOCATED_BYTES) + PATIENCE_BYTES,
    };
}

bool is_met(const struct goal *goal) {
    if (gc_stat(GC_STAT_ALLOCATED_BYTES) > goal->give_up_at_bytes) {
        CHECK_GE(gc_stat(GC_STAT_COLLECTIONS), goal->collections);
        CHECK_GE(gc_stat(GC_STAT_MINOR_COLLECTIONS), goal->minor);
        CHECK_GE(tracked_concurrent_collections(), goal->concurrent);
        CHECK_GE(gc_stat(GC_STAT_FORKED_COLLECTIONS), goal->forked);
        CHECK_GE(marking_children_killed(), goal->killed);
    }
    return gc_stat(GC_STAT_COLLECTIONS) >= goal->collections &&
           gc_stat(GC_STAT_MINOR_COLLECTIONS) >= goal->minor &&
           tracked_concurrent_collections() >= goal->concurrent &&
           gc_stat(GC_STAT_FORKED_COLLECTIONS) >= goal->forked &&
           marking_children_killed() >= goal->killed;
}

/* Most of the bytes are atomic, because those bring the next cycle closer at the least cost. */
void make_some_garbage(void) {
    for (int i = 0; i < 64; i++) {
        void *token = gc_malloc(sizeof(struct token));
        CHECK(token != NULL);
        KEEP(token);
    }
    for (size_t bytes = 0; bytes < GARBAGE_BYTES; bytes += 2 * KIB)
        CHECK(gc_malloc_atomic(2 * KIB) != NULL);
}

void run_cycles(unsigned cycles) {
    scrub();
    for (struct goal goal = goal_of(cycles); !is_met(&goal);)
        make_some_garbage();
}

static struct token *new_half(struct token *child, uint64_t serial) {
    struct token *half = gc_malloc(sizeof *half);
    CHECK(half != NULL);
    half->child = child;
    half->serial = serial;
    return half;
}

struct token *new_token(void) {
    static _Atomic uint64_t serials = (uint64_t)1 << 63;
    uint64_t serial = atomic_fetch_add(&serials, 2);
    return new_half(new_half(NULL, serial + 1), serial);
}

void check_token(const struct token *token, uint64_t serial) {
    for (int half = 0; half < 2; half++, token = token->child) {
        CHECK(token != NULL);
        CHECK_EQ(gc_base(token), token);
        CHECK_EQ(token->serial, serial + half);
    }
}

uint64_t store_new_token(void *slot) {
    struct token *token = *(struct token **)slot = new_token();
    return token->serial;
}
