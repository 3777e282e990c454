/* Making, resizing and checking objects, whatever their kind: see objects.h. */
#include "../objects.h"

#include <inttypes.h>

enum {
    WORD = sizeof(uint64_t),
    PAGE = 4 * KIB,
    MOST_GROWTH_PAGES = 8,
    MOST_FILLER = 256,
    /* One size in this many is far larger, so that every kind meets every sort of block. */
    OUTSIZE_RARITY = 200,
    MOST_OUTSIZE_FILLER = 96 * KIB,
    /* Beyond this offset the filler is one word in so many bytes, which keeps checks quick. */
    SPARSE_FILLER = 1 * KIB,
};

/* With the top bit set, neither a stamp nor its filler is an address. */
static _Atomic uint64_t next_stamp = (uint64_t)1 << 63;

static size_t random_size(struct rng *rng, const struct kind *kind) {
    size_t most = rng_below(rng, OUTSIZE_RARITY) == 0 ? MOST_OUTSIZE_FILLER : MOST_FILLER;
    return kind->fixed_size + WORD * rng_below(rng, most / WORD);
}

static size_t next_filler(size_t offset) {
    return offset + (offset < SPARSE_FILLER ? WORD : SPARSE_FILLER);
}

static uint64_t *word_at(struct object *object, size_t offset) {
    return (uint64_t *)((char *)object + offset);
}

static uint64_t filler_at(const struct object *object, size_t offset) {
    return object->stamp ^ ((uint64_t)offset << 40);
}

/* Fills the part of the object that lies beyond its old size. */
static void set_size(struct object *object, size_t size) {
    for (size_t at = object->kind->fixed_size; at < size; at = next_filler(at)) {
        if (at < object->size)
            continue;
        if (!object->kind->starts_dirty)
            CHECK_EQ(*word_at(object, at), 0);
        *word_at(object, at) = filler_at(object, at);
    }
    object->size = size;
}

static struct ref ref_to(struct object *object) {
    return (struct ref){object->kind->is_root ? (void *)hide(object) : object, object->stamp};
}

struct ref new_object(struct rng *rng, struct ref next) {
    const struct kind *kind = random_kind(rng);
    size_t size = random_size(rng, kind);
    struct object *object = kind->allocate(size);
    CHECK(object != NULL);
    *object = (struct object){.stamp = next_stamp++, .kind = kind};
    set_size(object, size);
    link_to(object, next);
    return ref_to(object);
}

static struct ref reallocate(struct object *object, size_t size) {
    object = gc_realloc(object, size);
    CHECK(object != NULL);
    set_size(object, size);
    return ref_to(object);
}

struct ref resize_object(struct rng *rng, struct ref ref) {
    struct object *object = meet(ref);
    return reallocate(object, random_size(rng, object->kind));
}

struct ref grow_object(struct rng *rng, struct ref ref) {
    struct object *object = meet(ref);
    return reallocate(object, object->size + PAGE * (1 + rng_below(rng, MOST_GROWTH_PAGES)));
}

struct object *meet(struct ref ref) {
    bool is_hidden = (intptr_t)ref.address < 0;
    struct object *object = is_hidden ? reveal((hidden)ref.address) : ref.address;
    if (gc_base(object) != object)
        FAIL("the object %" PRIx64 " at %p was freed while in use", ref.stamp, (void *)object);
    if (object->stamp != ref.stamp)
        FAIL("the object %" PRIx64 " at %p now has the stamp %" PRIx64, ref.stamp, (void *)object,
             object->stamp);
    for (size_t at = object->kind->fixed_size; at < object->size; at = next_filler(at))
        if (*word_at(object, at) != filler_at(object, at))
            FAIL("the %s object at %p is damaged at offset %zu", object->kind->name, (void *)object,
                 at);
    return object;
}

/* Another thread may collect at any instruction. So here and in link_to, KEEP holds the objects
 * while a kind works with a side buffer, a weak reference or a hidden pointer. */
struct ref next_of(struct object *object) {
    struct ref next = object->kind->load ? object->kind->load(object) : NO_REF;
    KEEP(object);
    return next;
}

void link_to(struct object *object, struct ref next) {
    if (object->kind->store)
        object->kind->store(object, next);
    else
        discard(next);
    KEEP(object);
    KEEP(next.address);
}

size_t check_chain(struct ref chain) {
    size_t length = 0;
    for (struct ref ref = chain; ref.address; ref = next_of(meet(ref)))
        length++;
    KEEP(chain.address);
    return length;
}
