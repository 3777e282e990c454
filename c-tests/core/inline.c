/* With GC_INLINE, objects are the same as the functions would make. */
#define GC_INLINE
#include "test.h"

#include <dlfcn.h>
#include <stdatomic.h>

enum { ROUNDS = 300, THREADS = 3, LIST_LENGTH = 200 };

static void check_like_the_function(unsigned char *object, size_t size, void *reference) {
    CHECK_EQ(gc_base(object), object);
    CHECK_EQ(gc_size(object), gc_size(reference));
    CHECK_EQ(gc_base(object + size) == object, gc_base((char *)reference + size) == reference);
    memset(object, 0xFF, size);
}

#define CHECK_SIZE(size)                                                                           \
    for (size_t i = 0; i < scaled(ROUNDS, 2); i++) {                                               \
        static const char zeros[size + 1];                                                         \
        unsigned char *object = gc_malloc(size);                                                   \
        CHECK(memcmp(object, zeros, size) == 0);                                                   \
        check_like_the_function(object, size, (gc_malloc)(size));                                  \
        check_like_the_function(gc_malloc_atomic(size), size, (gc_malloc_atomic)(size));           \
    }

static void check_sizes(void) {
    CHECK_SIZE(1);
    CHECK_SIZE(16);
    CHECK_SIZE(17);
    CHECK_SIZE(64);
    CHECK_SIZE(65);
    CHECK_SIZE(80);
    CHECK_SIZE(255);
    CHECK_SIZE(256);
}

TEST(inline_objects_are_zeroed_and_padded_like_others) {
    check_sizes();
}

TEST(inline_objects_follow_pad_all, .options = "pad=all") {
    check_sizes();
}

TEST(most_allocations_need_no_call, .only = "blocks") {
    size_t taken = 0;
    for (size_t i = 0; i < 100 * ROUNDS; i++)
        taken += gc_take_(1, 2) || !(gc_malloc)(32);
    CHECK_GE(taken, 90 * ROUNDS);
}

TEST(checkers_see_every_allocation, .only = "list memcheck asan") {
    CHECK_EQ(gc_inline_slot_, 0);
}

TEST(inline_allocation_fails_outside_a_region, .no_region = true) {
    gc_begin();
    for (size_t i = 0; i < scaled(ROUNDS, 2); i++)
        CHECK(gc_malloc(16) != NULL);
    gc_end();
    capture_stderr();
    CHECK(gc_malloc(16) == NULL);
    CHECK_MESSAGE("gc_malloc", "gc_begin");
}

TEST(opened_library_allocates_inline) {
    void *library = dlopen(TEST_LIBRARY_DIR "/libinline.so", RTLD_NOW);
    CHECK(library != NULL);
    void *(*new_pair)(void) = (void *(*)(void))dlsym(library, "new_pair");
    for (size_t i = 0; i < scaled(ROUNDS, 2); i++)
        CHECK_EQ(gc_size(new_pair()), 2 * sizeof(void *));
    dlclose(library);
}

struct link {
    struct link *next;
    size_t serial;
};

static atomic_bool stopping;

static void *build_lists(void *unused) {
    while (!stopping) {
        struct link *list = NULL;
        for (size_t serial = 1; serial <= LIST_LENGTH; serial++) {
            struct link *link = gc_malloc(sizeof *link);
            CHECK(!link->next && !link->serial);
            *link = (struct link){list, serial};
            list = link;
        }
        for (size_t serial = LIST_LENGTH; serial > 0; serial--, list = list->next)
            CHECK_EQ(list->serial, serial);
    }
    return unused;
}

/* The threads spend most of their time in the inline code, so that is where signals find them. */
TEST(pause_may_come_at_any_instruction, .only = "blocks verify tracking") {
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(gc_thread_create(&threads[i], NULL, build_lists, NULL), 0);
    for (size_t i = 0; i < ROUNDS; i++)
        gc_collect();
    stopping = true;
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(gc_thread_join(threads[i], NULL), 0);
}
