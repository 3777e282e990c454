/* The procedures that strings, vectors and bytevectors have in common. The variant is the kind. */
#include "runtime.h"

/* The optional start and end at this index of the arguments. */
Range optional_range(Args a, int index, Value sequence) {
    size_t length = sequence_length(sequence);
    size_t end = index + 1 < a.count ? expect_below(a.at[index + 1], length + 1) : length;
    return (Range){index < a.count ? expect_below(a.at[index], end + 1) : 0, end};
}

static Value sequence_at(Args a, int index) {
    return expect(a.at[index], (Kind)a.variant);
}

/* Copies in the direction that is right even if both are one sequence. */
static void copy_items(Value to, size_t at, Value from, Range range) {
    size_t count = range.end - range.start;
    for (size_t done = 0; done < count; done++) {
        size_t i = at > range.start ? count - 1 - done : done;
        sequence_set(to, at + i, sequence_ref(from, range.start + i));
    }
}

static Value fill_items(Value sequence, Value item, Range range) {
    for (size_t i = range.start; i < range.end; i++)
        sequence_set(sequence, i, item);
    return sequence;
}

static Value make(Args a) {
    size_t length = expect_count(a.at[0]);
    Value item = optional(a, 1, a.variant == KIND_STRING ? from_char(' ') : from_integer(0));
    return fill_items(make_sequence((Kind)a.variant, length), item, (Range){0, length});
}

static Value from_arguments(Args a) {
    Value sequence = make_sequence((Kind)a.variant, (size_t)a.count);
    for (int i = 0; i < a.count; i++)
        sequence_set(sequence, (size_t)i, a.at[i]);
    return sequence;
}

static Value length(Args a) {
    return from_integer((intptr_t)sequence_length(sequence_at(a, 0)));
}

static Value ref(Args a) {
    return sequence_ref(a.at[0], expect_below(a.at[1], sequence_length(sequence_at(a, 0))));
}

static Value set(Args a) {
    sequence_set(a.at[0], expect_below(a.at[1], sequence_length(sequence_at(a, 0))), a.at[2]);
    return UNSPECIFIED;
}

static Value copy_as(Kind kind, Args a) {
    Range range = optional_range(a, 1, sequence_at(a, 0));
    Value result = make_sequence(kind, range.end - range.start);
    copy_items(result, 0, a.at[0], range);
    return result;
}

static Value copy(Args a) {
    return copy_as((Kind)a.variant, a);
}

/* From a string to a vector, or back. */
static Value convert(Args a) {
    return copy_as(a.variant == KIND_STRING ? KIND_VECTOR : KIND_STRING, a);
}

static Value copy_into(Args a) {
    size_t room = sequence_length(sequence_at(a, 0)), at = expect_below(a.at[1], room + 1);
    Range range = optional_range(a, 3, sequence_at(a, 2));
    if (range.end - range.start > room - at)
        fail("the items do not fit at index", a.at[1]);
    copy_items(a.at[0], at, a.at[2], range);
    return UNSPECIFIED;
}

static Value fill(Args a) {
    fill_items(a.at[0], a.at[1], optional_range(a, 2, sequence_at(a, 0)));
    return UNSPECIFIED;
}

static Value append(Args a) {
    size_t total = 0, at = 0;
    for (int i = 0; i < a.count; i++)
        total += sequence_length(sequence_at(a, i));
    Value result = make_sequence((Kind)a.variant, total);
    for (int i = 0; i < a.count; at += sequence_length(a.at[i++]))
        copy_items(result, at, a.at[i], (Range){0, sequence_length(a.at[i])});
    return result;
}

static Value to_list(Args a) {
    Range range = optional_range(a, 1, sequence_at(a, 0));
    Value list = NIL;
    while (range.end > range.start)
        list = cons(sequence_ref(a.at[0], --range.end), list);
    return list;
}

static Value from_list(Args a) {
    return list_to_sequence((Kind)a.variant, a.at[0]);
}

/* Calls the list procedure of this name on the items of the sequences. */
static Value as_lists(const char *name, Args a) {
    Value lists = NIL;
    for (int i = a.count - 1; i > 0; i--)
        lists = cons(sequence_to_list(sequence_at(a, i)), lists);
    return apply(builtin_named(name), cons(a.at[0], lists));
}

static Value map(Args a) {
    return list_to_sequence((Kind)a.variant, as_lists("map", a));
}

static Value for_each(Args a) {
    return as_lists("for-each", a);
}

// clang-format off
#define COMMON_PROCEDURES(type, kind) \
    {type "?", is_kind, 1, 1, kind}, \
    {"make-" type, make, 1, 2, kind}, \
    {type, from_arguments, 0, ANY, kind}, \
    {type "-length", length, 1, 1, kind}, \
    {type "-copy", copy, 1, 3, kind}, \
    {type "-copy!", copy_into, 3, 5, kind}, \
    {type "-fill!", fill, 2, 4, kind}, \
    {type "-append", append, 0, ANY, kind}
// clang-format on

void define_sequences(void) {
    static const Builtin PROCEDURES[] = {
        COMMON_PROCEDURES("string", KIND_STRING),
        {"string-ref", ref, 2, 2, KIND_STRING},
        {"string-set!", set, 3, 3, KIND_STRING},
        {"substring", copy, 2, 3, KIND_STRING},
        {"string->list", to_list, 1, 3, KIND_STRING},
        {"list->string", from_list, 1, 1, KIND_STRING},
        {"string->vector", convert, 1, 3, KIND_STRING},
        {"string-map", map, 2, ANY, KIND_STRING},
        {"string-for-each", for_each, 2, ANY, KIND_STRING},

        COMMON_PROCEDURES("vector", KIND_VECTOR),
        {"vector-ref", ref, 2, 2, KIND_VECTOR},
        {"vector-set!", set, 3, 3, KIND_VECTOR},
        {"vector->list", to_list, 1, 3, KIND_VECTOR},
        {"list->vector", from_list, 1, 1, KIND_VECTOR},
        {"vector->string", convert, 1, 3, KIND_VECTOR},
        {"vector-map", map, 2, ANY, KIND_VECTOR},
        {"vector-for-each", for_each, 2, ANY, KIND_VECTOR},

        COMMON_PROCEDURES("bytevector", KIND_BYTEVECTOR),
        {"bytevector-u8-ref", ref, 2, 2, KIND_BYTEVECTOR},
        {"bytevector-u8-set!", set, 3, 3, KIND_BYTEVECTOR},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
