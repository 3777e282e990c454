/* Stands in for the library in a program that is not linked with it: opens it with dlopen, and
 * forwards each call by a jump, which leaves the stack and the registers as the caller had them. */

#define RTLD_NOW 2
#define FUNCTIONS gc_begin, gc_end, gc_malloc, gc_malloc_atomic, gc_malloc_uncollectable, \
    gc_free, gc_base, gc_collect, gc_disable, gc_set_option, gc_stat

    .irp function, FUNCTIONS
    .text
    .globl \function
    .hidden \function
\function:
    jmp *address_of_\function(%rip)
    .lcomm address_of_\function, 8
    .section .rodata
name_of_\function:
    .asciz "\function"
    .endr

library_name:
    .asciz "libtidemark.so"

    .text
open_library:
    push %rbx
    lea library_name(%rip), %rdi
    mov $RTLD_NOW, %esi
    call dlopen@PLT
    test %rax, %rax
    jz 1f
    mov %rax, %rbx
    .irp function, FUNCTIONS
    mov %rbx, %rdi
    lea name_of_\function(%rip), %rsi
    call dlsym@PLT
    mov %rax, address_of_\function(%rip)
    .endr
    pop %rbx
    ret
1:
    call dlerror@PLT
    mov %rax, %rdi
    call puts@PLT
    mov $1, %edi
    call exit@PLT

    .section .init_array, "aw"
    .balign 8
    .quad open_library

    .section .note.GNU-stack, "", @progbits
