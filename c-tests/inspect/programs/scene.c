/* Builds the heap that check_snapshot.py expects, and writes it to each path that it is given. */
#include "gc.h"

#include <semaphore.h>
#include <stdlib.h>

enum { CHAIN = 1000, MANY_ROOTS = 41000 };

struct node {
    long number;
    void *next, **side;
};

void *chain, *names[3], *weak[3], *key, *finalized, *fickle, *many[MANY_ROOTS];
static sem_t holding, written;

static void trace_node(void *object, gc_visitor *visitor) {
    struct node *node = object;
    gc_visit(visitor, node->next);
    gc_visit(visitor, node->side ? *node->side : NULL);
}

static void drop_node(void *object) {
    free(((struct node *)object)->side);
}

/* Reports another number of pointers each time. */
static void trace_fickle(void *object, gc_visitor *visitor) {
    for (long count = ++*(long *)object % 3; count > 0; count--)
        gc_visit(visitor, object);
}

static void finalize(void *object, void *data) {
    (void)object, (void)data;
}

static struct node *new_node(const char *type) {
    return gc_malloc_typed(gc_register_type(type, trace_node, drop_node, 0), 32);
}

static __attribute__((noinline)) void build(void) {
    gc_type link = gc_register_type("link", trace_node, NULL, GC_TYPE_SELF_CONTAINED);
    for (int i = 0; i < CHAIN; i++) {
        struct node *node = gc_malloc_typed(link, 32);
        node->next = chain;
        chain = node;
    }
    char every_byte[256] = "";
    for (int i = 1; i < 256; i++)
        every_byte[i - 1] = (char)i;
    names[0] = new_node(every_byte);
    names[1] = new_node("\"]}<b>\\u \xe2\x80\xa8 \xf0\x9f\x8c\x8a");
    struct node *owner = names[2] = new_node("owner");
    owner->side = calloc(1, sizeof(void *));
    *owner->side = new_node("aside");

    key = new_node("key");
    weak[0] = gc_ephemeron_new(key, new_node("value"));
    weak[1] = gc_ephemeron_new(new_node("dead key"), new_node("dead value"));
    weak[2] = gc_weak_new(chain);
    finalized = gc_malloc(32);
    ((void **)finalized)[2] = key;
    gc_set_finalizer(finalized, finalize, new_node("data"));
    fickle = gc_malloc_typed(gc_register_type("fickle", trace_fickle, NULL, 0), 32);
    new_node("dead")->next = chain;

    many[0] = new_node("shared");
    for (int i = 1; i < MANY_ROOTS; i++)
        many[i] = many[0];
}

static void *build_and_end(void *unused) {
    build();
    return unused;
}

static void *hold(void *unused) {
    void *volatile local = new_node("local");
    sem_post(&holding);
    while (sem_wait(&written) != 0)
        continue;
    return local ? unused : NULL;
}

int main(int count, char **paths) {
    gc_begin();
    gc_disable();
    sem_init(&holding, 0, 0);
    sem_init(&written, 0, 0);
    /* The builder's stack goes with it, so no stale word keeps the dead objects. */
    pthread_t holder, builder;
    gc_thread_create(&holder, NULL, hold, NULL);
    sem_wait(&holding);
    gc_thread_create(&builder, NULL, build_and_end, NULL);
    gc_thread_join(builder, NULL);

    int status = 0;
    for (int i = 1; i < count; i++)
        status |= gc_write_snapshot(paths[i]);
    sem_post(&written);
    gc_thread_join(holder, NULL);
    gc_end();
    return status;
}
