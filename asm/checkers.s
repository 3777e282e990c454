# Ways to reach Valgrind and AddressSanitizer that need neither at build time.

# size_t tidemark_valgrind_request(const size_t request[6])
#
# The four rotations add up to nothing. Valgrind recognises them and answers in RDX; a real
# processor leaves the 0 there.
    .text
    .globl  tidemark_valgrind_request
    .hidden tidemark_valgrind_request
    .type   tidemark_valgrind_request, @function
tidemark_valgrind_request:
    .cfi_startproc
    mov  %rdi, %rax
    xor  %edx, %edx
    rol  $3, %rdi
    rol  $13, %rdi
    rol  $61, %rdi
    rol  $51, %rdi
    xchg %rbx, %rbx
    mov  %rdx, %rax
    ret
    .cfi_endproc
    .size tidemark_valgrind_request, . - tidemark_valgrind_request

# Two functions of AddressSanitizer, or two null pointers in a program without it.
    .weak __asan_get_current_fake_stack
    .weak __asan_addr_is_in_fake_stack
    .section .data.rel.ro, "aw"
    .globl  tidemark_sanitizer
    .hidden tidemark_sanitizer
    .type   tidemark_sanitizer, @object
    .balign 8
tidemark_sanitizer:
    .quad __asan_get_current_fake_stack
    .quad __asan_addr_is_in_fake_stack
    .size tidemark_sanitizer, 16

    .section .note.GNU-stack, "", @progbits
