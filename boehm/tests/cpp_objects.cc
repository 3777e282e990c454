// The C++ side of cpp.c: classes from gc_cpp.h, and the global `new` that libgccpp replaces.
#include <gc/gc_allocator.h>
#include <gc/gc_cpp.h>

#include <new>
#include <vector>

namespace {

struct Counted : gc_cleanup {
    explicit Counted(size_t *destroyed) : destroyed(destroyed) {
    }
    ~Counted() override {
        ++*destroyed;
    }
    size_t *destroyed;
};

void *throw_bad_alloc(size_t) {
    throw std::bad_alloc();
}

} // namespace

extern "C" {

void **new_array(size_t length) {
    return new void *[length]();
}

void delete_array(void **array) {
    delete[] array;
}

void drop_object_with_destructor(size_t *destroyed) {
    new Counted(destroyed);
}

void *append_to_collected_vector(void *vector, void *element) {
    using Vector = std::vector<void *, gc_allocator<void *>>;
    Vector *elements = vector ? static_cast<Vector *>(vector) : new (UseGC) Vector;
    elements->push_back(element);
    return elements;
}

bool catches_exception_from_handler(size_t size) {
    GC_set_oom_fn(throw_bad_alloc);
    try {
        GC_reachable_here(GC_malloc(size));
        return false;
    } catch (const std::bad_alloc &) {
        return true;
    }
}
}
