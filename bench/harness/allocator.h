/* The allocator under test, chosen when a workload is compiled. Every contender is called directly
 * in its shared library, the way its own users would call it.
 *
 * Workloads initialise every field, so malloc is never made to zero memory, and they keep only
 * pointers to the start of objects, so libgc can run with interior pointers off. */
#ifndef BENCH_ALLOCATOR_H
#define BENCH_ALLOCATOR_H

#include <pthread.h>
#include <stdlib.h>

#if defined(USE_TIDEMARK)
#include "gc.h"
#define FREES_BY_HAND 0
#define ALLOCATE gc_malloc
#define ALLOCATE_ATOMIC gc_malloc_atomic
#define COLLECT() gc_collect()
#define THREAD_CREATE gc_thread_create
#define THREAD_JOIN gc_thread_join

#elif defined(USE_LIBGC)
#define GC_THREADS /* Brings thread-local free lists, and redirects the pthread calls. */
#include <gc/gc.h>
#define FREES_BY_HAND 0
#define ALLOCATE GC_MALLOC
#define ALLOCATE_ATOMIC GC_MALLOC_ATOMIC
#define COLLECT() GC_gcollect()

#elif defined(USE_MIMALLOC)
#include <mimalloc.h>
#define FREES_BY_HAND 1
#define ALLOCATE mi_malloc
#define ALLOCATE_ATOMIC mi_malloc
#define RELEASE mi_free

#elif defined(USE_MALLOC)
#define FREES_BY_HAND 1
#define ALLOCATE malloc
#define ALLOCATE_ATOMIC malloc
#define RELEASE free

#else
#error "define USE_TIDEMARK, USE_LIBGC, USE_MIMALLOC or USE_MALLOC"
#endif

#if FREES_BY_HAND
#define COLLECT() ((void)0)
#else
#define RELEASE(object) ((void)(object))
#endif

#ifndef THREAD_CREATE
#define THREAD_CREATE pthread_create
#define THREAD_JOIN pthread_join
#endif

/* Collections so far. The minor and the concurrent ones also count in `all`. */
struct collections {
    unsigned long all, minor, concurrent;
};

/* Called before allocator_start, if the child of a fork will allocate. */
void allocator_expect_fork(void);
void allocator_start(void);
void allocator_stop(void);
struct collections allocator_collections(void);

#endif
