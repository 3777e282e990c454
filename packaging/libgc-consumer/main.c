// A program for libgc that knows nothing of Tidemark. A thread builds a list amid garbage, and a
// global keeps it alive.
#define GC_THREADS
#include <gc.h>
#include <pthread.h>

enum { LENGTH = 10000 };

struct node {
    struct node *next;
    int value;
};

static struct node *list;

static void *build_list(void *unused) {
    for (int i = 0; i < LENGTH; i++) {
        struct node *node = GC_NEW(struct node);
        *node = (struct node){list, i};
        list = node;
        GC_MALLOC(1000);
    }
    GC_gcollect();
    return unused;
}

int main(void) {
    GC_INIT();
    pthread_t thread;
    if (pthread_create(&thread, NULL, build_list, NULL) != 0 || pthread_join(thread, NULL) != 0) {
        return 1;
    }
    GC_gcollect();

    int expected = LENGTH;
    for (struct node *node = list; node && node->value == expected - 1; node = node->next) {
        expected--;
    }
    return expected != 0;
}
