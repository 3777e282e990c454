/* Turns assembly text into a program. */
#ifndef ASSEMBLER_H
#define ASSEMBLER_H

#include "program.h"

/* Takes text from source_decode and overwrites it. Returns false after reporting an error. */
bool assemble(Program *program, char *text);

#endif
