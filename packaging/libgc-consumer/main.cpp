// A C++ program for libgc that knows nothing of Tidemark. The collector destroys what it drops.
#include <gc/gc_cpp.h>

namespace {

constexpr int count = 1000;
int destroyed;

struct Widget : gc_cleanup {
    ~Widget() override {
        destroyed++;
    }
    bool kept = false;
};

} // namespace

int main() {
    GC_INIT();
    Widget *volatile widget = new Widget;
    widget->kept = true;
    for (int i = 0; i < count; i++) {
        new Widget;
    }
    GC_gcollect();
    GC_invoke_finalizers();
    // A stale pointer on the stack may keep a few.
    return widget->kept && destroyed > count / 2 ? 0 : 1;
}
