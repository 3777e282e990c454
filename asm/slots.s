# The library's thread-local words, read by src/os/cpu/slots.rs with the initial-exec model.

    .section .tbss, "awT", @nobits
    .globl  tidemark_slots
    .hidden tidemark_slots
    .type   tidemark_slots, @tls_object
    .balign 8
tidemark_slots:
    .zero 24
    .size tidemark_slots, 24

    .section .note.GNU-stack, "", @progbits
