/* Equivalence, booleans and records. */
#include "text.h"

Value is_kind(Args a) {
    return from_bool(is(a.at[0], (Kind)a.variant));
}

static Value is_constant(Args a) {
    return from_bool(a.at[0] == (Value)a.variant);
}

static Value is_boolean(Args a) {
    return from_bool(a.at[0] == TRUE || a.at[0] == FALSE);
}

static Value is_callable(Args a) {
    return from_bool(is_procedure(a.at[0]));
}

static Value all_identical(Args a) {
    for (int i = 1; i < a.count; i++)
        if (a.at[i] != a.at[0])
            return FALSE;
    return TRUE;
}

static Value are_equivalent(Args a) {
    return from_bool((a.variant == BY_EQV ? eqv : equal)(a.at[0], a.at[1]));
}

/* The procedures that start with % are what define-record-type expands to. */
static Value make_record_type(Args a) {
    return make_box(KIND_RECORD_TYPE, expect(a.at[0], KIND_SYMBOL));
}

static Value make_record(Args a) {
    size_t count = (size_t)a.count - 1;
    Record *record = new_object(KIND_RECORD, sizeof *record + count * sizeof(Value));
    record->type = expect(a.at[0], KIND_RECORD_TYPE);
    record->count = count;
    for (size_t i = 0; i < count; i++)
        record->fields[i] = a.at[i + 1];
    return (Value)record;
}

static Value is_record_of(Args a) {
    return from_bool(is(a.at[0], KIND_RECORD) && AS(Record, a.at[0])->type == a.at[1]);
}

static const char *name_of(Value symbol) {
    return string_to_c(AS(Symbol, expect(symbol, KIND_SYMBOL))->name, NULL);
}

/* Takes a record, its type, an index, the name of the caller, and perhaps a new value. */
static Value record_field(Args a) {
    if (is_record_of(a) == FALSE)
        raise_error(ERROR_GENERAL, a.at[0], "%s: expected a record of type %s, got",
                    name_of(a.at[3]), name_of(AS(Box, expect(a.at[1], KIND_RECORD_TYPE))->content));
    Record *record = AS(Record, a.at[0]);
    Value *field = &record->fields[expect_below(a.at[2], record->count)];
    if (a.count == 4)
        return *field;
    *field = a.at[4];
    return UNSPECIFIED;
}

void define_objects(void) {
    static const Builtin PROCEDURES[] = {
        {"eq?", all_identical, 2, 2, 0},
        {"eqv?", are_equivalent, 2, 2, BY_EQV},
        {"equal?", are_equivalent, 2, 2, BY_EQUAL},
        {"boolean=?", all_identical, 2, ANY, 0},
        {"symbol=?", all_identical, 2, ANY, 0},
        {"not", is_constant, 1, 1, FALSE},
        {"null?", is_constant, 1, 1, NIL},
        {"eof-object?", is_constant, 1, 1, END_OF_FILE},
        {"boolean?", is_boolean, 1, 1, 0},
        {"procedure?", is_callable, 1, 1, 0},
        {"record?", is_kind, 1, 1, KIND_RECORD},
        {"%record-type", make_record_type, 1, 1, 0},
        {"%record", make_record, 1, ANY, 0},
        {"%record?", is_record_of, 2, 2, 0},
        {"%field", record_field, 4, 5, 0},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
