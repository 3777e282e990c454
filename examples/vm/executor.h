/* Runs a program. */
#ifndef EXECUTOR_H
#define EXECUTOR_H

#include "program.h"

/* Runs a verified program in a collector region of its own, and counts the instructions that it
 * starts. Returns true at HALT, and false after reporting an error. */
bool execute(const Program *program, uint64_t *instruction_count);

#endif
