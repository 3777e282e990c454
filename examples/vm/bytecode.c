/* A file is the signature, the number of instructions, and then each instruction as an opcode
 * byte and its operand. Numbers are little-endian. The count reveals a file that was cut between
 * two instructions. */
#include "bytecode.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const unsigned char SIGNATURE[] = {0x7F, 'V', 'M', '1'};

enum { COUNT_SIZE = 4, OPCODE_SIZE = 1 };

static const size_t OPERAND_SIZE[] = {
    [NO_OPERAND] = 0,
    [NUMBER_OPERAND] = 8,
    [SLOT_OPERAND] = 2,
    [TARGET_OPERAND] = 4,
};

typedef struct {
    Program *program;
    const unsigned char *bytes;
    size_t size, offset;
} Loader;

bool is_bytecode(const unsigned char *bytes, size_t size) {
    return size > 0 && bytes[0] == SIGNATURE[0];
}

static bool load_number(Loader *in, size_t width, uint64_t *number) {
    *number = 0;
    if (in->size - in->offset < width)
        return program_error(in->program, in->size, "truncated file");
    for (size_t i = 0; i < width; i++)
        *number |= (uint64_t)in->bytes[in->offset++] << 8 * i;
    return true;
}

static bool load_signature(Loader *in) {
    for (size_t i = 0; i < sizeof SIGNATURE; i++) {
        uint64_t byte;
        if (!load_number(in, 1, &byte))
            return false;
        if (byte != SIGNATURE[i])
            return program_error(in->program, i, "not bytecode for this machine");
    }
    return true;
}

static bool load_instruction(Loader *in) {
    Program *program = in->program;
    size_t position = in->offset;
    uint64_t opcode, operand;
    if (!load_number(in, OPCODE_SIZE, &opcode))
        return false;
    if (opcode >= OPCODE_COUNT)
        return program_error(program, position, "bad opcode 0x%02X", (unsigned)opcode);
    if (!load_number(in, OPERAND_SIZE[OPCODE_INFO[opcode].operand], &operand))
        return false;
    program->code[program->length++] = (Instruction){(Opcode)opcode, (int64_t)operand, position};
    return true;
}

bool bytecode_load(Program *program, const unsigned char *bytes, size_t size) {
    Loader in = {program, bytes, size, 0};
    program->unit = "byte";
    uint64_t count;
    if (!load_signature(&in) || !load_number(&in, COUNT_SIZE, &count))
        return false;
    /* The count may be damaged, but no file holds more instructions than bytes. */
    program->code = calloc(count < size ? count + 1 : size, sizeof *program->code);
    if (!program->code)
        return file_error(program->path, "out of memory");
    while (program->length < count)
        if (!load_instruction(&in))
            return false;
    return in.offset == size || program_error(program, in.offset, "data after the program's end");
}

static void save_number(FILE *file, size_t width, uint64_t number) {
    for (size_t i = 0; i < width; i++)
        fputc((unsigned char)(number >> 8 * i), file);
}

bool bytecode_save(const Program *program, const char *path) {
    FILE *file = fopen(path, "wb");
    if (!file)
        return file_error(path, strerror(errno));
    fwrite(SIGNATURE, 1, sizeof SIGNATURE, file);
    save_number(file, COUNT_SIZE, program->length);
    for (size_t i = 0; i < program->length; i++) {
        Opcode opcode = program->code[i].opcode;
        save_number(file, OPCODE_SIZE, opcode);
        save_number(file, OPERAND_SIZE[OPCODE_INFO[opcode].operand], program->code[i].operand);
    }
    bool written = !ferror(file);
    return (fclose(file) == 0 && written) || file_error(path, strerror(errno));
}
