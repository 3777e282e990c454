/* How far up the stack is scanned: to the thread's base, or with stack=frame to the frame that
 * called gc_begin. */
#include "test.h"

enum { SIZE = 48, HELPER_DEPTH = 64 };

/* Calls gc_begin with any value in RBP, as code built without frame pointers may. */
void begin_with_rbp(uintptr_t value);
__asm__(".pushsection .text\n"
        "begin_with_rbp:\n"
        "    push %rbp\n"
        "    mov %rdi, %rbp\n"
        "    call gc_begin@PLT\n"
        "    pop %rbp\n"
        "    ret\n"
        ".popsection");

/* Asking for the frame's address gives a function a frame pointer whatever the compiler flags. */
#define USE_FRAME_POINTER() KEEP(__builtin_frame_address(0))

static NOINLINE void begin_in_helper(int depth) {
    char padding[KIB];
    USE_FRAME_POINTER();
    if (depth == 0)
        gc_begin();
    else
        begin_in_helper(depth - 1);
    KEEP(padding);
}

static NOINLINE bool keeps_object_alive(void *volatile *slot) {
    hidden object = new_hidden(SIZE);
    store_revealed(slot, object, 0);
    collect();
    bool alive = is_intact(object, SIZE);
    *slot = NULL;
    return alive;
}

TEST(stack_is_scanned_after_the_helper_that_began_has_returned, .no_region = true) {
    void *volatile local;
    for (int depth = 0; depth <= HELPER_DEPTH; depth += HELPER_DEPTH) {
        begin_in_helper(depth);
        CHECK(keeps_object_alive(&local));
        gc_end();
    }
}

static NOINLINE bool region_below_scans(void *volatile *outer_slot) {
    void *volatile own_slot;
    USE_FRAME_POINTER();
    gc_begin();
    CHECK(keeps_object_alive(&own_slot));
    bool scanned = keeps_object_alive(outer_slot);
    gc_end();
    return scanned;
}

TEST(frames_above_gc_begin_are_scanned_by_default, .no_region = true) {
    void *volatile local;
    CHECK(region_below_scans(&local));
}

/* AddressSanitizer moves the local to a fake frame, which the pointer passed down keeps in use. */
TEST(stack_frame_stops_at_the_caller_of_gc_begin, .no_region = true, .options = "stack=frame",
     .skip = ASAN) {
    void *volatile local;
    CHECK(!region_below_scans(&local));
}

TEST(stack_frame_goes_by_the_outermost_gc_begin, .no_region = true, .options = "stack=frame") {
    void *volatile local;
    USE_FRAME_POINTER();
    gc_begin();
    CHECK(region_below_scans(&local));
    CHECK(keeps_object_alive(&local));
    gc_end();
}

TEST(stack_frame_falls_back_on_an_implausible_rbp, .no_region = true, .options = "stack=frame") {
    static uintptr_t global;
    void *volatile local;
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    const uintptr_t values[] = {
        0, 1, (uintptr_t)&global, frame - MIB, frame + 1024 * MIB, UINTPTR_MAX - 15,
    };
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        begin_with_rbp(values[i]);
        CHECK(keeps_object_alive(&local));
        gc_end();
    }
}

TEST(stack_frame_falls_back_when_its_frame_is_gone, .no_region = true, .options = "stack=frame") {
    void *volatile local;
    begin_in_helper(HELPER_DEPTH);
    CHECK(keeps_object_alive(&local));
    gc_end();
}
