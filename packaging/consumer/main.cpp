// A user's C++ program: a collected object owns a std::string, and its type runs the destructor.
#include "gc.h"

#include <cstdlib>
#include <new>
#include <string>

static int destroyed;

struct Greeting {
    std::string text = std::string(100, 'x');

    ~Greeting() {
        destroyed++;
    }
};

int main() {
    constexpr int count = 1000;
    auto drop = [](void *object) { static_cast<Greeting *>(object)->~Greeting(); };

    gc_begin();
    gc_type type = gc_register_type("Greeting", nullptr, drop, 0);
    auto *kept = new (gc_malloc_typed(type, sizeof(Greeting))) Greeting;
    for (int i = 1; i < count; i++)
        new (gc_malloc_typed(type, sizeof(Greeting))) Greeting;
    gc_collect();
    bool intact = kept->text == std::string(100, 'x');
    gc_end();
    return intact && destroyed == count ? EXIT_SUCCESS : EXIT_FAILURE;
}
