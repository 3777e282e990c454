# void *tidemark_list_heap(size_t first, size_t second, void *(*function)(size_t, size_t),
#                          void **return_slot, void **frame_pointer_slot)
#
# Calls `function`, and meanwhile tells unwinders that it was itself called from the return address
# in `return_slot`, further up the stack. They pass over the frames in between. Valgrind and gdb go
# by the call frame information, and AddressSanitizer by the chain of frame pointers.
#
# Its name is the one line of ours in a checker's report. See src/os/checkers/caller.rs.

    .text
    .globl  tidemark_list_heap
    .hidden tidemark_list_heap
    .type   tidemark_list_heap, @function
tidemark_list_heap:
    .cfi_startproc
    push %rbp
    .cfi_adjust_cfa_offset 8
    .cfi_offset %rbp, -16
    sub  $32, %rsp
    .cfi_adjust_cfa_offset 32
    mov  (%r8), %rax
    mov  %rax, (%rsp)               # a frame record: that caller's RBP,
    mov  (%rcx), %rax
    mov  %rax, 8(%rsp)              # and the address at which it goes on
    add  $8, %rcx
    mov  %rcx, 16(%rsp)             # its RSP
    mov  %rsp, %rbp
    .cfi_remember_state
    .cfi_escape 0x0f, 3, 0x76, 16, 0x06     # the frame's address is the word at RBP + 16
    .cfi_escape 0x10, 6, 2, 0x76, 0         # RBP is saved at RBP + 0
    .cfi_undefined %rbx
    .cfi_undefined %r12
    .cfi_undefined %r13
    .cfi_undefined %r14
    .cfi_undefined %r15
    call *%rdx
    add  $32, %rsp
    .cfi_restore_state
    .cfi_def_cfa %rsp, 16
    pop  %rbp
    .cfi_adjust_cfa_offset -8
    .cfi_restore %rbp
    ret
    .cfi_endproc
    .size tidemark_list_heap, . - tidemark_list_heap

    .section .note.GNU-stack, "", @progbits
