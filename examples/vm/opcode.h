/* The instruction set, as one table that the assembler, the loader and the executor share. */
#ifndef OPCODE_H
#define OPCODE_H

typedef enum { NO_OPERAND, NUMBER_OPERAND, SLOT_OPERAND, TARGET_OPERAND } OperandKind;

/* Each row is a name, the kind of operand and how many values must be on the stack. The row's
 * index is its byte in a bytecode file, so new rows go at the end. */
#define OPCODES(X)                                                                                 \
    X(HALT, NO_OPERAND, 0)                                                                         \
    X(PUSH, NUMBER_OPERAND, 0)                                                                     \
    X(NIL, NO_OPERAND, 0)                                                                          \
    X(POP, NO_OPERAND, 1)                                                                          \
    X(DUP, NO_OPERAND, 1)                                                                          \
    X(SWAP, NO_OPERAND, 2)                                                                         \
    X(OVER, NO_OPERAND, 2)                                                                         \
    X(ADD, NO_OPERAND, 2)                                                                          \
    X(SUB, NO_OPERAND, 2)                                                                          \
    X(MUL, NO_OPERAND, 2)                                                                          \
    X(DIV, NO_OPERAND, 2)                                                                          \
    X(MOD, NO_OPERAND, 2)                                                                          \
    X(EQ, NO_OPERAND, 2)                                                                           \
    X(NE, NO_OPERAND, 2)                                                                           \
    X(LT, NO_OPERAND, 2)                                                                           \
    X(LE, NO_OPERAND, 2)                                                                           \
    X(GT, NO_OPERAND, 2)                                                                           \
    X(GE, NO_OPERAND, 2)                                                                           \
    X(JMP, TARGET_OPERAND, 0)                                                                      \
    X(JZ, TARGET_OPERAND, 1)                                                                       \
    X(JNZ, TARGET_OPERAND, 1)                                                                      \
    X(CALL, TARGET_OPERAND, 0)                                                                     \
    X(RET, NO_OPERAND, 0)                                                                          \
    X(LOAD, SLOT_OPERAND, 0)                                                                       \
    X(STORE, SLOT_OPERAND, 1)                                                                      \
    X(PAIR, NO_OPERAND, 2)                                                                         \
    X(LEFT, NO_OPERAND, 1)                                                                         \
    X(RIGHT, NO_OPERAND, 1)                                                                        \
    X(SETLEFT, NO_OPERAND, 2)                                                                      \
    X(SETRIGHT, NO_OPERAND, 2)                                                                     \
    X(FUNCTION, TARGET_OPERAND, 0)                                                                 \
    X(CLOSURE, NO_OPERAND, 2)                                                                      \
    X(APPLY, NO_OPERAND, 1)                                                                        \
    X(PRINT, NO_OPERAND, 1)                                                                        \
    X(GC, NO_OPERAND, 0)                                                                           \
    X(LIVE, NO_OPERAND, 0)

#define AS_ENUMERATOR(name, operand, inputs) OP_##name,
typedef enum { OPCODES(AS_ENUMERATOR) } Opcode;

typedef struct {
    const char *name;
    OperandKind operand;
    unsigned inputs;
} OpcodeInfo;

#define AS_INFO(name, operand, inputs) {#name, operand, inputs},
static const OpcodeInfo OPCODE_INFO[] = {OPCODES(AS_INFO)};

enum { OPCODE_COUNT = sizeof OPCODE_INFO / sizeof *OPCODE_INFO };

#endif
