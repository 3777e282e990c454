// A user's C++17 program: collected objects in a standard container, through gc.hpp.
#include "gc.hpp"

#include <cstdlib>
#include <vector>

int main() {
    constexpr int count = 1000;
    tidemark::region region;
    std::vector<int *, tidemark::allocator<int *>> numbers;
    for (int i = 0; i < count; i++)
        numbers.push_back(tidemark::make<int>(i));
    gc_collect();
    bool intact = gc_stat(GC_STAT_LIVE_OBJECTS) > count;
    for (int i = 0; i < count; i++)
        intact &= *numbers[i] == i;
    return intact ? EXIT_SUCCESS : EXIT_FAILURE;
}
