/* A program may leave files and memory from malloc to its finalizers and `drop` callbacks, and
 * report nothing. Collections then come soon enough. */
#include "../threads/workers.h"
#include "habits.h"

enum { DESCRIPTOR_LIMIT = 1024, FILES = 10000, BUFFERS = 8000, THREADS = 4 };
#define BUFFER_BYTES (32 * KIB)
#define LIVE_BYTES (32 * MIB)

struct owner {
    void *buffer;
    int descriptor;
};

/* Where this is 0, owners have finalizers. */
static gc_type owner_type;

static void release(void *object) {
    struct owner *owner = object;
    if (owner->buffer)
        free(owner->buffer);
    else
        CHECK_EQ(close(owner->descriptor), 0);
}

static void finalize(void *object, void *data) {
    (void)data;
    release(object);
}

static void use_drop(void) {
    owner_type = gc_register_type("owner", NULL, release, 0);
}

static void abandon(struct owner contents) {
    size_t size = sizeof contents;
    struct owner *owner = owner_type ? gc_malloc_typed(owner_type, size) : gc_malloc(size);
    CHECK(owner != NULL);
    *owner = contents;
    if (!owner_type)
        CHECK_EQ(gc_set_finalizer(owner, finalize, NULL), 0);
    KEEP(owner);
}

/* ---- Files ---- */

static void *abandon_files(void *unused) {
    limit_descriptors(DESCRIPTOR_LIMIT);
    for (size_t i = 0; i < FILES; i++)
        abandon((struct owner){.descriptor = open_descriptor()});
    return unused;
}

static void abandon_files_in_threads(void) {
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(abandon_files, NULL);
    for (size_t i = 0; i < THREADS; i++)
        join_thread(threads[i]);
}

TEST(files_left_to_finalizers_never_run_out, .only = "blocks list tracking") {
    abandon_files(NULL);
}

TEST(files_left_to_drop_never_run_out, .only = "blocks list tracking") {
    use_drop();
    abandon_files(NULL);
}

TEST(files_left_to_finalizers_never_run_out_beside_live_data, .only = "blocks") {
    hold(LIVE_BYTES);
    abandon_files(NULL);
}

TEST(files_left_to_drop_never_run_out_beside_live_data, .only = "blocks") {
    use_drop();
    hold(LIVE_BYTES);
    abandon_files(NULL);
}

TEST(files_that_threads_leave_to_finalizers_never_run_out, .only = "blocks") {
    abandon_files_in_threads();
}

TEST(files_that_threads_leave_to_drop_never_run_out, .only = "blocks") {
    use_drop();
    abandon_files_in_threads();
}

/* ---- Memory from malloc: 250 MiB in all, behind 125 KiB of owners ---- */

static void check_buffers_stay_within(size_t bytes) {
    size_t before = peak_resident_bytes();
    for (size_t i = 0; i < BUFFERS; i++)
        abandon((struct owner){.buffer = new_buffer(BUFFER_BYTES)});
    CHECK_LE(peak_resident_bytes(), before + bytes);
}

TEST(buffers_left_to_finalizers_do_not_pile_up, .only = "blocks list tracking") {
    check_buffers_stay_within(48 * MIB);
}

TEST(buffers_left_to_drop_do_not_pile_up, .only = "blocks list tracking") {
    use_drop();
    check_buffers_stay_within(48 * MIB);
}

TEST(buffers_do_not_pile_up_beside_live_data, .only = "blocks") {
    hold(LIVE_BYTES);
    /* The heap may grow by about the live size, and a buffer is over three times an owner's weight.
     */
    check_buffers_stay_within(4 * LIVE_BYTES);
}

/* ---- Finalizers that release nothing ---- */

static void do_nothing(void *object, void *data) {
    (void)object, (void)data;
}

static void abandon_finalizable_objects(size_t count) {
    while (count--)
        CHECK_EQ(gc_set_finalizer(gc_malloc(SMALL), do_nothing, NULL), 0);
}

TEST(finalizable_garbage_takes_little_memory, .only = "blocks") {
    size_t before = peak_resident_bytes();
    abandon_finalizable_objects(1000000);
    CHECK_LE(peak_resident_bytes(), before + SLACK + SLACK / 2);
}

TEST(finalizers_that_own_nothing_cause_few_collections_of_live_data, .only = "blocks") {
    hold(LIVE_BYTES);
    collect();
    uint64_t before = gc_stat(GC_STAT_COLLECTIONS);
    abandon_finalizable_objects(100000);
    CHECK_LE(gc_stat(GC_STAT_COLLECTIONS), before + 10);
}
