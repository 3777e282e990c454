/* Valid as C99 and as C++. Its output shows that the header's attributes are sound: stores that
 * only the collector reads must survive optimisation. */
#include "gc.h"

#include "gc.h" /* a second time, on purpose */

static void trace_box(void *box, gc_visitor *visitor) {
    gc_visit(visitor, *(void **)box);
}

static int dropped_with_contents;

static void drop_box(void *box) {
    dropped_with_contents += *(void **)box != NULL;
}

int main(void) {
    gc_set_option("roots", "precise");
    gc_begin();
    gc_type type = gc_register_type("box", trace_box, drop_box, GC_TYPE_SELF_CONTAINED);
    void *text = gc_strdup("held");
    *(void **)gc_malloc_typed(type, sizeof(void *)) = text;
    *(void **)gc_malloc_uncollectable(sizeof(void *)) = text;
    *(void **)gc_realloc(gc_malloc_uncollectable(1), sizeof(void *)) = gc_malloc(1);
    gc_collect();
    printf("%d live, %d dropped\n", (int)gc_stat(GC_STAT_LIVE_OBJECTS), dropped_with_contents);
    gc_end();
    return 0;
}
