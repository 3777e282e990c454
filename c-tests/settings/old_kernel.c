/* On Linux 6.7 and 6.8, PAGEMAP_SCAN has a faulty fast path and a faulty way of protecting pages.
 * This program sees each request, because it defines the function that makes them. */
#include "../tracking/cycles.h"
#include "everything.h"
#include "page_scan.h"

#include <sys/personality.h>

static unsigned scans, unsafe_scans;

static void inspect(const struct scan *scan) {
    scans++;
    unsafe_scans += (scan->flags & PROTECT_MATCHING) || !(scan->any_of || scan->inverted);
}

long intercept_syscall(long call, long *arguments) {
    if (call == SYS_ioctl && arguments[1] == (long)SCAN_REQUEST)
        inspect((void *)arguments[2]);
    return real_syscall(call, arguments);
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
