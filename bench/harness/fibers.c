/* A fiber for each idle connection. Each holds an object, and stays suspended during the work. */
#include "bench.h"
#include "settings.h"

#if defined(USE_TIDEMARK)

#include <sys/mman.h>
#include <ucontext.h>

enum { FIBERS = 20000, STACK_SIZE = 256 << 10 };
enum { BIG_FIBERS = 10000, BIG_STACK_SIZE = 8 << 20 };
enum { GUARD_SIZE = 4096 };

struct fiber {
    char *mapping;
    ucontext_t *suspended; /* On the fiber's own stack, where the collector sees the registers. */
};

static struct fiber *fibers;
static size_t fiber_count;
static ucontext_t scheduler;

static void run_fiber(int index) {
    volatile uintptr_t *held = allocate(sizeof *held);
    *held = ~(uintptr_t)index;
    ucontext_t suspended;
    fibers[index].suspended = &suspended;
    swapcontext(&suspended, &scheduler);
    fibers[index].suspended = NULL;
    if (*held != ~(uintptr_t)index)
        fail("a suspended fiber lost its object");
}

static char *map_stack(size_t size) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK;
    char *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (mapping == MAP_FAILED || mprotect(mapping, GUARD_SIZE, PROT_NONE) != 0)
        fail("cannot map a stack");
    /* Before Linux 6.7 MAP_STACK doesn't imply this, and each big stack could take 2 MiB. */
    madvise(mapping, size, MADV_NOHUGEPAGE);
    if (gc_add_stack(mapping, size) != 0)
        fail("cannot register a stack");
    return mapping;
}

static void start_fiber(int index, size_t stack_size) {
    fibers[index].mapping = map_stack(GUARD_SIZE + stack_size);
    ucontext_t start;
    getcontext(&start);
    start.uc_stack = (stack_t){.ss_sp = fibers[index].mapping + GUARD_SIZE, .ss_size = stack_size};
    start.uc_link = &scheduler;
    makecontext(&start, (void (*)(void))run_fiber, 1, index);
    swapcontext(&scheduler, &start);
}

static void start_all(size_t count, size_t stack_size) {
    fibers = checked(calloc(count, sizeof *fibers));
    for (fiber_count = 0; fiber_count < count; fiber_count++)
        start_fiber((int)fiber_count, stack_size);
}

void start_fibers(void) {
    start_all(FIBERS, STACK_SIZE);
}

void start_big_fibers(void) {
    start_all(BIG_FIBERS, BIG_STACK_SIZE);
}

/* The stacks stay mapped until the process exits. */
void finish_fibers(void) {
    for (size_t i = 0; i < fiber_count; i++) {
        swapcontext(&scheduler, fibers[i].suspended);
        gc_remove_stack(fibers[i].mapping);
    }
    free(fibers);
}

#endif
