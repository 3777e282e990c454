/* void scrub(void): erases what finished calls left in registers and on the stack.
 *
 * This is assembly because a C function would leave gaps in its own frame, and under
 * AddressSanitizer would clear a fake stack in place of the real one. */

#define DEAD_STACK_BYTES 32768
#define XSAVE_BYTES 4096
#define XSAVE_MXCSR 24
#define XSAVE_VECTORS 0xe6 /* SSE, AVX, and the three AVX-512 components */
#define CPUID_OSXSAVE (1 << 27)

    .text
    .globl scrub
    .type scrub, @function
scrub:
    .cfi_startproc
    sub $DEAD_STACK_BYTES, %rsp
    .cfi_adjust_cfa_offset DEAD_STACK_BYTES
    mov %rsp, %rdi
    mov $DEAD_STACK_BYTES / 8, %ecx
    xor %eax, %eax
    rep stosq

    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    pxor %xmm\n, %xmm\n
    .endr

    /* Restoring from an all-zero save area resets every vector register that this CPU has. */
    cmpb $0, has_xsave(%rip)
    je 1f
    lea XSAVE_BYTES(%rsp), %rdi
    and $-64, %rdi
    stmxcsr XSAVE_MXCSR(%rdi)
    mov $XSAVE_VECTORS, %eax
    xor %edx, %edx
    xrstor (%rdi)
1:
    .irp register, eax, ecx, edx, esi, edi, r8d, r9d, r10d, r11d
    xor %\register, %\register
    .endr
    add $DEAD_STACK_BYTES, %rsp
    .cfi_adjust_cfa_offset -DEAD_STACK_BYTES
    ret
    .cfi_endproc
    .size scrub, . - scrub

/* Runs once at start-up, because CPUID is slow in a virtual machine. */
detect_xsave:
    push %rbx
    mov $1, %eax
    cpuid
    test $CPUID_OSXSAVE, %ecx
    setnz has_xsave(%rip)
    pop %rbx
    ret

    .lcomm has_xsave, 1

    .section .init_array, "aw"
    .balign 8
    .quad detect_xsave

    .section .note.GNU-stack, "", @progbits
