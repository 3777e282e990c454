/* What ordinary habits cost through the GC_* interface. c-tests/habits/ has the native cases.
 *
 * The real libgc runs only under "blocks". A case that it would fail is an OUR_TEST. */
#include "support.h"

#include "../../c-tests/habits/habits.h"

#include <pthread.h>
#include <unistd.h>

#define SHARED_TEST(name) TEST(name, .only = "blocks")

/* Runs under another configuration's name, with the options of "blocks". */
#define OUR_TEST(name) TEST(name, .only = "verify", .options = "verify=off")

/* ---- Finalizers hasten collection ---- */

static void abandon(void *resource, GC_finalization_proc release) {
    GC_register_finalizer_no_order(GC_malloc(SMALL), release, resource, NULL, NULL);
}

static void close_descriptor(void *object, void *descriptor) {
    (void)object;
    CHECK_EQ(close((int)(intptr_t)descriptor), 0);
}

static void free_buffer(void *object, void *buffer) {
    (void)object;
    free(buffer);
}

static void abandon_files(void) {
    limit_descriptors(1024);
    for (size_t i = 0; i < 10000; i++) {
        abandon((void *)(intptr_t)open_descriptor(), close_descriptor);
        litter(200);
    }
}

SHARED_TEST(files_left_to_finalizers_never_run_out) {
    abandon_files();
}

OUR_TEST(files_left_to_finalizers_never_run_out_beside_live_data) {
    hold(32 * MIB);
    abandon_files();
}

/* The buffers add up to 250 MiB. */
SHARED_TEST(buffers_left_to_finalizers_do_not_pile_up) {
    size_t before = peak_resident_bytes();
    for (size_t i = 0; i < 8000; i++)
        abandon(new_buffer(32 * KIB), free_buffer);
    CHECK_LE(peak_resident_bytes(), before + 64 * MIB);
}

static size_t collections_with_bytes_per_finalizer(size_t bytes) {
    GC_set_allocd_bytes_per_finalizer(bytes);
    collect();
    size_t before = GC_get_gc_no();
    for (size_t i = 0; i < 20000; i++)
        abandon(NULL, free_buffer);
    return GC_get_gc_no() - before;
}

OUR_TEST(more_bytes_per_finalizer_mean_more_collections) {
    size_t off = collections_with_bytes_per_finalizer(0);
    size_t some = collections_with_bytes_per_finalizer(20000);
    size_t many = collections_with_bytes_per_finalizer(200000);
    CHECK_LE(off, 2);
    CHECK_THAT(some, >, off);
    CHECK_THAT(many, >, some);
}

/* ---- The free space divisor ---- */

struct cost {
    size_t collections, heap_size;
};

static struct cost cost_with_divisor(size_t divisor) {
    GC_set_free_space_divisor(divisor);
    hold(16 * MIB);
    collect();
    size_t before = GC_get_gc_no();
    churn(128 * MIB);
    let_go();
    return (struct cost){GC_get_gc_no() - before, GC_get_heap_size()};
}

SHARED_TEST(larger_free_space_divisor_means_more_collections_and_a_smaller_heap) {
    struct cost tight = cost_with_divisor(12);
    collect();
    struct cost loose = cost_with_divisor(1);
    CHECK_GE(tight.collections, 2 * loose.collections);
    CHECK_THAT(tight.heap_size, <, loose.heap_size);
}

/* ---- Memory goes back ---- */

#define SPIKE_BYTES (64 * MIB)

OUR_TEST(one_collection_that_unmaps_returns_a_spike) {
    size_t before = resident_bytes();
    hold(SPIKE_BYTES);
    let_go();
    GC_gcollect_and_unmap();
    CHECK_LE(resident_bytes(), before + SLACK / 2);
}

OUR_TEST(steady_garbage_undoes_a_spike) {
    churn(SPIKE_BYTES);
    size_t goal = peak_resident_bytes() + SLACK;
    hold(SPIKE_BYTES);
    let_go();
    for (size_t done = 0; done < 8 * SPIKE_BYTES && resident_bytes() > goal; done += MIB)
        churn(MIB);
    CHECK_LE(resident_bytes(), goal);
}

OUR_TEST(trickle_undoes_a_spike) {
    litter(MIB);
    size_t goal = resident_bytes() + SLACK;
    hold(SPIKE_BYTES);
    let_go();
    trickle_until_resident(20 * KIB, goal);
}

