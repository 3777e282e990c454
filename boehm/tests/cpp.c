/* C++ programs, linked with the system's libgccpp. The classes are in cpp_objects.cc. */
#include "support.h"

void **new_array(size_t length);
void delete_array(void **array);
void drop_object_with_destructor(size_t *destroyed);
void *append_to_collected_vector(void *vector, void *element);
bool catches_exception_from_handler(size_t size);

static hidden array;

static void store_in_array(size_t index, void *object) {
    ((void **)reveal(array))[index] = object;
}

TEST(memory_from_new_is_a_root_until_delete) {
    array = hide(new_array(BATCH));
    CHECK(GC_is_heap_ptr(reveal(array)));
    hand_out_batch(store_in_array);
    CHECK_ALL_STAY();
    delete_array(reveal(array));
    CHECK_MOST_GO();
}

static size_t destroyed;

static void drop_object(size_t index) {
    (void)index;
    drop_object_with_destructor(&destroyed);
}

TEST(collected_object_gets_its_destructor) {
    repeat_for_batch(drop_object);
    collect();
    CHECK_GE(destroyed, MOST);
}

static void *volatile vector;

static void append(size_t index, void *object) {
    (void)index;
    vector = append_to_collected_vector(vector, object);
}

TEST(container_with_the_collected_allocator_keeps_its_elements) {
    hand_out_batch(append);
    CHECK_ALL_STAY();
}

TEST(out_of_memory_handler_may_throw) {
    GC_set_warn_proc(GC_ignore_warn_proc);
    CHECK(catches_exception_from_handler(SIZE_MAX / 4));
    CHECK(GC_malloc(16) != NULL);
}
