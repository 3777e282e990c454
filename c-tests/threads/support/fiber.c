/* Fibers: see fiber.h. A fiber's record sits at the top of its own stack, so the registers that
 * swapcontext saves there are scanned with it. */
#include "../fiber.h"

#include <sys/mman.h>
#include <ucontext.h>
#include <valgrind/valgrind.h>

struct fiber {
    ucontext_t context, caller;
    void (*body)(void);
    void *stack;
    bool finished;
};

static _Thread_local struct fiber *running;

static void enter(void) {
    struct fiber *fiber = running;
    fiber->body();
    fiber->finished = true;
    swapcontext(&fiber->context, &fiber->caller);
}

struct fiber *fiber_on(void *stack, size_t size, void (*body)(void)) {
    size_t usable = size - sizeof(struct fiber);
    struct fiber *fiber = (struct fiber *)((char *)stack + usable);
    *fiber = (struct fiber){.body = body, .stack = stack};
    CHECK_EQ(getcontext(&fiber->context), 0);
    fiber->context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = usable};
    makecontext(&fiber->context, enter, 0);
    /* AddressSanitizer would wipe what it knows of this stack's frames at every switch. */
    fiber->context.uc_stack = (stack_t){0};
    /* Memcheck would take a switch between neighbouring stacks for a very large frame. */
    (void)VALGRIND_STACK_REGISTER(stack, fiber);
    return fiber;
}

struct fiber *new_fiber(void (*body)(void)) {
    void *stack = mmap(NULL, FIBER_STACK_BYTES, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    CHECK(stack != MAP_FAILED);
    CHECK_EQ(mprotect(stack, PAGE_BYTES, PROT_NONE), 0);
    CHECK_EQ(gc_add_stack(stack, FIBER_STACK_BYTES), 0);
    return fiber_on(stack, FIBER_STACK_BYTES, body);
}

void free_fiber(struct fiber *fiber) {
    void *stack = fiber->stack;
    CHECK_EQ(gc_remove_stack(stack), 0);
    CHECK_EQ(munmap(stack, FIBER_STACK_BYTES), 0);
}

bool resume(struct fiber *fiber) {
    struct fiber *outer = running;
    running = fiber;
    CHECK_EQ(swapcontext(&fiber->caller, &fiber->context), 0);
    running = outer;
    return !fiber->finished;
}

void yield(void) {
    struct fiber *fiber = running;
    CHECK_EQ(swapcontext(&fiber->context, &fiber->caller), 0);
}

void run_on_fiber(void (*body)(void)) {
    struct fiber *fiber = new_fiber(body);
    CHECK(!resume(fiber));
    free_fiber(fiber);
}
