// The promises of gc.hpp, on the harness of the C tests.
#include "gc.hpp"

#include <list>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include <fcntl.h>
#include <unistd.h>

#define _Noreturn __attribute__((noreturn))
extern "C" {
#include "test.h"
}

using tidemark::make;
using tidemark::weak;
template <class T> using vector = std::vector<T, tidemark::allocator<T>>;
template <class T> using root_vector = std::vector<T, tidemark::root_allocator<T>>;
template <class T> using root_list = std::list<T, tidemark::root_allocator<T>>;
using string = std::basic_string<char, std::char_traits<char>, tidemark::allocator<char>>;

struct registered : test_case {
    registered(const char *title, void (*function)(), bool own_region) : test_case() {
        name = title;
        body = function;
        no_region = own_region;
        register_case(this);
    }
};

#define DEFINE_CASE(name, own_region)                                                              \
    static void name();                                                                            \
    static registered registered_##name(#name, name, own_region);                                  \
    static void name()
#define CASE(name) DEFINE_CASE(name, false)
#define CASE_WITHOUT_REGION(name) DEFINE_CASE(name, true)

// Runs `work` in a frame that the next collect() erases.
template <class Work> NOINLINE static auto apart(Work work) {
    return work();
}

template <class Error, class Work> static bool throws(Work work) {
    try {
        KEEP(work());
    } catch (const Error &) {
        return true;
    }
    return false;
}

// While this is set, the functions that the linker has wrapped fail.
static bool refusing;

extern "C" {
decltype(gc_set_finalizer) __real_gc_set_finalizer;
decltype(gc_weak_new) __real_gc_weak_new;
decltype(gc_add_root_range) __real_gc_add_root_range;

int __wrap_gc_set_finalizer(void *object, void (*finalize)(void *, void *), void *data) {
    return refusing ? -1 : __real_gc_set_finalizer(object, finalize, data);
}

gc_weak *__wrap_gc_weak_new(void *target) {
    return refusing ? nullptr : __real_gc_weak_new(target);
}

int __wrap_gc_add_root_range(void *start, size_t size) {
    return refusing ? -1 : __real_gc_add_root_range(start, size);
}
}

static int destroyed;

struct counted {
    long value = 7;
    ~counted() {
        destroyed++;
    }
};

struct alignas(256) wide : counted {};

// ---- Regions ----

CASE_WITHOUT_REGION(regions_nest_and_the_last_runs_the_destructors) {
    static_assert(!std::is_move_constructible_v<tidemark::region>);
    {
        tidemark::region outer;
        counted *object = make<counted>();
        { tidemark::region inner; }
        CHECK_EQ(destroyed, 0);
        KEEP(object);
    }
    CHECK_EQ(destroyed, 1);
}

NOINLINE static void own_a_region(void *volatile *callers_slot) {
    tidemark::region region;
    void *volatile slot;
    hidden own = new_hidden(32), callers = new_hidden(32);
    store_revealed(&slot, own, 0);
    store_revealed(callers_slot, callers, 0);
    collect();
    CHECK(is_intact(own, 32));
    CHECK(is_reclaimed(callers));
    KEEP(slot);
}

CASE_WITHOUT_REGION(stack_frame_scans_the_frame_that_declares_the_region) {
    set_options("stack=frame");
    void *volatile slot;
    own_a_region(&slot);
}

// ---- allocator ----

CASE(containers_keep_their_memory_and_their_elements) {
    using entry = std::pair<const int, string>;
    std::map<int, string, std::less<int>, tidemark::allocator<entry>> names;
    vector<counted *> objects;
    vector<bool> bits;
    apart([&] {
        for (int i = 0; i < 20; i++) {
            names.emplace(i, string(40, char('a' + i)));
            objects.push_back(make<counted>());
            bits.insert(bits.end(), 50, i % 2);
        }
    });
    collect();
    CHECK_EQ(destroyed, 0);
    for (int i = 0; i < 20; i++) {
        CHECK(gc_base(&names.at(i)) && gc_base(names.at(i).data()));
        CHECK(names.at(i) == string(40, char('a' + i)));
        CHECK(bits[i * 50] == i % 2);
    }
}

CASE(memory_for_arithmetic_types_is_not_scanned) {
    vector<uintptr_t> numbers(1);
    uintptr_t *number = make<uintptr_t>();
    hidden object = new_hidden(32);
    store_revealed(numbers.data(), object, 0);
    store_revealed(number, object, 0);
    collect();
    CHECK(is_reclaimed(object));
    KEEP(numbers.data());
    KEEP(number);
}

CASE(pointer_past_the_end_keeps_an_array) {
    for (size_t count : {2, 8, 10}) {
        void **volatile end = apart([=] { //
            return tidemark::allocator<void *>().allocate(count) + count;
        });
        collect();
        CHECK(gc_base(end - 1) == end - count);
    }
}

CASE_WITHOUT_REGION(late_deallocate_frees_nothing_of_the_next_region) {
    gc_begin();
    auto *collected = new vector<void *>(4);
    auto *rooted = new root_vector<void *>(4);
    gc_end();

    tidemark::region region;
    vector<void *> new_collected(4);
    auto new_rooted = std::make_unique<root_vector<void *>>(4);
    hidden object = new_hidden(32);
    store_revealed(new_rooted->data(), object, 0);
    delete collected;
    delete rooted;
    collect();
    CHECK(gc_base(new_collected.data()) && is_intact(object, 32));
}

// ---- root_allocator ----

CASE(root_container_in_malloc_memory_holds_objects_until_it_is_destroyed) {
    auto *list = new root_list<void *>(1);
    hidden object = new_hidden(32);
    apart([=] { store_revealed(&list->front(), object, 0); });
    collect();
    CHECK(is_intact(object, 32));
    delete list;
    collect();
    CHECK(is_reclaimed(object));
}

