/* Hash tables, under the names of SRFI 69. */
#include "runtime.h"

static Table *table_of(Args a) {
    return AS(Table, expect(a.at[0], KIND_TABLE));
}

static Equivalence equivalence_of(Value test) {
    if (test == builtin_named("eq?") || test == builtin_named("eqv?") ||
        test == builtin_named("=") || test == builtin_named("char=?"))
        return BY_EQV;
    if (test != NONE && test != builtin_named("equal?") && test != builtin_named("string=?"))
        wrong_type("eq?, eqv?, equal?, =, char=? or string=?", test);
    return BY_EQUAL;
}

static Value make(Args a) {
    return (Value)make_table(equivalence_of(optional(a, 0, NONE)));
}

static Value add_all(Table *table, Value alist) {
    /* The first entry for a key wins, as it does in an association list. */
    EACH(rest, list_reverse(expect_list(alist)))
        table_set(table, CAR(expect(CAR(rest), KIND_PAIR)), CDR(CAR(rest)));
    return (Value)table;
}

static Value from_alist(Args a) {
    return add_all(make_table(equivalence_of(optional(a, 1, NONE))), a.at[0]);
}

static Value copy(Args a) {
    return add_all(make_table(table_of(a)->equivalence), table_to_alist(table_of(a)));
}

static Value set(Args a) {
    table_set(table_of(a), a.at[1], a.at[2]);
    return UNSPECIFIED;
}

enum { CALL_FALLBACK, RETURN_FALLBACK };

static Value look_up(Args a, Value fallback) {
    Value value = table_get(table_of(a), a.at[1]);
    if (value != NONE)
        return value;
    if (fallback == NONE)
        fail("no such key:", a.at[1]);
    return a.variant == CALL_FALLBACK ? call0(fallback) : fallback;
}

static Value ref(Args a) {
    return look_up(a, optional(a, 2, NONE));
}

static Value update(Args a) {
    table_set(table_of(a), a.at[1], call1(a.at[2], look_up(a, optional(a, 3, NONE))));
    return UNSPECIFIED;
}

static Value has_key(Args a) {
    return from_bool(table_get(table_of(a), a.at[1]) != NONE);
}

static Value delete_key(Args a) {
    table_delete(table_of(a), a.at[1]);
    return UNSPECIFIED;
}

static Value size(Args a) {
    return from_integer((intptr_t)table_of(a)->count);
}

enum { ENTRIES, KEYS, VALUES };

static Value to_list(Args a) {
    Value list = table_to_alist(table_of(a));
    if (a.variant != ENTRIES)
        EACH(rest, list)
            CAR(rest) = a.variant == KEYS ? CAR(CAR(rest)) : CDR(CAR(rest));
    return list;
}

/* It walks a copy of the entries, so the procedure may change the table. */
static Value walk(Args a) {
    EACH(rest, table_to_alist(table_of(a)))
        call2(a.at[1], CAR(CAR(rest)), CDR(CAR(rest)));
    return UNSPECIFIED;
}

static Value fold(Args a) {
    Value total = a.at[2];
    EACH(rest, table_to_alist(table_of(a)))
        total = apply(a.at[1], list_from((Value[]){CAR(CAR(rest)), CDR(CAR(rest)), total}, 3));
    return total;
}

void define_tables(void) {
    static const Builtin PROCEDURES[] = {
        {"hash-table?", is_kind, 1, 1, KIND_TABLE},
        {"make-hash-table", make, 0, 1, 0},
        {"alist->hash-table", from_alist, 1, 2, 0},
        {"hash-table-copy", copy, 1, 1, 0},
        {"hash-table-set!", set, 3, 3, 0},
        {"hash-table-ref", ref, 2, 3, CALL_FALLBACK},
        {"hash-table-ref/default", ref, 3, 3, RETURN_FALLBACK},
        {"hash-table-update!", update, 3, 4, CALL_FALLBACK},
        {"hash-table-update!/default", update, 4, 4, RETURN_FALLBACK},
        {"hash-table-exists?", has_key, 2, 2, 0},
        {"hash-table-contains?", has_key, 2, 2, 0},
        {"hash-table-delete!", delete_key, 2, 2, 0},
        {"hash-table-size", size, 1, 1, 0},
        {"hash-table-count", size, 1, 1, 0},
        {"hash-table->alist", to_list, 1, 1, ENTRIES},
        {"hash-table-keys", to_list, 1, 1, KEYS},
        {"hash-table-values", to_list, 1, 1, VALUES},
        {"hash-table-walk", walk, 2, 2, 0},
        {"hash-table-fold", fold, 3, 3, 0},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
