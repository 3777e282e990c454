/* Shows which options are in force. Each pair of arguments is set as an option first. */
#include "gc.h"

#include <stdio.h>
#include <sys/auxv.h>

enum { PROBE_BYTES = 8 << 20 };

int main(int argc, char **argv) {
    for (int i = 1; i + 1 < argc; i += 2)
        if (gc_set_option(argv[i], argv[i + 1]) != 0)
            return 1;
    gc_begin();
    printf("8 MiB %s\n", gc_malloc_atomic(PROBE_BYTES) ? "granted" : "refused");
    gc_end();
    gc_begin();
    gc_end();
    if (getauxval(AT_SECURE))
        puts("privileged");
    return 0;
}
