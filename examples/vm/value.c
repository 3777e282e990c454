/* Each kind of object is a collector type, whose trace function names the object's children. */
#include "value.h"

#include <inttypes.h>
#include <stdio.h>

#include "gc.h"

/* Printing stops after this many pairs, since a structure may be cyclic or very deep. */
enum { PRINTED_PAIRS_LIMIT = 1000 };

static void trace_pair(void *object, gc_visitor *visitor) {
    Value value = object;
    gc_visit(visitor, value->pair.left);
    gc_visit(visitor, value->pair.right);
}

static void trace_closure(void *object, gc_visitor *visitor) {
    Value value = object;
    gc_visit(visitor, value->closure.function);
    gc_visit(visitor, value->closure.captured);
}

static struct {
    const char *name;
    const char *name_in_messages;
    gc_trace_fn trace;
    gc_type type;
} kinds[] = {
    [NIL] = {"nil", "nil", NULL, 0},
    [INTEGER] = {"integer", "an integer", NULL, 0},
    [PAIR] = {"pair", "a pair", trace_pair, 0},
    [FUNCTION] = {"function", "a function", NULL, 0},
    [CLOSURE] = {"closure", "a closure", trace_closure, 0},
};

bool value_register_types(void) {
    for (Kind kind = INTEGER; kind <= CLOSURE; kind++) {
        kinds[kind].type =
            gc_register_type(kinds[kind].name, kinds[kind].trace, NULL, GC_TYPE_SELF_CONTAINED);
        if (!kinds[kind].type)
            return false;
    }
    return true;
}

Value value_new(Kind kind) {
    Value value = gc_malloc_typed(kinds[kind].type, sizeof *value);
    if (value)
        value->kind = kind;
    return value;
}

const char *kind_name(Kind kind) {
    return kinds[kind].name_in_messages;
}

bool value_is_true(Value value) {
    return value && (value->kind != INTEGER || value->integer != 0);
}

bool value_equals(Value a, Value b) {
    if (value_kind(a) == INTEGER && value_kind(b) == INTEGER)
        return a->integer == b->integer;
    return a == b;
}

static void print_within(Value value, int *pairs_left) {
    switch (value_kind(value)) {
    case NIL:
        fputs("nil", stdout);
        break;
    case INTEGER:
        printf("%" PRId64, value->integer);
        break;
    case FUNCTION:
    case CLOSURE:
        printf("<%s>", kinds[value->kind].name);
        break;
    case PAIR:
        if (--*pairs_left < 0) {
            fputs("...", stdout);
            break;
        }
        putchar('(');
        print_within(value->pair.left, pairs_left);
        fputs(" . ", stdout);
        print_within(value->pair.right, pairs_left);
        putchar(')');
        break;
    }
}

void value_print(Value value) {
    int pairs_left = PRINTED_PAIRS_LIMIT;
    print_within(value, &pairs_left);
    putchar('\n');
}
