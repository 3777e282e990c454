/* Functions that keep a pointer in one exact place while they wait, for stopped.c.
 *
 * void hold_in_PLACE(hidden object) reveals the object in its place, sets `holding`, and waits
 * until `released` is set. It spins, or repeats the system call `waiting_call` if that has a
 * number. A system call overwrites rax, rcx, rdx, rsi, rdi and r11. */

.macro BEGIN place
    .globl hold_in_\place
    .type hold_in_\place, @function
hold_in_\place:
    .irp register, rbx, rbp, r12, r13, r14, r15
    push %\register
    .endr
    not %rdi
.endm

.macro WAIT
    movb $1, holding(%rip)
1:  cmpq $0, waiting_call(%rip)
    jl 2f
    mov waiting_call(%rip), %rax
    mov waiting_call + 8(%rip), %rdi
    mov waiting_call + 16(%rip), %rsi
    mov waiting_call + 24(%rip), %rdx
    syscall
2:  pause
    cmpb $0, released(%rip)
    je 1b
    .irp register, r15, r14, r13, r12, rbp, rbx
    pop %\register
    .endr
    ret
.endm

.macro FORGET_AND_WAIT
    xor %edi, %edi
    WAIT
.endm

    .text

    .irp place, rax, rbx, rcx, rdx, rsi, rbp, r8, r9, r10, r11, r12, r13, r14, r15
    BEGIN \place
    mov %rdi, %\place
    FORGET_AND_WAIT
    .endr

    BEGIN rdi
    WAIT

    BEGIN xmm0
    movq %rdi, %xmm0
    FORGET_AND_WAIT

    BEGIN top_of_xmm15
    movq %rdi, %xmm15
    pslldq $8, %xmm15
    FORGET_AND_WAIT

    BEGIN top_of_ymm7
    vmovq %rdi, %xmm7
    vpermq $0x15, %ymm7, %ymm7
    FORGET_AND_WAIT

    BEGIN top_of_zmm31
    mov $0x80, %eax
    kmovw %eax, %k1
    vpbroadcastq %rdi, %zmm31{%k1}{z}
    FORGET_AND_WAIT

    BEGIN top_of_red_zone
    mov %rdi, -8(%rsp)
    FORGET_AND_WAIT

    BEGIN bottom_of_red_zone
    mov %rdi, -128(%rsp)
    FORGET_AND_WAIT

    BEGIN no_place
    FORGET_AND_WAIT

    .section .note.GNU-stack, "", @progbits
