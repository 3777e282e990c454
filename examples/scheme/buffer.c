/* Vectors and hash tables keep their items in memory from malloc, as a runtime built on an existing
 * container library would. `trace` shows the collector those items, and `drop` frees them.
 *
 * The collector does not see malloc, so a large vector would look like a few bytes to it: dead ones
 * would pile up between collections, and live ones would slip past max_heap. Each owner therefore
 * holds ballast, an atomic object as large as its buffer, which is counted but never touched. */
#include "runtime.h"

#include "gc.h"

#include <stdatomic.h>
#include <stdlib.h>

static gc_type vector_type, table_type;

static void trace_buffer(void *object, gc_visitor *visitor) {
    const Vector *owner = object;
    gc_visit(visitor, owner->ballast);
    /* The buffer is NULL while its owner is being made. */
    for (size_t i = 0; owner->buffer && i < owner->buffer->count; i++) {
        Value item = owner->buffer->items[i];
        if ((item & TAG_MASK) == TAG_OBJECT || is_pair(item))
            gc_visit(visitor, (void *)(item & ~(Value)TAG_MASK));
    }
}

static void drop_buffer(void *object) {
    free(AS(Vector, object)->buffer);
}

void buffers_start(void) {
    vector_type = gc_register_type("vector", trace_buffer, drop_buffer, 0);
    table_type = gc_register_type("hash table", trace_buffer, drop_buffer, 0);
    if (!vector_type || !table_type)
        out_of_memory();
}

/* Gives the owner a new buffer. `move` fills it from the old one, and must not allocate. */
void resize_buffer(Vector *owner, size_t count, void (*move)(Vector *, const Buffer *, Buffer *)) {
    if (count > INTEGER_MAX / sizeof(Value))
        out_of_memory();
    size_t size = sizeof(Buffer) + count * sizeof(Value);
    owner->ballast = allocated(gc_malloc_atomic(size));
    Buffer *old = owner->buffer;
    Buffer *new = allocated(calloc(1, size));
    new->count = count;
    if (old)
        move(owner, old, new);

    /* A concurrent collection may stop this thread anywhere and trace the owner. */
    atomic_signal_fence(memory_order_seq_cst);
    owner->buffer = new;
    atomic_signal_fence(memory_order_seq_cst);
    free(old);
}

Vector *new_buffer_owner(Kind kind, size_t count) {
    Vector *owner = allocated(kind == KIND_TABLE ? gc_malloc_typed(table_type, sizeof(Table))
                                                 : gc_malloc_typed(vector_type, sizeof(Vector)));
    owner->kind = kind;
    resize_buffer(owner, count, NULL);
    return owner;
}
