/* A program in memory: what the assembler and the loader produce and the executor runs. */
#ifndef PROGRAM_H
#define PROGRAM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "opcode.h"

enum { SLOT_COUNT = 256 };

typedef struct {
    Opcode opcode;
    int64_t operand; /* A number, a slot, or the index of an instruction. */
    size_t position; /* Where it stands in its file, in the program's `unit`. */
} Instruction;

typedef struct {
    const char *path;
    const char *unit;  /* "line" for assembly, "byte" for bytecode. */
    Instruction *code; /* From malloc. */
    size_t length;
} Program;

/* Both print a message and return false, for the caller to pass on. */
bool file_error(const char *path, const char *message);
bool program_error(const Program *program, size_t position, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Checks every jump and slot, so that the executor doesn't have to. */
bool program_verify(const Program *program);

#endif
