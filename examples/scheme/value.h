/* How Scheme values are represented.
 *
 * A value is one word, and its low bits say what it is. Integers, characters and constants fit in
 * the word. A pair is the address of two words plus a tag; that still points into the pair, which
 * is all that the collector asks. Anything else is the address of an object that starts with its
 * Kind. */
#ifndef SCHEME_VALUE_H
#define SCHEME_VALUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef uintptr_t Value;
typedef int32_t Char;

enum { TAG_OBJECT = 0, TAG_INTEGER = 1, TAG_PAIR = 2, TAG_CHAR = 4, TAG_CONSTANT = 6 };
enum { TAG_BITS = 3, TAG_MASK = 7 };

#define CONSTANT(index) ((Value)(index) << TAG_BITS | TAG_CONSTANT)
#define FALSE CONSTANT(0)
#define TRUE CONSTANT(1)
#define NIL CONSTANT(2)
#define END_OF_FILE CONSTANT(3)
#define UNSPECIFIED CONSTANT(4)

/* No value at all. Fresh memory is full of it, so new variables start out unassigned. */
#define NONE ((Value)0)

#define INTEGER_MAX (INTPTR_MAX >> 1)
#define INTEGER_MIN (INTPTR_MIN >> 1)

typedef enum {
    KIND_INTEGER,
    KIND_REAL,
    KIND_CHAR,
    KIND_CONSTANT,
    KIND_PAIR,
    KIND_SYMBOL,
    KIND_STRING,
    KIND_VECTOR,
    KIND_BYTEVECTOR,
    KIND_TABLE,
    KIND_RECORD,
    KIND_RECORD_TYPE,
    KIND_VALUES,
    KIND_PROMISE,
    KIND_ERROR,
    KIND_PORT,
    KIND_PRIMITIVE,
    KIND_CLOSURE,
    KIND_KEYWORD,
    KIND_TAIL_CALL,
} Kind;

typedef struct {
    Value car, cdr;
} Pair;

typedef struct {
    Kind kind;
    double value;
} Real;

typedef struct {
    Kind kind;
    size_t length;
    Char chars[];
} String;

typedef struct {
    Kind kind;
    size_t length;
    uint8_t bytes[];
} Bytevector;

/* A symbol with an `original` is an alias: a macro's private copy of an identifier in its template,
 * which by default means what the original means in `scope`. */
typedef struct {
    Kind kind;
    Value name;
    Value original;
    struct Scope *scope;
} Symbol;

/* A record type (its name), multiple values (their list) or a promise. */
typedef struct {
    Kind kind;
    Value content;
} Box;

typedef struct {
    Kind kind;
    Value type;
    size_t count;
    Value fields[];
} Record;

typedef enum { ERROR_GENERAL, ERROR_READ, ERROR_FILE } ErrorCause;

typedef struct {
    Kind kind;
    ErrorCause cause;
    Value message, irritants;
} Error;

/* Values in memory from malloc. */
typedef struct {
    size_t count;
    Value items[];
} Buffer;

/* A vector, and the start of a hash table: an object that owns a buffer. */
typedef struct {
    Kind kind;
    Buffer *buffer;
} Vector;

typedef enum { BY_EQV, BY_EQUAL } Equivalence;

typedef struct {
    Vector slots;
    Equivalence equivalence;
    size_t count;
} Table;

#define AS(Type, value) ((Type *)(value))

static inline Kind kind_of(Value value) {
    switch (value & TAG_MASK) {
    case TAG_OBJECT:
        return *AS(Kind, value);
    case TAG_PAIR:
        return KIND_PAIR;
    case TAG_CHAR:
        return KIND_CHAR;
    case TAG_CONSTANT:
        return KIND_CONSTANT;
    default:
        return KIND_INTEGER;
    }
}

static inline bool is(Value value, Kind kind) {
    return kind_of(value) == kind;
}

static inline bool is_pair(Value value) {
    return (value & TAG_MASK) == TAG_PAIR;
}

static inline bool is_integer(Value value) {
    return value & TAG_INTEGER;
}

static inline Value from_bool(bool truth) {
    return truth ? TRUE : FALSE;
}

static inline Value from_integer(intptr_t integer) {
    return (Value)integer << 1 | TAG_INTEGER;
}

static inline intptr_t to_integer(Value value) {
    return (intptr_t)value >> 1;
}

static inline Value from_char(Char character) {
    return (Value)character << TAG_BITS | TAG_CHAR;
}

static inline Char to_char(Value value) {
    return (Char)(value >> TAG_BITS);
}

/* These do not check their argument. They can be assigned to. */
#define CAR(pair) (AS(Pair, (pair)-TAG_PAIR)->car)
#define CDR(pair) (AS(Pair, (pair)-TAG_PAIR)->cdr)
#define CADR(pair) CAR(CDR(pair))
#define CDDR(pair) CDR(CDR(pair))
#define CADDR(pair) CAR(CDDR(pair))

#define EACH(rest, list) for (Value rest = (list); is_pair(rest); rest = CDR(rest))

/* Builds a list from front to back. Start with {NIL, NIL}. */
typedef struct {
    Value head, last;
} ListBuilder;

/* value.c: allocation, which raises "out of memory" where the collector gives NULL. */
void *allocated(void *object);
void *allocate(size_t size);
void *new_object(Kind kind, size_t size);
Value cons(Value car, Value cdr);
Value make_real(double value);
Value make_box(Kind kind, Value content);
const char *kind_name(Kind kind);

/* value.c: lists. The length is -1 for anything but a proper list. */
intptr_t list_length(Value list);
Value list_from(const Value *items, size_t count);
void list_add(ListBuilder *list, Value item);
Value list_finish(ListBuilder *list, Value tail);
Value list_append(Value front, Value back);
Value list_reverse(Value list);
Value list_pop(Value *list);
Value assq(Value key, Value alist);

/* sequence.c: strings, vectors and bytevectors, treated alike. */
Value make_sequence(Kind kind, size_t length);
size_t sequence_length(Value sequence);
Value sequence_ref(Value sequence, size_t index);
void sequence_set(Value sequence, size_t index, Value item);
Value sequence_to_list(Value sequence);
Value list_to_sequence(Kind kind, Value list);

/* buffer.c */
void buffers_start(void);
Vector *new_buffer_owner(Kind kind, size_t count);
void resize_buffer(Vector *owner, size_t count, void (*move)(Vector *, const Buffer *, Buffer *));

/* table.c. A missing key gives NONE. */
Table *make_table(Equivalence equivalence);
Value table_get(Table *table, Value key);
void table_set(Table *table, Value key, Value value);
void table_delete(Table *table, Value key);
Value table_to_alist(Table *table);

/* graph.c: walks that no depth and no cycle can upset. */
bool eqv(Value a, Value b);
bool equal(Value a, Value b);
bool contains(Value value, bool (*wanted)(Value));
Table *find_cycles(Value value);

#endif
