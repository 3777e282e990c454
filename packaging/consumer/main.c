/* A user's C program: it keeps one list, drops many, and fails unless the collector could tell. */
#include "gc.h"

#include <stdlib.h>

enum { LENGTH = 1000, DROPPED_LISTS = 100 };

struct node {
    struct node *next;
    int value;
};

static struct node *make_list(void) {
    struct node *list = NULL;
    for (int value = 1; value <= LENGTH; value++) {
        struct node *node = gc_malloc(sizeof *node);
        *node = (struct node){list, value};
        list = node;
    }
    return list;
}

static int sum(const struct node *list) {
    return list ? list->value + sum(list->next) : 0;
}

int main(void) {
    gc_begin();
    struct node *kept = make_list();
    int ok = 1;
    for (int i = 0; i < DROPPED_LISTS; i++) {
        gc_collect();
        ok &= sum(make_list()) == sum(kept);
    }
    ok &= sum(kept) == LENGTH * (LENGTH + 1) / 2;
    ok &= gc_stat(GC_STAT_FREED_OBJECTS) > LENGTH * DROPPED_LISTS / 2;
    gc_end();
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