/* Where the system gives huge pages unasked, the real libgc gets them. */
OUR_TEST(untouched_atomic_objects_are_not_resident) {
    static char *volatile objects[128];
    size_t before = resident_bytes();
    for (size_t i = 0; i < COUNT_OF(objects); i++) {
        CHECK((objects[i] = GC_malloc_atomic(MIB)) != NULL);
        objects[i][0] = 1;
    }
    CHECK_LE(resident_bytes(), before + SLACK);
}

enum { IDLE_THREADS = 64, SIZES = 30, SIZE_STEP = 32 };
static pthread_barrier_t barrier;

static void *hold_many_sizes(void *unused) {
    void *objects[SIZES][2];
    for (size_t i = 0; i < SIZES; i++) {
        objects[i][0] = new_stamped((i + 1) * SIZE_STEP);
        objects[i][1] = stamp(GC_malloc_atomic((i + 1) * SIZE_STEP), (i + 1) * SIZE_STEP);
    }
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < SIZES; i++)
        for (size_t kind = 0; kind < 2; kind++)
            CHECK(has_stamp(objects[i][kind], (i + 1) * SIZE_STEP));
    return unused;
}

SHARED_TEST(idle_threads_with_objects_of_many_sizes_cost_little) {
    size_t before = resident_bytes();
    pthread_t threads[IDLE_THREADS];
    CHECK_EQ(pthread_barrier_init(&barrier, NULL, IDLE_THREADS + 1), 0);
    for (size_t i = 0; i < IDLE_THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, hold_many_sizes, NULL), 0);
    pthread_barrier_wait(&barrier);
    CHECK_LE(resident_bytes(), before + 4 * MIB + SLACK);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < IDLE_THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

/* ---- Objects ---- */

SHARED_TEST(typed_object_has_no_spare_byte_beyond_its_trailer) {
    GC_word bitmap = 1;
    GC_descr descriptor = GC_make_descriptor(&bitmap, 1);
    for (size_t cell = 16; cell <= 128; cell += 16) {
        char *object = GC_malloc_explicitly_typed(cell - sizeof descriptor, descriptor);
        CHECK_EQ(GC_base(object + cell - 1), object);
        CHECK(GC_base(object + cell) != object);
    }
}

OUR_TEST(buffers_that_grow_in_turn_seldom_move) {
    enum { STEP = 4 * KIB, MOST_MOVES = 2 * 40 };
    char *buffers[2] = {GC_malloc(64 * KIB), GC_malloc(64 * KIB)};
    size_t moves = 0;
    for (size_t size = 64 * KIB; size < 8 * MIB; size += STEP) {
        for (size_t i = 0; i < COUNT_OF(buffers); i++) {
            hidden old = hide(buffers[i]);
            CHECK((buffers[i] = GC_realloc(buffers[i], size + STEP)) != NULL);
            CHECK_LE(moves += hide(buffers[i]) != old, MOST_MOVES);
            CHECK(is_zeroed(buffers[i] + size, STEP));
            memset(buffers[i] + size, 0xff, STEP);
        }
    }
}

static void *batch[BATCH];

static void *free_batch(void *unused) {
    for (size_t i = 0; i < BATCH; i++)
        GC_free(batch[i]);
    return unused;
}

SHARED_TEST(objects_that_another_thread_frees_are_counted_and_replaced_by_zeroed_ones) {
    enum { ROUNDS = 50 };
    GC_disable();
    for (size_t round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < BATCH; i++) {
            CHECK(is_zeroed(batch[i] = GC_malloc(SMALL), SMALL));
            stamp(batch[i], SMALL);
        }
        pthread_t thread;
        CHECK_EQ(pthread_create(&thread, NULL, free_batch, NULL), 0);
        CHECK_EQ(pthread_join(thread, NULL), 0);
    }
    /* The statistic may lag by what the threads have cached. */
    CHECK_GE(GC_get_expl_freed_bytes_since_gc(), ROUNDS * BATCH * SMALL / 2);
}

/* ---- Roots ---- */

/* The real libgc aborts at a few thousand ranges. */
OUR_TEST(removing_very_many_root_ranges_is_not_quadratic) {
    enum { RANGES = 300000, STRIDE = 4 };
    void **slots = calloc(RANGES * STRIDE, sizeof *slots);
    for (size_t i = 0; i < RANGES; i++)
        GC_add_roots(&slots[i * STRIDE], &slots[i * STRIDE + 1]);
    slots[0] = new_stamped(SMALL);
    for (size_t i = 1; i < RANGES; i++)
        GC_remove_roots(&slots[i * STRIDE], &slots[i * STRIDE + 1]);
    collect();
    CHECK(GC_base(slots[0]) == slots[0] && has_stamp(slots[0], SMALL));
    CHECK_NOT_QUADRATIC();
}
