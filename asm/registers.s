# void tidemark_with_registers(void (*call)(void *argument, void *stack_pointer), void *argument)
#
# Does what setjmp would: puts the callee-saved registers on the stack, where a scan finds them.
# glibc's setjmp can't serve, because it scrambles RBP and RSP. `call` gets RSP, the low end of the
# scan. The other registers are dead across a call, so they hold nothing of the caller's.
#
# RDX reaches `call` as it was, and RAX comes back as `call` left it. src/inspect/ relies on that,
# and names a register by its place in the order of the pushes.

    .text
    .globl  tidemark_with_registers
    .hidden tidemark_with_registers
    .type   tidemark_with_registers, @function
tidemark_with_registers:
    .cfi_startproc
    push %rbx
    push %rbp
    push %r12
    push %r13
    push %r14
    push %r15
    push $0                         # aligns the stack, and leaves no stale word in the gap
    .cfi_adjust_cfa_offset 56
    mov  %rdi, %rax
    mov  %rsi, %rdi
    mov  %rsp, %rsi
    call *%rax
    add  $56, %rsp                  # `call` kept the registers, so there is nothing to restore
    .cfi_adjust_cfa_offset -56
    ret
    .cfi_endproc
    .size tidemark_with_registers, . - tidemark_with_registers

    .section .note.GNU-stack, "", @progbits
