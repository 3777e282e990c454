/* Finalizers and weak references, as each collector's users write them. With frees by hand these
 * do nothing, and no setting asks for them. */
#ifndef BENCH_LIFETIME_H
#define BENCH_LIFETIME_H

#include "bench.h"

typedef void finalizer(void *object, void *data);

#if defined(USE_TIDEMARK)

typedef gc_weak *weak_reference;

static inline void set_finalizer(void *object, finalizer *finalize) {
    if (gc_set_finalizer(object, finalize, NULL) != 0)
        fail("cannot set a finalizer");
}

static inline void weak_init(weak_reference *weak, void *target) {
    *weak = checked(gc_weak_new(target));
}

static inline void *weak_get(const weak_reference *weak) {
    return gc_weak_get(*weak);
}

#elif defined(USE_LIBGC)

typedef GC_hidden_pointer weak_reference;

static inline void set_finalizer(void *object, finalizer *finalize) {
    GC_REGISTER_FINALIZER(object, finalize, NULL, NULL, NULL);
}

static inline void weak_init(weak_reference *weak, void *target) {
    *weak = GC_HIDE_POINTER(target);
    if (GC_GENERAL_REGISTER_DISAPPEARING_LINK((void **)weak, target) == GC_NO_MEMORY)
        fail("cannot register a link");
}

/* libgc asks for its lock here only if another thread may start a collection. */
static inline void *weak_get(const weak_reference *weak) {
    GC_hidden_pointer hidden = *weak;
    return hidden ? GC_REVEAL_POINTER(hidden) : NULL;
}

#else

typedef void *weak_reference;

#define set_finalizer(object, finalize) ((void)(object), (void)(finalize))
#define weak_init(weak, target) ((void)(weak), (void)(target))
#define weak_get(weak) ((void)(weak), NULL)

#endif

#endif
