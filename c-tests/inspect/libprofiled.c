/* A plugin that allocates, for profile.sh. */
#include "gc.h"

#ifndef SITE
#define SITE in_plugin
#endif

static __attribute__((noinline)) void SITE(void *volatile *slot) {
    *slot = gc_malloc(72);
}

void plugin_fill(void *volatile *slots, int count) {
    for (int i = 0; i < count; i++)
        SITE(&slots[i]);
}
