/* Watched objects, and the few gc_* calls that the harness makes, expressed as GC_* calls. */
#include "support.h"

void gc_begin(void) {
    GC_INIT();
}

void gc_end(void) {
}

void *gc_malloc(size_t size) {
    return GC_malloc(size);
}

void gc_collect(void) {
    GC_gcollect();
}

/* Tidemark's libgc.so.1 reads these options when it starts. The real one ignores them. */
int gc_set_option(const char *name, const char *value) {
    const char *earlier = getenv("TIDEMARK_OPTIONS");
    char options[256];
    snprintf(options, sizeof options, "%s%s%s=%s", earlier ? earlier : "", earlier ? "," : "", name,
             value);
    return setenv("TIDEMARK_OPTIONS", options, 1);
}

/* Each is a long link, which holds a flag in place of its object's address. */
static void *alive[BATCH];
static size_t watched;

void *watch(void *object) {
    CHECK(object != NULL && watched < BATCH);
    void **link = &alive[watched++];
    *link = (void *)true;
    CHECK_EQ(GC_register_long_link(link, object), GC_SUCCESS);
    return object;
}

size_t count_survivors(void) {
    collect();
    size_t survivors = 0;
    for (size_t i = 0; i < watched; i++)
        survivors += alive[i] != NULL;
    return survivors;
}

void check_survivors(const char *file, int line, size_t least, size_t most) {
    size_t survivors = count_survivors();
    if (watched != BATCH || survivors < least || survivors > most)
        fail_at(file, line, "%zu of %zu objects survived", survivors, watched);
}

NOINLINE void repeat_for_batch(void (*make)(size_t index)) {
    while (watched > 0)
        GC_unregister_long_link(&alive[--watched]);
    for (size_t i = 0; i < BATCH; i++)
        make(i);
    scrub();
}

static void (*holder)(size_t index, void *object);

static void hand_out(size_t index) {
    holder(index, watch(new_stamped(OBJECT_BYTES)));
}

void hand_out_batch(void (*hold)(size_t index, void *object)) {
    holder = hold;
    repeat_for_batch(hand_out);
}

bool is_zeroed(const void *object, size_t size) {
    const char *bytes = object;
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

void churn(size_t bytes) {
    for (size_t done = 0; done < bytes; done += KIB)
        KEEP(GC_malloc(KIB - 1));
}
