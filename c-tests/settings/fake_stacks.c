/* A program that tells AddressSanitizer of its switches gives each fiber a fake stack of its own.
 */
#include "../threads/fiber.h"

#include <sanitizer/common_interface_defs.h>
#include <sys/mman.h>
#include <ucontext.h>

#pragma weak __sanitizer_start_switch_fiber
#pragma weak __sanitizer_finish_switch_fiber

enum { OBJECT_SIZE = 48 };

struct side {
    ucontext_t *context;
    const void *stack;
    size_t stack_size;
};

static struct side main_side, fiber_side;
static hidden held_by_main, held_by_fiber;

static NOINLINE void switch_to(struct side *to, struct side *from) {
    void *fake_stack;
    __sanitizer_start_switch_fiber(&fake_stack, to->stack, to->stack_size);
    CHECK_EQ(swapcontext(from->context, to->context), 0);
    __sanitizer_finish_switch_fiber(fake_stack, &to->stack, &to->stack_size);
}

/* `local` has its address taken, so it lies on the fake stack. */
static NOINLINE void hold_across_switch(hidden *object, struct side *to, struct side *from) {
    void *local[1];
    store_revealed(local, *object = new_hidden(OBJECT_SIZE), 0);
    scrub();
    switch_to(to, from);
    KEEP(local);
}

static void run_fiber(void) {
    __sanitizer_finish_switch_fiber(NULL, &main_side.stack, &main_side.stack_size);
    collect();
    CHECK(is_intact(held_by_main, OBJECT_SIZE));
    hold_across_switch(&held_by_fiber, &main_side, &fiber_side);
}

static void check_both_sides_keep_their_locals(ucontext_t *contexts) {
    void *stack =
        mmap(NULL, FIBER_STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK_EQ(gc_add_stack(stack, FIBER_STACK_BYTES), 0);
    main_side.context = &contexts[0];
    fiber_side = (struct side){&contexts[1], stack, FIBER_STACK_BYTES};
    CHECK_EQ(getcontext(fiber_side.context), 0);
    fiber_side.context->uc_stack = (stack_t){.ss_sp = stack, .ss_size = FIBER_STACK_BYTES};
    makecontext(fiber_side.context, run_fiber, 0);
    fiber_side.context->uc_stack = (stack_t){0};
    hold_across_switch(&held_by_main, &fiber_side, &main_side);
    collect();
    CHECK(is_intact(held_by_fiber, OBJECT_SIZE));
}

TEST(locals_are_kept_with_contexts_in_a_global, .only = "asan") {
    static ucontext_t contexts[2];
    check_both_sides_keep_their_locals(contexts);
}

TEST(locals_are_kept_with_contexts_in_an_object, .only = "asan") {
    check_both_sides_keep_their_locals(gc_calloc(2, sizeof(ucontext_t)));
}

TEST(locals_are_kept_with_contexts_on_a_fake_stack, .only = "asan") {
    ucontext_t contexts[2] = {0};
    check_both_sides_keep_their_locals(contexts);
}
