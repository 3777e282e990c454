/* A replacement for the C library's `syscall`: see page_scan.h. */
#include "../page_scan.h"

#include <stdarg.h>

enum { ARGUMENTS = 6 };

long syscall(long call, ...) {
    long arguments[ARGUMENTS];
    va_list list;
    va_start(list, call);
    for (int i = 0; i < ARGUMENTS; i++)
        arguments[i] = va_arg(list, long);
    va_end(list);
    return intercept_syscall(call, arguments);
}

long real_syscall(long call, const long *a) {
    register long r10 __asm__("r10") = a[3], r8 __asm__("r8") = a[4], r9 __asm__("r9") = a[5];
    __asm__ volatile("syscall"
                     : "+a"(call)
                     : "D"(a[0]), "S"(a[1]), "d"(a[2]), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return call < 0 ? errno = -call, -1 : call;
}
