/* A large list: see live.h. */
#include "../live.h"

#include "../../settings/sandbox.h"
#include "../../threads/workers.h"
#include "../cycles.h"
#include "../marking_child.h"

struct node {
    struct node *next;
    /* A node further on, so that a short walk meets each page. */
    struct node *leap;
    size_t number, writes, padding[4];
};

/* A step of half a page meets each page wherever blocks begin. */
enum { NODES_PER_LEAP = 2 * KIB / sizeof(struct node) };

static struct node *volatile list;
static size_t length;

void begin_with_live(size_t bytes) {
    gc_begin();
    gc_disable();
    list = NULL;
    struct node *leap = NULL;
    for (length = 0; length < bytes / sizeof *list; length++) {
        struct node *node = gc_malloc(sizeof *node);
        CHECK(node != NULL);
        *node = (struct node){.next = list, .leap = leap, .number = length};
        leap = length % NODES_PER_LEAP == 0 ? node : leap;
        list = node;
    }
    gc_enable();
    gc_collect();
}

void begin_wanting_forks(size_t bytes) {
    refuse(SYS_userfaultfd, EPERM);
    set_options("concurrent=on");
    begin_with_live(bytes);
}

void allocate_unhurried(void) {
    if (is_child_marking())
        doze();
    else
        make_some_garbage();
}

void run_unhurried_cycles(unsigned cycles) {
    for (struct goal goal = goal_of(cycles); !is_met(&goal);)
        allocate_unhurried();
}

void rewrite_live(void) {
    for (struct node *node = list; node; node = node->leap)
        node->writes++;
}

void check_live(void) {
    size_t left = length;
    for (struct node *node = list; node; node = node->next)
        CHECK_EQ(node->number, --left);
    CHECK_EQ(left, 0);
}

void check_forking_was_refused(const char *phrase) {
    const char *log = captured_stderr();
    CHECK_EQ(gc_stat(GC_STAT_FORKED_COLLECTIONS), 0);
    CHECK_CONTAINS(log, "short pauses are unavailable");
    CHECK_CONTAINS(log, phrase);
}
