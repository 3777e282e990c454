/* Each kind of conservative root keeps an object alive, and other memory doesn't. */
#include "test.h"

#include <alloca.h>
#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <sys/mman.h>

enum { SIZE = 48 };

static void *volatile zeroed_global;
static void *volatile initialised_global = "in .data";
static _Thread_local void *volatile thread_local_variable;

/* That the object dies once the slot is cleared shows that nothing else was holding it. */
static void check_is_root(void *volatile *slot) {
    hidden object = new_hidden(SIZE);
    store_revealed(slot, object, 0);
    collect();
    make_garbage(10, SIZE);
    collect();
    CHECK(is_intact(object, SIZE));
    *slot = NULL;
    collect();
    CHECK(is_reclaimed(object));
}

static void check_is_not_root(void *volatile *slot) {
    hidden object = new_hidden(SIZE);
    store_revealed(slot, object, 0);
    collect();
    CHECK(is_reclaimed(object));
    *slot = NULL;
}

TEST(local_variable_is_a_root) {
    void *volatile local;
    check_is_root(&local);
}

TEST(alloca_memory_is_a_root) {
    volatile size_t count = 100;
    void **slots = memset(alloca(count * sizeof *slots), 0, count * sizeof *slots);
    check_is_root(&slots[count - 1]);
}

/* The compiler is free to keep `object` in a register or to spill it. */
static NOINLINE void hold_one_in_each_frame(int depth) {
    if (depth == 0) {
        collect();
        make_garbage(100, SIZE);
        return;
    }
    void *object = new_stamped(SIZE);
    hold_one_in_each_frame(depth - 1);
    CHECK(is_intact(hide(object), SIZE));
}

TEST(every_frame_of_a_deep_stack_is_a_root) {
    hold_one_in_each_frame((int)scaled(10000, 100));
}

/* The last two arguments travel on the stack. */
static NOINLINE void collect_among(void *a, void *b, void *c, void *d, void *e, void *f, void *g,
                                   void *h) {
    collect();
    void *arguments[] = {a, b, c, d, e, f, g, h};
    for (size_t i = 0; i < COUNT_OF(arguments); i++)
        CHECK(is_intact(hide(arguments[i]), SIZE));
}

TEST(arguments_are_roots) {
    collect_among(new_stamped(SIZE), new_stamped(SIZE), new_stamped(SIZE), new_stamped(SIZE),
                  new_stamped(SIZE), new_stamped(SIZE), new_stamped(SIZE), new_stamped(SIZE));
}

TEST(local_variable_survives_automatic_collections) {
    void *object = new_stamped(SIZE);
    while (gc_stat(GC_STAT_COLLECTIONS) < 2)
        KEEP(gc_malloc(16 * KIB));
    CHECK(is_intact(hide(object), SIZE));
}

TEST(zeroed_global_is_a_root) {
    check_is_root(&zeroed_global);
}

TEST(initialised_global_is_a_root) {
    check_is_root(&initialised_global);
}

TEST(both_ends_of_a_static_array_are_roots) {
    static void *array[10001];
    check_is_root(&array[0]);
    check_is_root(&array[COUNT_OF(array) - 1]);
}

TEST(thread_local_is_a_root) {
    check_is_root(&thread_local_variable);
}

static NOINLINE void set_specific(pthread_key_t key, hidden object) {
    CHECK_EQ(pthread_setspecific(key, reveal(object)), 0);
}

/* glibc keeps the first 32 values in the thread's descriptor, and the rest in malloc memory. It
 * never frees the main thread's, which Memcheck would report. */
