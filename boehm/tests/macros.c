/* The macros of gc.h. debug_macros.c compiles the same cases with GC_DEBUG. */
#define GC_FREE_SPACE_DIVISOR 4
#define GC_FULL_FREQ 7
#define GC_TIME_LIMIT 20
#define GC_MAX_RETRIES 2
#define GC_MARKERS 2
#define GC_ALLOCD_BYTES_PER_FINALIZER 5000
#define GC_FORCE_UNMAP_ON_GCOLLECT
#define GC_IGNORE_WARN
#define GC_SIG_SUSPEND SIGUSR1
#define GC_SIG_THR_RESTART SIGUSR2
#define GC_INITIAL_HEAP_SIZE (8 * MIB)
#define GC_MAXIMUM_HEAP_SIZE (64 * MIB)
#include "support.h"

TEST(init_applies_the_configuration_macros, .no_region = true) {
    GC_INIT();
    CHECK_EQ(GC_get_free_space_divisor(), GC_FREE_SPACE_DIVISOR);
    CHECK_EQ(GC_get_full_freq(), GC_FULL_FREQ);
    CHECK_EQ(GC_get_time_limit(), GC_TIME_LIMIT);
    CHECK_EQ(GC_get_max_retries(), GC_MAX_RETRIES);
    CHECK_EQ(GC_get_allocd_bytes_per_finalizer(), GC_ALLOCD_BYTES_PER_FINALIZER);
    CHECK_EQ(GC_get_force_unmap_on_gcollect(), 1);
    CHECK_EQ(GC_get_suspend_signal(), GC_SIG_SUSPEND);
    CHECK_EQ(GC_get_thr_restart_signal(), GC_SIG_THR_RESTART);
    CHECK(GC_get_warn_proc() == GC_ignore_warn_proc);
    CHECK_GE(GC_get_heap_size(), GC_INITIAL_HEAP_SIZE);
    CHECK(GC_MALLOC_ATOMIC(2 * GC_MAXIMUM_HEAP_SIZE) == NULL);
}

static void **volatile holder;

static void store_in_holder(size_t index, void *object) {
    GC_PTR_STORE(&holder[index], object);
    GC_PTR_STORE_AND_DIRTY(&holder[index], object);
    GC_END_STUBBORN_CHANGE(holder);
}

static size_t survivors_in(void *object) {
    holder = object;
    hand_out_batch(store_in_holder);
    return count_survivors();
}

TEST(allocation_macros_give_the_kind_that_they_name) {
    size_t size = BATCH * sizeof(void *);
    CHECK_EQ(survivors_in(GC_MALLOC(size)), BATCH);
    CHECK_EQ(survivors_in(GC_MALLOC_IGNORE_OFF_PAGE(size)), BATCH);
    CHECK_EQ(survivors_in(GC_MALLOC_UNCOLLECTABLE(size)), BATCH);
    CHECK_EQ(survivors_in(GC_REALLOC(GC_NEW(void *), size)), BATCH);
    CHECK_EQ(survivors_in(GC_GENERIC_OR_SPECIAL_MALLOC(size, GC_I_NORMAL)), BATCH);
    CHECK_LE(survivors_in(GC_MALLOC_ATOMIC(size)), BATCH - MOST);
    CHECK_LE(survivors_in(GC_MALLOC_ATOMIC_IGNORE_OFF_PAGE(size)), BATCH - MOST);
    CHECK_LE(survivors_in(GC_MALLOC_ATOMIC_UNCOLLECTABLE(size)), BATCH - MOST);
    GC_FREE(holder);
}

TEST(pointer_macros_move_within_an_object) {
    GC_REGISTER_DISPLACEMENT(1);
    char *text = GC_STRNDUP(GC_STRDUP("tidemark"), 4), *cursor = text;
    CHECK_EQ(*GC_PTR_ADD(text, 3), 'e');
    CHECK_EQ(*GC_PRE_INCR(cursor, 2), 'd');
    CHECK_EQ(*GC_POST_INCR(cursor), 'd');
    CHECK_EQ(*GC_POST_DECR(cursor), 'e');
    CHECK(cursor == text + 2);
}

static size_t finalized;
static void *short_links[BATCH], *long_links[BATCH];

static void count_if_intact(void *object, void *data) {
    finalized += has_stamp(object, OBJECT_BYTES) && data == &finalized;
}

static void drop_finalizable(size_t index) {
    void *object = stamp(GC_MALLOC(OBJECT_BYTES), OBJECT_BYTES);
    if (index % 4 == 0)
        GC_REGISTER_FINALIZER(object, count_if_intact, &finalized, NULL, NULL);
    else if (index % 4 == 1)
        GC_REGISTER_FINALIZER_IGNORE_SELF(object, count_if_intact, &finalized, NULL, NULL);
    else if (index % 4 == 2)
        GC_REGISTER_FINALIZER_NO_ORDER(object, count_if_intact, &finalized, NULL, NULL);
    else
        GC_REGISTER_FINALIZER_UNREACHABLE(object, count_if_intact, &finalized, NULL, NULL);
    short_links[index] = long_links[index] = (void *)hide(object);
    GC_GENERAL_REGISTER_DISAPPEARING_LINK(&short_links[index], object);
    GC_REGISTER_LONG_LINK(&long_links[index], object);
}

TEST(finalizer_and_link_macros_take_effect) {
    repeat_for_batch(drop_finalizable);
    collect();
    collect();
    size_t cleared = 0;
    for (size_t i = 0; i < BATCH; i++)
        cleared += !short_links[i] && !long_links[i];
    CHECK_GE(finalized, MOST);
    CHECK_GE(cleared, MOST);
}
