/* Pairs and lists. All of these loop, so a list may be of any length. */
#include "runtime.h"

#include <string.h>

static Value make_pair(Args a) {
    return cons(a.at[0], a.at[1]);
}

static Value car(Args a) {
    return CAR(expect(a.at[0], KIND_PAIR));
}

static Value cdr(Args a) {
    return CDR(expect(a.at[0], KIND_PAIR));
}

/* Follows the letters in the name of the running procedure, such as cadr, from right to left. */
static Value follow_path(Args a) {
    const char *name = state.running->builtin->name;
    Value value = a.at[0];
    for (size_t i = strlen(name) - 2; i > 0; i--)
        value = name[i] == 'a' ? CAR(expect(value, KIND_PAIR)) : CDR(expect(value, KIND_PAIR));
    return value;
}

static Value set_car(Args a) {
    CAR(expect(a.at[0], KIND_PAIR)) = a.at[1];
    return UNSPECIFIED;
}

static Value set_cdr(Args a) {
    CDR(expect(a.at[0], KIND_PAIR)) = a.at[1];
    return UNSPECIFIED;
}

static Value list(Args a) {
    return list_from(a.at, (size_t)a.count);
}

static Value make_list(Args a) {
    Value items = NIL;
    for (size_t count = expect_count(a.at[0]); count > 0; count--)
        items = cons(optional(a, 1, UNSPECIFIED), items);
    return items;
}

static Value iota(Args a) {
    ListBuilder items = {NIL, NIL};
    Value add = builtin_named("+"), next = optional(a, 1, from_integer(0));
    for (size_t count = expect_count(a.at[0]); count > 0; count--) {
        list_add(&items, next);
        next = call2(add, next, optional(a, 2, from_integer(1)));
    }
    return items.head;
}

static Value is_list(Args a) {
    return from_bool(list_length(a.at[0]) >= 0);
}

static Value length(Args a) {
    return from_integer(list_length(expect_list(a.at[0])));
}

static Value append(Args a) {
    Value result = a.count ? a.at[a.count - 1] : NIL;
    for (int i = a.count - 2; i >= 0; i--)
        result = list_append(expect_list(a.at[i]), result);
    return result;
}

static Value reverse(Args a) {
    return list_reverse(expect_list(a.at[0]));
}

static Value list_copy(Args a) {
    ListBuilder copy = {NIL, NIL};
    Value rest = a.at[0];
    while (is_pair(rest))
        list_add(&copy, list_pop(&rest));
    return list_finish(&copy, rest);
}

enum { TAIL, REF, SET };

static Value at_index(Args a) {
    Value rest = a.at[0];
    size_t steps = expect_count(a.at[1]);
    for (; steps > 0 && is_pair(rest); steps--)
        rest = CDR(rest);
    if (steps > 0 || (a.variant != TAIL && !is_pair(rest)))
        fail("out of range:", a.at[1]);
    if (a.variant != SET)
        return a.variant == TAIL ? rest : CAR(rest);
    CAR(rest) = a.at[2];
    return UNSPECIFIED;
}

static bool is_sought(Args a, Value item) {
    if (a.count > 2)
        return call2(a.at[2], a.at[0], item) != FALSE;
    return (a.variant == BY_EQV ? eqv : equal)(a.at[0], item);
}

/* The search of a list that has ended without a find. */
static Value not_found(Args a) {
    expect_list(a.at[1]);
    return FALSE;
}

static Value member(Args a) {
    EACH(rest, a.at[1])
        if (is_sought(a, CAR(rest)))
            return rest;
    return not_found(a);
}

static Value assoc(Args a) {
    EACH(rest, a.at[1])
        if (is_sought(a, CAR(expect(CAR(rest), KIND_PAIR))))
            return CAR(rest);
    return not_found(a);
}

/* Takes the first item off each of the lists, or returns NONE once the shortest has ended. */
static Value next_row(Value *lists, int count) {
    Value row = NIL;
    for (int i = count - 1; i >= 0; i--) {
        if (lists[i] == NIL)
            return NONE;
        if (!is_pair(lists[i]))
            wrong_type("a list", lists[i]);
        row = cons(list_pop(&lists[i]), row);
    }
    return row;
}

/* The variant says whether to keep the results. */
static Value map(Args a) {
    ListBuilder results = {NIL, NIL};
    for (Value row; (row = next_row(a.at + 1, a.count - 1)) != NONE;) {
        Value result = apply(a.at[0], row);
        if (a.variant)
            list_add(&results, result);
    }
    return a.variant ? results.head : UNSPECIFIED;
}

static Value filter(Args a) {
    ListBuilder kept = {NIL, NIL};
    EACH(rest, expect_list(a.at[1]))
        if (call1(a.at[0], CAR(rest)) != FALSE)
            list_add(&kept, CAR(rest));
    return kept.head;
}

enum { FOLD, FOLD_LEFT, FOLD_RIGHT };

static Value fold(Args a) {
    Value total = a.at[1], items = expect_list(a.at[2]);
    EACH(rest, a.variant == FOLD_RIGHT ? list_reverse(items) : items)
        total = a.variant == FOLD_LEFT ? call2(a.at[0], total, CAR(rest))
                                       : call2(a.at[0], CAR(rest), total);
    return total;
}

/* The four selectors, such as cadar, that start with these letters and have two more. */
// clang-format off
#define PATHS(letters) \
    {"c" letters "aar", follow_path, 1, 1, 0}, \
    {"c" letters "adr", follow_path, 1, 1, 0}, \
    {"c" letters "dar", follow_path, 1, 1, 0}, \
    {"c" letters "ddr", follow_path, 1, 1, 0}
// clang-format on

void define_lists(void) {
    static const Builtin PROCEDURES[] = {
        {"pair?", is_kind, 1, 1, KIND_PAIR},
        {"cons", make_pair, 2, 2, 0},
        {"car", car, 1, 1, 0},
        {"cdr", cdr, 1, 1, 0},
        {"set-car!", set_car, 2, 2, 0},
        {"set-cdr!", set_cdr, 2, 2, 0},
        {"list", list, 0, ANY, 0},
        {"make-list", make_list, 1, 2, 0},
        {"iota", iota, 1, 3, 0},
        {"list?", is_list, 1, 1, 0},
        {"length", length, 1, 1, 0},
        {"append", append, 0, ANY, 0},
        {"reverse", reverse, 1, 1, 0},
        {"list-copy", list_copy, 1, 1, 0},
        {"list-tail", at_index, 2, 2, TAIL},
        {"list-ref", at_index, 2, 2, REF},
        {"list-set!", at_index, 3, 3, SET},
        {"memq", member, 2, 2, BY_EQV},
        {"memv", member, 2, 2, BY_EQV},
        {"member", member, 2, 3, BY_EQUAL},
        {"assq", assoc, 2, 2, BY_EQV},
        {"assv", assoc, 2, 2, BY_EQV},
        {"assoc", assoc, 2, 3, BY_EQUAL},
        {"map", map, 2, ANY, true},
        {"for-each", map, 2, ANY, false},
        {"filter", filter, 2, 2, 0},
        {"fold", fold, 3, 3, FOLD},
        {"fold-left", fold, 3, 3, FOLD_LEFT},
        {"fold-right", fold, 3, 3, FOLD_RIGHT},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));

    static const Builtin SELECTORS[] = {PATHS(""),   PATHS("a"),  PATHS("d"), PATHS("aa"),
                                        PATHS("ad"), PATHS("da"), PATHS("dd")};
    define_primitives(SELECTORS, COUNT(SELECTORS));
}
