/* The bytecode file: its loader and its writer. Both return false after reporting an error. */
#ifndef BYTECODE_H
#define BYTECODE_H

#include "program.h"

/* Tells bytecode from assembly text, also when the file is cut short. */
bool is_bytecode(const unsigned char *bytes, size_t size);

bool bytecode_load(Program *program, const unsigned char *bytes, size_t size);
bool bytecode_save(const Program *program, const char *path);

#endif
