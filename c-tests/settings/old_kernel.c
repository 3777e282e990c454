/* On Linux 6.7 and 6.8, PAGEMAP_SCAN has a faulty fast path and a faulty way of protecting pages.
 * This program sees each request, because it defines the function that makes them. */
#include "../tracking/cycles.h"
#include "everything.h"

#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/personality.h>
#include <sys/syscall.h>

/* The kernel's struct pm_scan_arg, which older headers lack. */
struct scan {
    uint64_t size, flags, start, end, walk_end, ranges, capacity, max_pages;
    uint64_t inverted, all_of, any_of, returned;
};
#define SCAN_REQUEST _IOWR('f', 16, struct scan)
enum { PROTECT_MATCHING = 1, ARGUMENTS = 6 };

static unsigned scans, unsafe_scans;

static void inspect(const struct scan *scan) {
    scans++;
    unsafe_scans += (scan->flags & PROTECT_MATCHING) || !(scan->any_of || scan->inverted);
}

long syscall(long call, ...) {
    long a[ARGUMENTS];
    va_list list;
    va_start(list, call);
    for (int i = 0; i < ARGUMENTS; i++)
        a[i] = va_arg(list, long);
    va_end(list);
    if (call == SYS_ioctl && a[1] == (long)SCAN_REQUEST)
        inspect((void *)a[2]);
    register long r10 __asm__("r10") = a[3], r8 __asm__("r8") = a[4], r9 __asm__("r9") = a[5];
    __asm__ volatile("syscall"
                     : "+a"(call)
                     : "D"(a[0]), "S"(a[1]), "d"(a[2]), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return call < 0 ? errno = -call, -1 : call;
}

/* This personality reports Linux 2.6. */
TEST(tracking_avoids_the_faulty_paths, .only = "blocks verify", .no_region = true) {
    require_write_tracking();
    CHECK(personality(UNAME26) >= 0);
    use_everything();
    CHECK_GE(gc_stat(GC_STAT_MINOR_COLLECTIONS), 1);
    CHECK_GE(gc_stat(GC_STAT_CONCURRENT_COLLECTIONS), 1);
    CHECK_GE(scans, 1);
    CHECK_EQ(unsafe_scans, 0);
}
