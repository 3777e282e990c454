/* gc_realloc grows a large object in place, so growing one in small steps is linear. */
#include "habits.h"

#define STEP (4 * KIB)
#define FIRST_SIZE (64 * KIB)
#define LAST_SIZE (8 * MIB)

/* There are 2,032 steps, in which the size doubles seven times. */
enum { MOST_MOVES = 40 };

struct buffer {
    char *bytes;
    size_t size, moves;
};

static bool is_filled(const char *bytes, size_t size, char value) {
    return bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0;
}

static struct buffer new_filled(void *(*allocate)(size_t), size_t size) {
    return (struct buffer){.bytes = memset(allocate(size), 0xff, size), .size = size};
}

static void resize(struct buffer *buffer, size_t size) {
    hidden old = hide(buffer->bytes);
    CHECK((buffer->bytes = gc_realloc(buffer->bytes, size)) != NULL);
    buffer->moves += hide(buffer->bytes) != old;
    buffer->size = size;
    CHECK_GE(gc_size(buffer->bytes), size);
    CHECK_EQ(gc_base(buffer->bytes + size - 1), buffer->bytes);
}

static void grow(struct buffer *buffer, size_t step, bool must_be_zeroed) {
    resize(buffer, buffer->size + step);
    char *growth = buffer->bytes + buffer->size - step;
    CHECK(!must_be_zeroed || is_filled(growth, step, 0));
    memset(growth, 0xff, step);
}

static void check_buffers_seldom_move(void *(*allocate)(size_t), size_t count) {
    struct buffer buffers[count];
    for (size_t i = 0; i < count; i++)
        buffers[i] = new_filled(allocate, FIRST_SIZE);
    while (buffers[0].size < LAST_SIZE) {
        for (size_t i = 0; i < count; i++) {
            grow(&buffers[i], STEP, allocate != gc_malloc_atomic);
            CHECK_LE(buffers[i].moves, MOST_MOVES);
        }
    }
    collect();
    for (size_t i = 0; i < count; i++)
        CHECK(is_filled(buffers[i].bytes, LAST_SIZE, (char)0xff));
}

TEST(buffer_that_grows_in_steps_seldom_moves, .only = "blocks verify tracking") {
    check_buffers_seldom_move(gc_malloc, 1);
    check_buffers_seldom_move(gc_malloc_atomic, 1);
}

TEST(buffers_that_grow_in_turn_seldom_move, .only = "blocks verify tracking") {
    check_buffers_seldom_move(gc_malloc, 2);
    check_buffers_seldom_move(gc_malloc_atomic, 2);
}

TEST(growth_into_a_freed_neighbour_is_zeroed, .only = "blocks verify") {
    struct buffer buffer = new_filled(gc_malloc, FIRST_SIZE);
    gc_free(new_filled(gc_malloc_atomic, MIB).bytes);
    while (buffer.size < 2 * MIB)
        grow(&buffer, STEP, true);
}

TEST(growth_after_shrinking_is_zeroed, .only = "blocks list verify tracking") {
    static const size_t cuts[] = {1, 100, STEP, 100 * KIB, MIB / 2 + 1, MIB - 100};
    struct buffer buffer = new_filled(gc_malloc, MIB);
    for (size_t i = 0; i < COUNT_OF(cuts); i++) {
        resize(&buffer, MIB - cuts[i]);
        grow(&buffer, cuts[i], true);
        CHECK(is_filled(buffer.bytes, MIB, (char)0xff));
    }
}

/* Automatic collections come and go meanwhile, so the table is old for most of its growth. */
TEST(pointers_in_the_growth_keep_objects_alive, .only = "blocks verify tracking") {
    enum { STEPS = 256, STRIDE = STEP / sizeof(void *) };
    void **table = NULL;
    for (size_t i = 1; i <= STEPS; i++) {
        CHECK((table = gc_realloc(table, i * STEP)) != NULL);
        table[i * STRIDE - 1] = new_stamped(SMALL);
        litter(128 * KIB);
    }
    collect();
    for (size_t i = 1; i <= STEPS; i++)
        CHECK(is_intact(hide(table[i * STRIDE - 1]), SMALL));
}

static size_t finalized;

static void check_grown(void *object, void *data) {
    (void)data;
    CHECK(gc_size(object) >= MIB && is_filled(object, MIB, (char)0xff));
    finalized++;
}

static NOINLINE void grow_finalizable_buffer(void) {
    struct buffer buffer = new_filled(gc_malloc, FIRST_SIZE);
    CHECK_EQ(gc_set_finalizer(buffer.bytes, check_grown, NULL), 0);
    while (buffer.size < MIB)
        grow(&buffer, STEP, true);
    collect();
    CHECK_EQ(finalized, 0);
    KEEP(buffer.bytes);
}

TEST(grown_object_keeps_its_finalizer, .only = "blocks verify tracking") {
    grow_finalizable_buffer();
    collect();
    CHECK_EQ(finalized, 1);
}

TEST(growth_stops_at_max_heap, .only = "blocks verify", .options = "max_heap=8M") {
    struct buffer buffer = new_filled(gc_malloc, FIRST_SIZE);
    for (char *grown; (grown = gc_realloc(buffer.bytes, buffer.size + STEP)); buffer.size += STEP) {
        buffer.bytes = grown;
        memset(grown + buffer.size, 0xff, STEP);
        CHECK_LE(gc_stat(GC_STAT_HEAP_BYTES), 8 * MIB);
        CHECK_LE(buffer.size + STEP, 8 * MIB);
    }
    CHECK_EQ(errno, ENOMEM);
    CHECK_GE(buffer.size, 3 * MIB);
    CHECK(is_filled(buffer.bytes, buffer.size, (char)0xff));
}

/* ---- Objects that wait for their finalizers ---- */

enum { WAITING = 400000 };
static hidden *waiting;

/* The first finalizer to run moves every other object, while all of them are in the queue. */
static void move_the_others(void *object, void *data) {
    (void)data;
    if (finalized++ > 0)
        return;
    for (size_t i = 0; i < WAITING; i++)
        if (waiting[i] != hide(object))
            CHECK(gc_realloc(reveal(waiting[i]), SMALL) != NULL);
}

static NOINLINE void abandon_waiting_objects(void) {
    for (size_t i = 0; i < WAITING; i++) {
        waiting[i] = hide(gc_malloc(1));
        CHECK_EQ(gc_set_finalizer(reveal(waiting[i]), move_the_others, NULL), 0);
    }
}

TEST(moving_objects_whose_finalizers_are_ready_is_not_quadratic, .only = "blocks") {
    waiting = new_buffer(WAITING * sizeof *waiting);
    gc_disable();
    abandon_waiting_objects();
    collect();
    gc_enable();
    CHECK_EQ(finalized, WAITING);
    CHECK_NOT_QUADRATIC();
    free(waiting);
}
