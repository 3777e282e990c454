/* Vectors and hash tables keep their items in memory from malloc, as a runtime built on an existing
 * container library would. `trace` shows the collector those items, and `drop` frees them.
 *
 * A large vector looks like a few bytes to the collector, so each buffer is reported with
 * gc_adjust_external, and dead ones don't pile up between collections. Reported bytes don't count
 * against max_heap. To bound them too, the total may grow only while the heap has room for it. */
#include "runtime.h"

#include "gc.h"

#include <stdatomic.h>
#include <stdlib.h>

static gc_type vector_type, table_type;

/* The size of all buffers, which `drop` lowers on any thread, and the most that has had room. */
static atomic_size_t total_size;
static size_t allowance;

static size_t buffer_size(size_t count) {
    return sizeof(Buffer) + count * sizeof(Value);
}

/* Asks the heap with an object that is never touched. An eighth is added, to ask seldom. */
static bool has_room_for(size_t size) {
    size_t wanted = total_size + size;
    if (wanted <= allowance)
        return true;
    wanted += wanted / 8;
    void *room = gc_malloc_atomic(wanted);
    if (!room)
        return false;
    gc_free(room);
    allowance = wanted;
    return true;
}

static Buffer *new_buffer(size_t count) {
    if (count > INTEGER_MAX / sizeof(Value))
        out_of_memory();
    size_t size = buffer_size(count);
    if (!has_room_for(size)) {
        gc_collect(); /* the total may include dead buffers */
        if (!has_room_for(size))
            out_of_memory();
    }
    Buffer *buffer = allocated(calloc(1, size));
    buffer->count = count;
    total_size += size;
    gc_adjust_external((ptrdiff_t)size);
    return buffer;
}

static void free_buffer(Buffer *buffer) {
    if (!buffer)
        return;
    size_t size = buffer_size(buffer->count);
    total_size -= size;
    gc_adjust_external(-(ptrdiff_t)size);
    free(buffer);
}

static void trace_buffer(void *object, gc_visitor *visitor) {
    const Vector *owner = object;
    /* The buffer is NULL while its owner is being made. */
    for (size_t i = 0; owner->buffer && i < owner->buffer->count; i++) {
        Value item = owner->buffer->items[i];
        if ((item & TAG_MASK) == TAG_OBJECT || is_pair(item))
            gc_visit(visitor, (void *)(item & ~(Value)TAG_MASK));
    }
}

static void drop_buffer(void *object) {
    free_buffer(AS(Vector, object)->buffer);
}

void buffers_start(void) {
    vector_type = gc_register_type("vector", trace_buffer, drop_buffer, 0);
    table_type = gc_register_type("hash table", trace_buffer, drop_buffer, 0);
    if (!vector_type || !table_type)
        out_of_memory();
}

/* Gives the owner a new buffer. `move` fills it from the old one, and must not allocate. */
void resize_buffer(Vector *owner, size_t count, void (*move)(Vector *, const Buffer *, Buffer *)) {
    Buffer *old = owner->buffer, *new = new_buffer(count);
    if (old)
        move(owner, old, new);

    /* A concurrent collection may stop this thread anywhere and trace the owner. */
    atomic_signal_fence(memory_order_seq_cst);
    owner->buffer = new;
    atomic_signal_fence(memory_order_seq_cst);
    free_buffer(old);
}

Vector *new_buffer_owner(Kind kind, size_t count) {
    Vector *owner = allocated(kind == KIND_TABLE ? gc_malloc_typed(table_type, sizeof(Table))
                                                 : gc_malloc_typed(vector_type, sizeof(Vector)));
    owner->kind = kind;
    resize_buffer(owner, count, NULL);
    return owner;
}