CASE_WITHOUT_REGION(root_container_may_be_destroyed_after_the_region) {
    auto *list = new root_list<counted>;
    {
        tidemark::region region;
        list->resize(3);
    }
    errno = 0;
    delete list;
    CHECK_EQ(errno, 0);
    CHECK_EQ(destroyed, 3);
}

// ---- make ----

CASE(make_forwards_to_constructors_and_fills_aggregates) {
    struct point {
        int x, y;
    };
    const point *corner = make<const point>(1, 2);
    CHECK(corner->x == 1 && corner->y == 2);
    CHECK_EQ(make<point>(*corner)->y, 2);
    CHECK_EQ(make<vector<int>>(3, 9)->size(), 3);
    CHECK_EQ(**make<std::unique_ptr<int>>(std::make_unique<int>(5)), 5);
    CHECK_EQ(*make<long>(), 0);
}

CASE_WITHOUT_REGION(destructor_runs_once_and_may_use_its_containers) {
    struct owner {
        vector<counted> collected{2};
        root_vector<counted> rooted{3};
        ~owner() {
            gc_collect();
            CHECK(gc_base(collected.data()) && collected[1].value == 7);
        }
    };
    {
        tidemark::region region;
        apart([] { make<const owner>(); });
        collect();
        CHECK_EQ(destroyed, 5);
    }
    CHECK_EQ(destroyed, 5);
}

CASE(constructor_that_collects_keeps_its_object) {
    struct collecting {
        collecting() {
            hidden self = hide(this);
            collect();
            CHECK(!is_reclaimed(self));
        }
    };
    make<collecting>();
}

CASE_WITHOUT_REGION(constructor_that_throws_leaves_no_finalizer) {
    struct throwing : counted {
        throwing() {
            throw 1;
        }
    };
    {
        tidemark::region region;
        CHECK(throws<int>([] { return make<throwing>(); }));
    }
    CHECK_EQ(destroyed, 1); // The base, by unwinding.
}

CASE_WITHOUT_REGION(refused_finalizer_destroys_the_object_and_throws) {
    {
        tidemark::region region;
        refusing = true;
        CHECK(throws<std::bad_alloc>([] { return make<counted>(); }));
        CHECK_EQ(destroyed, 1);
        CHECK(make<void *>()); // A trivial destructor needs no finalizer.
    }
    CHECK_EQ(destroyed, 1);
}

// close is a cancellation point, and unwinding out of a destructor would terminate the program.
struct closing {
    int descriptor;
    char ballast[64 * KIB]; // It brings the next collection closer.
    ~closing() {
        CHECK_EQ(close(descriptor), 0);
        destroyed++;
    }
};

static bool make_has_returned;

static void *make_while_cancelled(void *descriptor) {
    CHECK_EQ(pthread_cancel(pthread_self()), 0);
    while (destroyed == 0) {
        int copy = dup(*static_cast<int *>(descriptor));
        CHECK_GE(copy, 0);
        make<closing>()->descriptor = copy;
    }
    make_has_returned = true;
    pthread_testcancel();
    FAIL("the cancellation was lost");
}

CASE(cancelled_thread_survives_a_destructor_that_closes_a_file) {
    int descriptor = open("/dev/null", O_RDONLY);
    pthread_t thread;
    void *result;
    CHECK_EQ(gc_thread_create(&thread, nullptr, make_while_cancelled, &descriptor), 0);
    CHECK_EQ(gc_thread_join(thread, &result), 0);
    CHECK(result == PTHREAD_CANCELED && make_has_returned);
    CHECK_EQ(close(descriptor), 0);
}

// ---- weak ----

CASE(weak_follows_a_base_until_the_object_dies) {
    struct first {
        long words[4];
    };
    struct derived : first, counted {};
    derived *volatile strong;
    weak<const counted> base;
    CHECK(!base.get() && !weak<int>(nullptr).get());
    apart([&] {
        strong = make<derived>();
        base = weak<const counted>(strong);
    });
    collect();
    apart([&] { CHECK(base.get() == strong && base.get() != gc_base(strong)); });
    strong = nullptr;
    collect();
    CHECK(!base.get());
    CHECK_EQ(destroyed, 1);
}

// ---- All of them ----

CASE(over_alignment_is_respected) {
    for (int i = 0; i < 4; i++) {
        CHECK_EQ(~hide(make<wide>()) % 256, 0);
        CHECK_EQ(~hide(vector<wide>(i + 1).data()) % 256, 0);
        CHECK_EQ(~hide(root_vector<wide>(i + 1).data()) % 256, 0);
    }
}

CASE(failure_throws_bad_alloc) {
    struct huge {
        char bytes[64 * MIB];
    };
    set_options("max_heap=8M");
    CHECK(throws<std::bad_alloc>([] { return make<huge>(); }));
    CHECK(throws<std::bad_alloc>([] { return tidemark::allocator<char>().allocate(64 * MIB); }));
    refusing = true;
    CHECK(throws<std::bad_alloc>([] { return tidemark::root_allocator<void *>().allocate(1); }));
    CHECK(throws<std::bad_alloc>([] { return weak<int>(&destroyed).get(); }));
}

CASE(overflow_throws_bad_array_new_length) {
    using error = std::bad_array_new_length;
    CHECK(throws<error>([] { return tidemark::allocator<long>().allocate(SIZE_MAX / 8 + 2); }));
    CHECK(throws<error>([] { return tidemark::root_allocator<long>().allocate(SIZE_MAX / 8); }));
}
