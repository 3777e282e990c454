/* Some kernels leave a page's protection bit set when its registration ends: up to Linux 6.8.9 when
 * the userfaultfd is closed, and up to 6.12 when `mremap` moves the page. Such a page passes for
 * clean whatever is written to it, until a request changes its protection.
 *
 * This program imitates that on any kernel, because it defines the function that makes the
 * collector's requests. On a kernel that has the fault, it meets the real one too. */
#include "../threads/fiber.h"
#include "../tracking/cycles.h"
#include "old_glibc.h"
#include "page_scan.h"

#include <linux/userfaultfd.h>
#include <sys/mman.h>
#include <unistd.h>

enum { SLOTS = 80, APART = 64 * KIB, CYCLES = 3 };

static struct {
    char *page;
    bool is_stale;
    uint64_t serial;
} slots[SLOTS];

static bool holds(uint64_t start, uint64_t end, const char *page) {
    return start <= (uintptr_t)page && (uintptr_t)page < end;
}

static char *first_stale_in(uint64_t start, uint64_t end) {
    for (size_t i = 0; i < SLOTS; i++)
        if (slots[i].is_stale && holds(start, end, slots[i].page))
            return slots[i].page;
    return NULL;
}

/* Ends the scan before a stale page. A scan that begins at one covers it alone, and finds it clean.
 */
static long scan_with_stale_bits(long *arguments) {
    struct scan *scan = (void *)arguments[2];
    uint64_t stale = (uintptr_t)first_stale_in(scan->start, scan->end);
    bool is_first = stale == scan->start;
    if (stale)
        scan->end = is_first ? stale + PAGE_BYTES : stale;
    if (is_first && ((scan->all_of | scan->any_of) & PAGE_WRITTEN)) {
        scan->walk_end = scan->end;
        return 0;
    }
    long count = real_syscall(SYS_ioctl, arguments);
    if (is_first && count > 0)
        ((struct scan_range *)scan->ranges)->categories &= ~PAGE_WRITTEN;
    return count;
}

long intercept_syscall(long call, long *arguments) {
    if (call == SYS_ioctl && arguments[1] == (long)SCAN_REQUEST)
        return scan_with_stale_bits(arguments);
    long result = real_syscall(call, arguments);
    if (call == SYS_ioctl && arguments[1] == (long)UFFDIO_WRITEPROTECT && result == 0) {
        const struct uffdio_range *range = (void *)arguments[2];
        for (size_t i = 0; i < SLOTS; i++)
            slots[i].is_stale &= !holds(range->start, range->start + range->len, slots[i].page);
    }
    return result;
}

static void place_slots(char *memory) {
    CHECK(memory != NULL && memory != MAP_FAILED);
    for (size_t i = 0; i < SLOTS; i++)
        slots[i].page = memory + i * APART + -(uintptr_t)memory % PAGE_BYTES;
}

static void make_bits_stale(void) {
    for (size_t i = 0; i < SLOTS; i++)
        slots[i].is_stale = true;
}

static void check_stores_are_seen(void) {
    for (int round = 0; round < CYCLES; round++) {
        for (size_t i = 0; i < SLOTS; i++)
            slots[i].serial = store_new_token(slots[i].page);
        run_cycles(CYCLES);
        for (size_t i = 0; i < SLOTS; i++)
            check_token(*(struct token **)slots[i].page, slots[i].serial);
    }
    CHECK(is_tracked(slots[0].page));
}

static void check_tracking_restarts(void) {
    check_stores_are_seen();
    closefrom(STDERR_FILENO + 1);
    make_bits_stale();
    check_stores_are_seen();
}

#define STALE_TEST(name) TEST(name, .only = "blocks", .options = "markers=1", .no_region = true)

STALE_TEST(heap_is_tracked_anew_after_its_descriptors_are_closed) {
    begin_in_mode(MINOR);
    place_slots(gc_malloc(SLOTS * APART));
    check_tracking_restarts();
}

static char *new_pool(void) {
    return mmap(NULL, SLOTS * APART, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void add_stacks(char *pool) {
    place_slots(pool);
    for (size_t i = 0; i < SLOTS; i++)
        CHECK_EQ(gc_add_stack(slots[i].page, APART), 0);
}

STALE_TEST(stacks_are_tracked_anew_after_the_descriptors_are_closed) {
    begin_in_mode(MIXED);
    add_stacks(new_pool());
    check_tracking_restarts();
}

/* The stacks are removed only afterwards, so their pages are still protected when they move. */
STALE_TEST(stacks_are_tracked_anew_after_they_have_moved) {
    char *pool = new_pool(), *place = new_pool();
    begin_in_mode(MIXED);
    add_stacks(pool);
    check_stores_are_seen();
    CHECK(mremap(pool, SLOTS * APART, SLOTS * APART, MREMAP_MAYMOVE | MREMAP_FIXED, place) ==
          place);
    for (size_t i = 0; i < SLOTS; i++)
        CHECK_EQ(gc_remove_stack(slots[i].page), 0);
    add_stacks(place);
    make_bits_stale();
    check_stores_are_seen();
}
