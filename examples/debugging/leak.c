/* The leak of docs/debugging.md: a server that means to remember only its latest request. */
#include "gc.h"

struct request {
    long number;
    char *body;
    struct request *previous;
};

struct request *latest;
static gc_type request_type;

static void trace_request(void *object, gc_visitor *visitor) {
    struct request *request = object;
    gc_visit(visitor, request->body);
    gc_visit(visitor, request->previous);
}

static char *read_body(long number) {
    char *body = gc_malloc_atomic(4000);
    snprintf(body, 4000, "request %ld", number);
    return body;
}

/* It allocates the most, but all of that is collected. */
static void reply(const struct request *request) {
    snprintf(gc_malloc_atomic(8000), 8000, "reply to %s", request->body);
}

static void serve(long number) {
    struct request *request = gc_malloc_typed(request_type, sizeof *request);
    *request = (struct request){number, read_body(number), latest};
    latest = request;
    reply(request);
}

int main(void) {
    gc_begin();
    request_type = gc_register_type("request", trace_request, NULL, 0);
    gc_weak *old_body = NULL;
    for (long number = 1; number <= 10000; number++) {
        serve(number);
        if (number == 9998)
            old_body = gc_weak_new(latest->body);
    }
    gc_why_alive(gc_weak_get(old_body), stdout);
    if (gc_write_snapshot("leak.heapsnapshot") != 0)
        perror("leak.heapsnapshot");
    gc_end();
    return 0;
}
