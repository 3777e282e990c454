/* The kinds of object. They differ in how they are allocated and how they hold the next object of
 * their chain. To add one, write those functions and give it a row in `kinds`. */
#include "../../tracking/cycles.h"
#include "../objects.h"

/* ---- Plain: the link is a pointer in the object ---- */

struct plain {
    struct object header;
    struct ref next;
};

static struct ref load_plain(struct object *object) {
    return ((struct plain *)object)->next;
}

static void store_plain(struct object *object, struct ref next) {
    ((struct plain *)object)->next = next;
}

/* ---- Large: the link lies many pages from the header ---- */

struct large {
    struct object header;
    char gap[40 * KIB];
    struct ref next;
};

static struct ref load_large(struct object *object) {
    return ((struct large *)object)->next;
}

static void store_large(struct object *object, struct ref next) {
    ((struct large *)object)->next = next;
}

/* ---- Self-contained: the link is hidden, so only `trace` can find it ---- */

struct encoded {
    struct object header;
    _Atomic hidden next; /* `trace` may read it at any time */
    uint64_t next_stamp;
};

static gc_type encoded_type;

static void trace_encoded(void *object, gc_visitor *visitor) {
    gc_visit(visitor, reveal(((struct encoded *)object)->next));
}

static void *allocate_encoded(size_t size) {
    return gc_malloc_typed(encoded_type, size);
}

static struct ref load_encoded(struct object *object) {
    struct encoded *encoded = (struct encoded *)object;
    return (struct ref){reveal(encoded->next), encoded->next_stamp};
}

static void store_encoded(struct object *object, struct ref next) {
    struct encoded *encoded = (struct encoded *)object;
    encoded->next = hide(next.address);
    encoded->next_stamp = next.stamp;
}

/* ---- Buffered: the link is in memory from malloc, so a store dirties no page of the heap ---- */

struct buffered {
    struct object header;
    struct ref *buffer;
};

enum { REPORTED_BYTES = 256 };

static gc_type buffered_type;
static atomic_size_t buffers_made, buffers_dropped;

static void trace_buffered(void *object, gc_visitor *visitor) {
    const struct ref *buffer = ((struct buffered *)object)->buffer;
    if (buffer)
        gc_visit(visitor, buffer->address);
}

static void drop_buffered(void *object) {
    free(((struct buffered *)object)->buffer);
    gc_adjust_external(-REPORTED_BYTES);
    buffers_dropped++;
}

static void *allocate_buffered(size_t size) {
    struct buffered *buffered = gc_malloc_typed(buffered_type, size);
    CHECK(buffered && (buffered->buffer = calloc(1, sizeof(struct ref))));
    gc_adjust_external(REPORTED_BYTES);
    buffers_made++;
    return buffered;
}

static struct ref load_buffered(struct object *object) {
    return *((struct buffered *)object)->buffer;
}

static void store_buffered(struct object *object, struct ref next) {
    *((struct buffered *)object)->buffer = next;
}

size_t side_buffers_left(void) {
    return buffers_made - buffers_dropped;
}

/* ---- Weak: one weak reference must follow the link, and one may be cleared at any time ---- */

struct weak {
    struct object header;
    struct ref next;
    gc_weak *to_next, *to_garbage;
    uint64_t garbage_serial;
};

static struct ref load_weak(struct object *object) {
    struct weak *weak = (struct weak *)object;
    CHECK_EQ(gc_weak_get(weak->to_next), weak->next.address);
    struct token *garbage = gc_weak_get(weak->to_garbage);
    if (garbage)
        check_token(garbage, weak->garbage_serial);
    return weak->next;
}

static void store_weak(struct object *object, struct ref next) {
    struct weak *weak = (struct weak *)object;
    struct token *garbage = new_token();
    weak->next = next;
    weak->garbage_serial = garbage->serial;
    CHECK((weak->to_next = gc_weak_new(next.address)) != NULL);
    CHECK((weak->to_garbage = gc_weak_new(garbage)) != NULL);
}

/* ---- Ephemeron: the link is the value of an ephemeron, whose key the object holds ---- */

struct keyed {
    struct object header;
    struct token *key;
    gc_ephemeron *ephemeron;
    uint64_t next_stamp;
};

/* It never dies, so ephemerons with this key keep their values when they are revived. */
static struct token *lasting_key;

static struct ref load_keyed(struct object *object) {
    struct keyed *keyed = (struct keyed *)object;
    CHECK_EQ(gc_ephemeron_key(keyed->ephemeron), keyed->key);
    struct ref next = {gc_ephemeron_value(keyed->ephemeron), keyed->next_stamp};
    CHECK_EQ(next.address != NULL, next.stamp != 0);
    return next;
}

static void store_under(struct token *key, struct object *object, struct ref next) {
    struct keyed *keyed = (struct keyed *)object;
    CHECK((keyed->ephemeron = gc_ephemeron_new(key, next.address)) != NULL);
    keyed->key = key;
    keyed->next_stamp = next.stamp;
}

static void store_under_new_key(struct object *object, struct ref next) {
    store_under(new_token(), object, next);
}

static void store_under_lasting_key(struct object *object, struct ref next) {
    store_under(lasting_key, object, next);
}

/* ---- The table ---- */

static const struct kind kinds[] = {
    {"plain", 40, sizeof(struct plain), gc_malloc, load_plain, store_plain, .revival = REVIVABLE},
    {"atomic", 8, sizeof(struct object), gc_malloc_atomic, .starts_dirty = true},
    {"uncollectable", 5, sizeof(struct plain), gc_malloc_uncollectable, load_plain, store_plain,
     .revival = NOT_REVIVABLE, .is_root = true},
    {"large", 1, sizeof(struct large), gc_malloc, load_large, store_large, .revival = REVIVABLE},
    {"self-contained", 20, sizeof(struct encoded), allocate_encoded, load_encoded, store_encoded,
     .revival = REVIVABLE},
    {"buffered", 12, sizeof(struct buffered), allocate_buffered, load_buffered, store_buffered,
     .revival = COSTLY_TO_REVIVE, .has_side_buffer = true},
    {"weak", 6, sizeof(struct weak), gc_malloc, load_weak, store_weak, .revival = NOT_REVIVABLE},
    {"ephemeron", 6, sizeof(struct keyed), gc_malloc, load_keyed, store_under_new_key,
     .revival = NOT_REVIVABLE},
    {"lasting ephemeron", 4, sizeof(struct keyed), gc_malloc, load_keyed, store_under_lasting_key,
     .revival = REVIVABLE},
};

void prepare_kinds(void) {
    encoded_type = gc_register_type("encoded", trace_encoded, NULL, GC_TYPE_SELF_CONTAINED);
    buffered_type = gc_register_type("buffered", trace_buffered, drop_buffered, 0);
    CHECK(encoded_type && buffered_type);
    lasting_key = new_token();
}

static atomic_bool side_buffers_allowed = true;

void allow_side_buffers(bool allowed) {
    side_buffers_allowed = allowed;
}

const struct kind *random_kind(struct rng *rng) {
    const struct kind *kind;
    do
        kind = &kinds[rng_below(rng, COUNT_OF(kinds))];
    while ((kind->has_side_buffer && !side_buffers_allowed) || !takes_chance(rng, kind->weight));
    return kind;
}
