/* Walks over pairs and vectors that may be deep or circular.
 *
 * What remains to be seen is kept in a list, not on the C stack. Remembering every object seen is
 * dear, so a walk starts to do that only once it notices a repeat. */
#include "runtime.h"

#include <string.h>

/* Brent's cycle test: a walk that never ends comes back to the step saved at some power of two. */
typedef struct {
    size_t steps;
    Value a, b;
} RepeatWatch;

static bool repeats(RepeatWatch *watch, Value a, Value b) {
    if (a == watch->a && b == watch->b)
        return true;
    watch->steps++;
    if ((watch->steps & (watch->steps - 1)) == 0)
        *watch = (RepeatWatch){watch->steps, a, b};
    return false;
}

static bool has_children(Value value) {
    return is_pair(value) || is(value, KIND_VECTOR);
}

static Value push_children(Value parent, Value pending) {
    if (is_pair(parent))
        return cons(CAR(parent), cons(CDR(parent), pending));
    for (size_t i = sequence_length(parent); i > 0; i--)
        pending = cons(sequence_ref(parent, i - 1), pending);
    return pending;
}

bool eqv(Value a, Value b) {
    return a == b || (is(a, KIND_REAL) && is(b, KIND_REAL) &&
                      memcmp(&AS(Real, a)->value, &AS(Real, b)->value, sizeof(double)) == 0);
}

/* Compares all but the children. */
static bool alike(Value a, Value b) {
    if (kind_of(a) != kind_of(b))
        return false;
    switch (kind_of(a)) {
    case KIND_PAIR:
        return true;
    case KIND_VECTOR:
        return sequence_length(a) == sequence_length(b);
    case KIND_STRING:
        return sequence_length(a) == sequence_length(b) &&
               !memcmp(AS(String, a)->chars, AS(String, b)->chars,
                       sequence_length(a) * sizeof(Char));
    case KIND_BYTEVECTOR:
        return sequence_length(a) == sequence_length(b) &&
               !memcmp(AS(Bytevector, a)->bytes, AS(Bytevector, b)->bytes, sequence_length(a));
    default:
        return eqv(a, b);
    }
}

/* Notes that `a` is being compared with `b`, and tells whether that had happened before. */
static bool met_before(Table *partners, Value a, Value b) {
    Value known = table_get(partners, a);
    EACH(rest, known)
        if (CAR(rest) == b)
            return true;
    table_set(partners, a, cons(b, known == NONE ? NIL : known));
    return false;
}

bool equal(Value a, Value b) {
    RepeatWatch watch = {0};
    Table *partners = NULL;
    for (Value left = NIL, right = NIL;; a = list_pop(&left), b = list_pop(&right)) {
        if (!alike(a, b))
            return false;
        if (a != b && has_children(a)) {
            if (!partners && repeats(&watch, a, b))
                partners = make_table(BY_EQV);
            if (!partners || !met_before(partners, a, b)) {
                left = push_children(a, left);
                right = push_children(b, right);
            }
        }
        if (left == NIL)
            return true;
    }
}

typedef enum { NOT_FOUND, FOUND, SHARED } Findings;

/* Looks for a wanted atom, and notes in passing whether the walk may have met a cycle. */
static Findings search(Value value, bool (*wanted)(Value)) {
    RepeatWatch watch = {0};
    Table *seen = NULL;
    for (Value pending = NIL;; value = list_pop(&pending)) {
        if (has_children(value)) {
            if (!seen && repeats(&watch, value, NONE))
                seen = make_table(BY_EQV);
            if (!seen || !met_before(seen, value, NIL))
                pending = push_children(value, pending);
        } else if (wanted && wanted(value)) {
            return FOUND;
        }
        if (pending == NIL)
            return seen ? SHARED : NOT_FOUND;
    }
}

bool contains(Value value, bool (*wanted)(Value)) {
    return search(value, wanted) == FOUND;
}

/* Returns NULL, or a table whose keys are enough objects to cut every cycle. */
Table *find_cycles(Value value) {
    if (search(value, NULL) != SHARED)
        return NULL;
    Table *cycles = make_table(BY_EQV), *on_path = make_table(BY_EQV);
    /* In `pending`, NONE says that the walk is leaving the object that comes next. */
    for (Value pending = cons(value, NIL); pending != NIL;) {
        value = list_pop(&pending);
        if (value == NONE) {
            table_set(on_path, list_pop(&pending), FALSE);
        } else if (table_get(on_path, value) == TRUE) {
            table_set(cycles, value, TRUE);
        } else if (has_children(value) && table_get(on_path, value) == NONE) {
            table_set(on_path, value, TRUE);
            pending = push_children(value, cons(NONE, cons(value, pending)));
        }
    }
    return cycles;
}
