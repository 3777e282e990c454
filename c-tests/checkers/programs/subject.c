/* A program to run under a checker. Its argument names what it does: something correct, or one
 * mistake that the checker should report. It has no harness, as a user's program has none. */
#include "gc.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { NODES = 2000, GARBAGE_BYTES = 8000 };

struct node {
    struct node *next;
    char *name;
    gc_weak *previous;
};

static void drop_buffer(void *owner) {
    free(*(void **)owner);
}

static void count_finalizer(void *object, void *count) {
    (void)object;
    ++*(int *)count;
}

/* Uses every kind of object and table, and leaves objects of each kind for gc_end. */
static int correct(size_t size) {
    static int finalized;
    void *unused_slots[64]; /* scanned while undefined */
    gc_type owner_type = gc_register_type("owner", NULL, drop_buffer, 0);
    struct node **head = gc_malloc_uncollectable(sizeof *head);
    gc_add_root(head);
    gc_add_root_range(unused_slots, sizeof unused_slots);
    for (int i = 0; i < NODES; i++) {
        struct node *node = gc_malloc(sizeof *node);
        *node = (struct node){*head, gc_realloc(gc_strdup("node"), size), gc_weak_new(*head)};
        *head = node;
        gc_set_finalizer(gc_ephemeron_new(node, gc_aligned_alloc(64, size)), count_finalizer,
                         &finalized);
        *(void **)gc_malloc_typed(owner_type, sizeof(void *)) = malloc(size);
        gc_free(gc_calloc(2, size));
        memset(gc_malloc_atomic(GARBAGE_BYTES), 1, size);
    }
    gc_collect();
    int length = 0;
    for (struct node *node = *head; node; node = node->next)
        length += strcmp(node->name, "node") == 0 && gc_weak_get(node->previous) == node->next;
    gc_end();
    printf("%d nodes, %d finalized\n", length, finalized);
    gc_begin();
    return 0;
}

/* Under Valgrind the heap lies low enough for a count of bytes to reach an object's address. */
static __attribute__((noinline)) gc_weak *count_up_to_new_object(size_t size) {
    char *object = gc_malloc_atomic(size);
    gc_weak *weak = gc_weak_new(object);
    gc_malloc_atomic((uintptr_t)object + size / 2 - gc_stat(GC_STAT_ALLOCATED_BYTES));
    return weak;
}

static int count_up_to_object(size_t size) {
    gc_disable();
    gc_weak *weak = count_up_to_new_object(size);
    gc_collect();
    puts(gc_weak_get(weak) ? "retained" : "freed");
    return 0;
}

/* Leaves objects behind without gc_end: one with a root, and garbage that is empty or aligned. */
static int exit_in_region(size_t size) {
    static char *volatile kept;
    kept = gc_malloc(size);
    for (int i = 0; i < NODES; i++)
        if (!gc_malloc(0) || !gc_malloc_atomic(size) || !gc_aligned_alloc(64, size))
            abort();
    exit(kept[0]);
}

/* Objects that fill their blocks, and empty ones, are told apart and kept by their ends. */
static int keep_by_the_end(size_t size) {
    static char *ends[NODES];
    for (int i = 0; i < NODES; i++) {
        size_t alignment = (size_t)16 << i % 4;
        char *object = i % 2 ? gc_aligned_alloc(alignment, size) : gc_malloc_atomic(size);
        if (!object || (i % 2 && (uintptr_t)object % alignment))
            abort();
        ends[i] = object + size;
    }
    gc_collect();
    int kept = 0;
    for (int i = 0; i < NODES; i++)
        kept += gc_base(ends[i]) == ends[i] - size && gc_size(ends[i]) == size;
    printf("%d kept\n", kept);
    return 0;
}

static int overflow(size_t size) {
    volatile char *object = gc_malloc(size);
    return object[size] = 0;
}

static int overflow_atomic(size_t size) {
    volatile char *object = gc_malloc_atomic(size);
    return object[size] = 0;
}

static int use_after_collection(size_t size) {
    gc_set_option("roots", "precise");
    volatile char *object = gc_malloc(size);
    gc_collect();
    return object[0];
}

static int use_after_free(size_t size) {
    char *volatile object = gc_malloc(size);
    gc_free(object);
    return *(volatile char *)object;
}

static int use_after_end(size_t size) {
    volatile char *object = gc_malloc(size);
    gc_end();
    return object[0];
}

/* Scanning must not make the program's undefined bytes defined. */
static int branch_on_undefined(size_t size) {
    char *source = malloc(size);
    volatile char *object = gc_malloc(size);
    __asm__("" : "+r"(source)); /* hides the mistake from the compiler */
    object[0] = source[0];
    free(source);
    gc_collect();
    return object[0] == 'x' ? puts("x") : 0;
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        int (*run)(size_t size);
    } actions[] = {
        {"correct", correct},
        {"count-up-to-object", count_up_to_object},
        {"exit-in-region", exit_in_region},
        {"keep-by-the-end", keep_by_the_end},
        {"overflow", overflow},
        {"overflow-atomic", overflow_atomic},
        {"use-after-collection", use_after_collection},
        {"use-after-free", use_after_free},
        {"use-after-end", use_after_end},
        {"branch-on-undefined", branch_on_undefined},
    };
    if (getenv("SUBJECT_FORGETS_PRELOAD"))
        unsetenv("LD_PRELOAD");
    for (size_t i = 0; argc == 3 && i < sizeof actions / sizeof actions[0]; i++) {
        if (strcmp(argv[1], actions[i].name) == 0) {
            gc_begin();
            int status = actions[i].run(strtoul(argv[2], NULL, 10));
            gc_end();
            return status;
        }
    }
    fprintf(stderr, "usage: %s ACTION SIZE\n", argv[0]);
    return 2;
}
