/* The machine's values. Nil is NULL; every other value is a collected object. */
#ifndef VALUE_H
#define VALUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum { NIL, INTEGER, PAIR, FUNCTION, CLOSURE } Kind;

typedef struct Object *Value;

struct Object {
    Kind kind;
    union {
        int64_t integer;
        struct {
            Value left, right;
        } pair;
        struct {
            size_t entry;
        } function;
        struct {
            Value function, captured;
        } closure;
    };
};

/* Tells the collector how to trace each kind. Call it once, before value_new. */
bool value_register_types(void);

/* Returns an object whose fields are zero, or NULL for lack of memory. It may collect. */
Value value_new(Kind kind);

static inline Kind value_kind(Value value) {
    return value ? value->kind : NIL;
}

/* Such as "an integer". */
const char *kind_name(Kind kind);

/* Nil and 0 are false. */
bool value_is_true(Value value);

/* Integers are equal by value, and all else by identity. */
bool value_equals(Value a, Value b);

void value_print(Value value);

#endif
