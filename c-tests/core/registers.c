/* An object whose only pointer is in one callee-saved register survives a collection.
 * checkers/broken_spill.sh shows that these cases fail without the register spill. */
#include "test.h"

enum { SIZE = 48 };

/* hold_in_REGISTER(object, call, argument) runs call(argument) with the object's address in that
 * register and zero in the other five. */
typedef void holder(hidden object, void (*call)(void), size_t argument);
holder hold_in_rbx, hold_in_rbp, hold_in_r12, hold_in_r13, hold_in_r14, hold_in_r15;

__asm__(".pushsection .text\n"
        ".irp holder, rbx, rbp, r12, r13, r14, r15\n"
        "hold_in_\\holder:\n"
        "    .irp saved, rbx, rbp, r12, r13, r14, r15\n"
        "    push %\\saved\n"
        "    xor %\\saved, %\\saved\n"
        "    .endr\n"
        "    push $0\n" /* aligns the stack */
        "    mov %rdi, %\\holder\n"
        "    not %\\holder\n"
        "    mov %rdx, %rdi\n"
        "    call *%rsi\n"
        "    pop %rax\n"
        "    .irp saved, r15, r14, r13, r12, rbp, rbx\n"
        "    pop %\\saved\n"
        "    .endr\n"
        "    ret\n"
        ".endr\n"
        ".popsection");

static void check_register_is_root(holder *hold) {
    hidden object = new_hidden(SIZE);
    scrub();
    hold(object, gc_collect, 0);
    CHECK(is_intact(object, SIZE));

    /* A collection that an allocation starts reaches the spill by another path. */
    set_options("stress=1");
    uint64_t collections = gc_stat(GC_STAT_COLLECTIONS);
    while (gc_stat(GC_STAT_COLLECTIONS) < collections + 2) {
        scrub();
        hold(object, (void (*)(void))gc_malloc, SIZE);
        CHECK(is_intact(object, SIZE));
    }

    scrub();
    hold(hide(NULL), gc_collect, 0);
    CHECK(is_reclaimed(object));
}

TEST(rbx_alone_keeps_object_alive) {
    check_register_is_root(hold_in_rbx);
}

TEST(rbp_alone_keeps_object_alive) {
    check_register_is_root(hold_in_rbp);
}

TEST(r12_alone_keeps_object_alive) {
    check_register_is_root(hold_in_r12);
}

TEST(r13_alone_keeps_object_alive) {
    check_register_is_root(hold_in_r13);
}

TEST(r14_alone_keeps_object_alive) {
    check_register_is_root(hold_in_r14);
}

TEST(r15_alone_keeps_object_alive) {
    check_register_is_root(hold_in_r15);
}
