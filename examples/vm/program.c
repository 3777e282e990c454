/* Checking a program, and reporting its faults by position. */
#include "program.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

bool file_error(const char *path, const char *message) {
    fprintf(stderr, "vm: %s: %s\n", path, message);
    return false;
}

bool program_error(const Program *program, size_t position, const char *format, ...) {
    fflush(stdout); /* What the program printed comes first, also in a shared log. */
    fprintf(stderr, "vm: %s: %s %zu: ", program->path, program->unit, position);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    return false;
}

static bool verify_operand(const Program *program, const Instruction *instruction) {
    OperandKind kind = OPCODE_INFO[instruction->opcode].operand;
    int64_t operand = instruction->operand;
    if (kind == SLOT_OPERAND && (uint64_t)operand >= SLOT_COUNT)
        return program_error(program, instruction->position,
                             "bad slot %" PRId64 ": slots are 0 to %d", operand, SLOT_COUNT - 1);
    if (kind == TARGET_OPERAND && (uint64_t)operand >= program->length)
        return program_error(program, instruction->position,
                             "bad jump to instruction %" PRId64 ": the last is %zu", operand,
                             program->length - 1);
    return true;
}

bool program_verify(const Program *program) {
    if (program->length == 0)
        return file_error(program->path, "the program has no instructions");
    for (size_t i = 0; i < program->length; i++)
        if (!verify_operand(program, &program->code[i]))
            return false;
    return true;
}
