# Jumped to, not called, on entry to gc_begin, with a function in RDX. Passes the RSP and RBP of
# gc_begin's caller on to that function, which then returns to the caller directly.

    .text
    .globl  tidemark_with_frame
    .hidden tidemark_with_frame
    .type   tidemark_with_frame, @function
tidemark_with_frame:
    .cfi_startproc
    lea  8(%rsp), %rdi
    mov  %rbp, %rsi
    jmp  *%rdx
    .cfi_endproc
    .size tidemark_with_frame, . - tidemark_with_frame

    .section .note.GNU-stack, "", @progbits
