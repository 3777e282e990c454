/* Strings, vectors and bytevectors differ only in what an item may be, so one set of operations
 * serves all three. Callers check indices. */
#include "runtime.h"

#include "gc.h"

/* The caller sets every item. */
Value make_sequence(Kind kind, size_t length) {
    if (kind == KIND_VECTOR)
        return (Value)new_buffer_owner(kind, length);
    if (length > INTEGER_MAX / sizeof(Char))
        out_of_memory();
    if (kind == KIND_STRING) {
        String *string = allocated(gc_malloc_atomic(sizeof *string + length * sizeof(Char)));
        *string = (String){kind, length};
        return (Value)string;
    }
    Bytevector *bytevector = allocated(gc_malloc_atomic(sizeof *bytevector + length));
    *bytevector = (Bytevector){kind, length};
    return (Value)bytevector;
}

size_t sequence_length(Value sequence) {
    switch (kind_of(sequence)) {
    case KIND_STRING:
        return AS(String, sequence)->length;
    case KIND_BYTEVECTOR:
        return AS(Bytevector, sequence)->length;
    default:
        return AS(Vector, sequence)->buffer->count;
    }
}

Value sequence_ref(Value sequence, size_t index) {
    switch (kind_of(sequence)) {
    case KIND_STRING:
        return from_char(AS(String, sequence)->chars[index]);
    case KIND_BYTEVECTOR:
        return from_integer(AS(Bytevector, sequence)->bytes[index]);
    default:
        return AS(Vector, sequence)->buffer->items[index];
    }
}

void sequence_set(Value sequence, size_t index, Value item) {
    switch (kind_of(sequence)) {
    case KIND_STRING:
        AS(String, sequence)->chars[index] = to_char(expect(item, KIND_CHAR));
        break;
    case KIND_BYTEVECTOR:
        AS(Bytevector, sequence)->bytes[index] = (uint8_t)expect_below(item, UINT8_MAX + 1);
        break;
    default:
        AS(Vector, sequence)->buffer->items[index] = item;
    }
}

Value sequence_to_list(Value sequence) {
    Value list = NIL;
    for (size_t i = sequence_length(sequence); i > 0; i--)
        list = cons(sequence_ref(sequence, i - 1), list);
    return list;
}

Value list_to_sequence(Kind kind, Value list) {
    Value sequence = make_sequence(kind, (size_t)list_length(expect_list(list)));
    for (size_t i = 0; list != NIL; i++)
        sequence_set(sequence, i, list_pop(&list));
    return sequence;
}
