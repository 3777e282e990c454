/* For a program that wants to see the collector's PAGEMAP_SCAN requests. The collector makes them
 * with `syscall`, and support/intercept.c defines that. */
#ifndef PAGE_SCAN_H
#define PAGE_SCAN_H

#include "test.h"

#include <sys/ioctl.h>
#include <sys/syscall.h>

/* The kernel's struct pm_scan_arg and struct page_region, which older headers lack. */
struct scan {
    uint64_t size, flags, start, end, walk_end, ranges, capacity, max_pages;
    uint64_t inverted, all_of, any_of, returned;
};
struct scan_range {
    uint64_t start, end, categories;
};
#define SCAN_REQUEST _IOWR('f', 16, struct scan)
enum { PROTECT_MATCHING = 1, PAGE_WRITTEN = 1 << 1 };

/* The program defines this, and each call of `syscall` comes to it with six arguments. */
long intercept_syscall(long call, long *arguments);

/* Does what `syscall` would have done. */
long real_syscall(long call, const long *arguments);

#endif
