/* glibc takes a thread's own variables out of its stack, and this program has many. */
#include "workers.h"

static _Thread_local void *volatile locals[2 * MIB / sizeof(void *)];

TEST(markers_start_beside_large_thread_locals, .only = "blocks list", .options = "markers=3") {
    hidden object = new_hidden(32);
    store_revealed(&locals[COUNT_OF(locals) - 1], object, 0);
    collect();
    CHECK_EQ(process_status("Threads"), 3);
    CHECK(is_intact(object, 32));
}
