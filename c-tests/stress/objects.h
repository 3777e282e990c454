/* The goods of the stress test: stamped objects of every kind, linked into short chains.
 *
 * A chain has one owner at a time, and no two chains share an object. So its owner may change,
 * resize or free any part of it, and knows exactly what each check must find. */
#ifndef OBJECTS_H
#define OBJECTS_H

#include "test.h"

#include <stdatomic.h>

/* The holder of an object remembers its stamp, so a reused cell can't pass for it. */
struct ref {
    void *address;
    uint64_t stamp;
};
#define NO_REF ((struct ref){0})

enum finalizer_state { NO_FINALIZER, HELD, ABANDONED };

/* The start of every object. Its kind's fields follow, and then filler made from the stamp. */
struct object {
    uint64_t stamp;
    const struct kind *kind;
    size_t size;
    _Atomic enum finalizer_state finalizer;
};

/* Whether an object may be among what a finalizer revives. */
enum revival {
    REVIVABLE,
    COSTLY_TO_REVIVE, /* the next collection has to be a full one */
    NOT_REVIVABLE,    /* it would come back with its weak references cleared, or it never dies */
};

/* A row of a table is chosen in proportion to its weight, which is at most this. */
enum { MOST_WEIGHT = 100 };

static inline bool takes_chance(struct rng *rng, unsigned weight) {
    return rng_below(rng, MOST_WEIGHT) < weight;
}

/* ---- kinds.c ---- */

struct kind {
    const char *name;
    unsigned weight;
    size_t fixed_size; /* of the header and the kind's fields */
    void *(*allocate)(size_t size);

    /* The way it holds the next object of its chain. A kind without these ends a chain. */
    struct ref (*load)(struct object *object);
    void (*store)(struct object *object, struct ref next);

    enum revival revival;
    bool has_side_buffer; /* its type isn't self-contained */
    bool starts_dirty;    /* new memory isn't zeroed */
    bool is_root;         /* it lives until gc_free, so refs to it are hidden */
};

/* Call this once the region is open. */
void prepare_kinds(void);
const struct kind *random_kind(struct rng *rng);

/* Whether new objects may have side buffers. */
void allow_side_buffers(bool allowed);
size_t side_buffers_left(void);

/* ---- objects.c ---- */

/* An object of a random kind and size, in front of `next`. */
struct ref new_object(struct rng *rng, struct ref next);

/* Gives the object a random size, and returns its new ref. */
struct ref resize_object(struct rng *rng, struct ref ref);

/* Makes the object larger by a random number of pages, and returns its new ref. */
struct ref grow_object(struct rng *rng, struct ref ref);

/* The only way from a ref to its object, which must be allocated and have its stamp. */
struct object *meet(struct ref ref);

struct ref next_of(struct object *object);

/* Overwrites the link. If the object can't hold one, `next` is discarded. */
void link_to(struct object *object, struct ref next);

/* Meets every object of a chain, and returns their number. */
size_t check_chain(struct ref chain);

/* ---- finalizers.c ---- */

/* Gives the object a finalizer that revives it, or replaces the one that it has. */
void set_finalizer(struct object *object);

/* The two ways to be rid of objects: one by hand, or a whole chain by letting go of it. */
void free_object(struct object *object);
void discard(struct ref chain);

void allow_costly_revivals(bool allowed);
void stop_reviving(void);
void check_every_finalizer_ran(void);

#endif
