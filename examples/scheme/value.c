/* Making values, and the list operations that the rest of the interpreter is written with.
 *
 * No temporary is protected, here or anywhere: the collector finds them on the C stack. */
#include "runtime.h"

#include "gc.h"

void *allocated(void *object) {
    if (!object)
        out_of_memory();
    return object;
}

void *allocate(size_t size) {
    return allocated(gc_malloc(size));
}

void *new_object(Kind kind, size_t size) {
    Kind *object = allocate(size);
    *object = kind;
    return object;
}

Value cons(Value car, Value cdr) {
    Pair *pair = allocate(sizeof *pair);
    *pair = (Pair){car, cdr};
    return (Value)pair + TAG_PAIR;
}

Value make_real(double value) {
    Real *real = allocated(gc_malloc_atomic(sizeof *real));
    *real = (Real){KIND_REAL, value};
    return (Value)real;
}

Value make_box(Kind kind, Value content) {
    Box *box = new_object(kind, sizeof *box);
    box->content = content;
    return (Value)box;
}

const char *kind_name(Kind kind) {
    static const char *const NAMES[] = {
        [KIND_INTEGER] = "an exact integer",
        [KIND_REAL] = "an inexact number",
        [KIND_CHAR] = "a character",
        [KIND_CONSTANT] = "a constant",
        [KIND_PAIR] = "a pair",
        [KIND_SYMBOL] = "a symbol",
        [KIND_STRING] = "a string",
        [KIND_VECTOR] = "a vector",
        [KIND_BYTEVECTOR] = "a bytevector",
        [KIND_TABLE] = "a hash table",
        [KIND_RECORD] = "a record",
        [KIND_RECORD_TYPE] = "a record type",
        [KIND_VALUES] = "multiple values",
        [KIND_PROMISE] = "a promise",
        [KIND_ERROR] = "an error object",
        [KIND_PORT] = "a port",
        [KIND_PRIMITIVE] = "a procedure",
        [KIND_CLOSURE] = "a procedure",
        [KIND_KEYWORD] = "a keyword",
        [KIND_TAIL_CALL] = "a tail call",
    };
    return NAMES[kind];
}

intptr_t list_length(Value list) {
    intptr_t length = 0;
    /* On a circular list the full-speed walk laps the half-speed one. */
    for (Value slow = list; is_pair(list);) {
        list = CDR(list);
        if (++length % 2 == 0)
            slow = CDR(slow);
        if (list == slow)
            return -1;
    }
    return list == NIL ? length : -1;
}

Value list_from(const Value *items, size_t count) {
    Value list = NIL;
    while (count > 0)
        list = cons(items[--count], list);
    return list;
}

void list_add(ListBuilder *list, Value item) {
    Value pair = cons(item, NIL);
    list_finish(list, pair);
    list->last = pair;
}

Value list_finish(ListBuilder *list, Value tail) {
    if (list->last == NIL)
        list->head = tail;
    else
        CDR(list->last) = tail;
    return list->head;
}

Value list_append(Value front, Value back) {
    ListBuilder copy = {NIL, NIL};
    EACH(rest, front)
        list_add(&copy, CAR(rest));
    return list_finish(&copy, back);
}

Value list_reverse(Value list) {
    Value reversed = NIL;
    EACH(rest, list)
        reversed = cons(CAR(rest), reversed);
    return reversed;
}

Value list_pop(Value *list) {
    Value first = CAR(*list);
    *list = CDR(*list);
    return first;
}

Value assq(Value key, Value alist) {
    EACH(rest, alist)
        if (CAR(CAR(rest)) == key)
            return CAR(rest);
    return FALSE;
}