TEST(pthread_specific_values_are_roots) {
    pthread_key_t keys[100];
    hidden objects[COUNT_OF(keys)];
    size_t count = under(MEMCHECK) ? 16 : COUNT_OF(keys);
    for (size_t i = 0; i < count; i++) {
        CHECK_EQ(pthread_key_create(&keys[i], NULL), 0);
        objects[i] = new_hidden(SIZE);
        set_specific(keys[i], objects[i]);
    }
    collect();
    for (size_t i = 0; i < count; i++) {
        CHECK(is_intact(objects[i], SIZE));
        CHECK_EQ(pthread_setspecific(keys[i], NULL), 0);
    }
    CHECK_EQ(count_live(), 0);
}

/* A collection comes first, so that whatever it remembers of the loaded libraries is stale. */
static void *open_library_late(void) {
    collect();
    void *library = dlopen(library_path("libroots.so"), RTLD_NOW);
    CHECK(library != NULL);
    return library;
}

TEST(global_of_a_library_opened_later_is_a_root) {
    void *library = open_library_late();
    check_is_root(dlsym(library, "library_global"));
    dlclose(library);
}

/* glibc never frees the main thread's copy of the variable, which Memcheck would report. */
TEST(thread_local_of_a_library_opened_later_is_a_root, .skip = MEMCHECK) {
    void *library = open_library_late();
    collect(); /* The variable has no storage until its first use. */
    void **(*thread_local_slot)(void) = (void **(*)(void))dlsym(library, "thread_local_slot");
    check_is_root(thread_local_slot());
    dlclose(library);
}

TEST(loaders_own_data_is_no_root) {
    struct r_debug *loader = dlsym(RTLD_DEFAULT, "_r_debug");
    ElfW(Addr) base = loader->r_ldbase;
    hidden object = new_hidden(SIZE);
    store_revealed(&loader->r_ldbase, object, 0);
    collect();
    loader->r_ldbase = base;
    CHECK(is_reclaimed(object));
}

TEST(closed_library_is_no_longer_scanned) {
    void *library = open_library_late();
    hidden object = new_hidden(SIZE);
    store_revealed(dlsym(library, "library_global"), object, 0);
    collect();
    CHECK(is_intact(object, SIZE));
    dlclose(library);
    collect();
    CHECK(is_reclaimed(object));
}

static NOINLINE hidden new_uncollectable_holding(hidden child) {
    void *holder = gc_malloc_uncollectable(SIZE);
    store_revealed(holder, child, 0);
    return hide(holder);
}

static NOINLINE void free_hidden(hidden object) {
    gc_free(reveal(object));
}

TEST(uncollectable_object_is_a_root_until_it_is_freed) {
    gc_disable();
    hidden child = new_hidden(SIZE), holder = new_uncollectable_holding(child);
    CHECK_EQ(count_live(), 2);
    CHECK_EQ(count_live(), 2);
    CHECK(is_intact(child, SIZE));
    free_hidden(holder);
    CHECK_EQ(count_live(), 0);
}

TEST(field_of_a_reachable_object_keeps_its_target_alive) {
    static const size_t word_counts[] = {1, 2, 7, 8, 9, 100, 5000, 20000};
    for (size_t i = 0; i < COUNT_OF(word_counts); i++) {
        void **holder = gc_malloc(word_counts[i] * sizeof *holder);
        check_is_root(&holder[word_counts[i] - 1]);
        KEEP(holder);
    }
}

TEST(atomic_object_is_not_scanned) {
    void **holder = gc_malloc_atomic(SIZE);
    check_is_not_root(holder);
    KEEP(holder);
}

TEST(malloc_memory_is_not_scanned) {
    void **holder = malloc(SIZE);
    check_is_not_root(holder);
    free(holder);
}

TEST(mapped_memory_is_not_scanned) {
    void **holder = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(holder != MAP_FAILED);
    check_is_not_root(holder);
}

TEST(globals_off_leaves_only_the_stack, .options = "globals=off") {
    void *volatile local;
    check_is_root(&local);
    check_is_not_root(&zeroed_global);
    check_is_not_root(&thread_local_variable);
    set_options("globals=on");
    check_is_root(&zeroed_global);
}
