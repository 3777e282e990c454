/* What the cases of the GC_* interface share, on top of the harness in c-tests/support.
 *
 * Every case also runs against the real libgc, which keeps the odd dead object. So a case works on
 * a batch of objects, and expects that all of them stay or that nearly all of them go. */
#ifndef SUPPORT_H
#define SUPPORT_H

#include "test.h"

#define GC_THREADS
#include <gc/gc.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>

/* Programs use the exported variables, so the cases do. */
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

enum { BATCH = 100, MOST = 90, OBJECT_BYTES = 48 };

/* Starts to watch `object`, without keeping it alive, and returns it. */
void *watch(void *object);

/* Collects, and counts the watched objects that are left. */
size_t count_survivors(void);

/* Forgets the objects watched so far, and passes a batch of new, stamped and watched objects to
 * `hold`, which is to store the only pointer to each. */
void hand_out_batch(void (*hold)(size_t index, void *object));

/* Calls `make` for each index of a batch, and leaves none of its pointers behind. */
void repeat_for_batch(void (*make)(size_t index));

#define CHECK_ALL_STAY() (scrub(), check_survivors(__FILE__, __LINE__, BATCH, BATCH))
#define CHECK_MOST_GO() (scrub(), check_survivors(__FILE__, __LINE__, 0, BATCH - MOST))
void check_survivors(const char *file, int line, size_t least, size_t most);

bool is_zeroed(const void *object, size_t size);

/* Allocates and drops `bytes` in all, which is enough to start collections if it is many MiB. */
void churn(size_t bytes);

#endif
