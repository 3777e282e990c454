/* Characters, symbols, and what strings have beyond other sequences. */
#include "text.h"

#include <wctype.h>

/* Added to a comparison, it makes it ignore case. */
enum { FOLDED = 8 };

static wint_t char_at(Args a, int index) {
    return (wint_t)to_char(expect(a.at[index], KIND_CHAR));
}

static wint_t folded(Args a, wint_t character) {
    return a.variant & FOLDED ? towlower(character) : character;
}

static int order_chars(Args a, int i) {
    return ORDER(folded(a, char_at(a, i - 1)), folded(a, char_at(a, i)));
}

static int order_strings(Args a, int i) {
    const String *left = AS(String, expect(a.at[i - 1], KIND_STRING));
    const String *right = AS(String, expect(a.at[i], KIND_STRING));
    for (size_t at = 0; at < left->length && at < right->length; at++) {
        wint_t x = folded(a, (wint_t)left->chars[at]), y = folded(a, (wint_t)right->chars[at]);
        if (x != y)
            return ORDER(x, y);
    }
    return ORDER(left->length, right->length);
}

static Value compare_all(Args a, int (*order)(Args, int)) {
    for (int i = 1; i < a.count; i++)
        if (!(order(a, i) & a.variant))
            return FALSE;
    return TRUE;
}

static Value compare_chars(Args a) {
    return compare_all(a, order_chars);
}

static Value compare_strings(Args a) {
    return compare_all(a, order_strings);
}

enum { ALPHABETIC, NUMERIC, WHITESPACE, UPPER, LOWER };

static Value is_in_class(Args a) {
    static int (*const CLASSES[])(wint_t) = {iswalpha, iswdigit, iswspace, iswupper, iswlower};
    return from_bool(CLASSES[a.variant](char_at(a, 0)));
}

static Char in_case(Args a, wint_t character) {
    return (Char)(a.variant == UPPER ? towupper(character) : towlower(character));
}

static Value change_char_case(Args a) {
    return from_char(in_case(a, char_at(a, 0)));
}

static Value copy_string(Value string) {
    return call1(builtin_named("string-copy"), expect(string, KIND_STRING));
}

static Value change_string_case(Args a) {
    String *string = AS(String, copy_string(a.at[0]));
    for (size_t i = 0; i < string->length; i++)
        string->chars[i] = in_case(a, (wint_t)string->chars[i]);
    return (Value)string;
}

static Value digit_value(Args a) {
    return iswdigit(char_at(a, 0)) ? from_integer(char_at(a, 0) - '0') : FALSE;
}

static Value char_to_integer(Args a) {
    return from_integer(char_at(a, 0));
}

static Value integer_to_char(Args a) {
    intptr_t code = to_integer(expect(a.at[0], KIND_INTEGER));
    if (!is_scalar(code))
        fail("no character has the code", a.at[0]);
    return from_char((Char)code);
}

static Value string_to_symbol(Args a) {
    return intern(copy_string(a.at[0]));
}

static Value symbol_to_string(Args a) {
    return copy_string(AS(Symbol, expect(a.at[0], KIND_SYMBOL))->name);
}

static Value gensym(Args a) {
    return fresh_symbol(a.count > 0 && is(a.at[0], KIND_STRING) ? copy_string(a.at[0])
                                                                : string_from_c("g"));
}

static Value string_to_utf8(Args a) {
    Range range = optional_range(a, 1, expect(a.at[0], KIND_STRING));
    Port *port = open_memory("", 0, PORT_OUTPUT | PORT_TEXT);
    for (size_t i = range.start; i < range.end; i++)
        port_put(port, AS(String, a.at[0])->chars[i]);
    port->flags = PORT_OUTPUT | PORT_BINARY;
    return port_contents(port);
}

static Value utf8_to_string(Args a) {
    Range range = optional_range(a, 1, expect(a.at[0], KIND_BYTEVECTOR));
    return decode_utf8(AS(Bytevector, a.at[0])->bytes + range.start, range.end - range.start);
}

// clang-format off
#define COMPARISONS(prefix, function, flags) \
    {prefix "=?", function, 2, ANY, flags | SAME}, \
    {prefix "<?", function, 2, ANY, flags | LESS}, \
    {prefix ">?", function, 2, ANY, flags | GREATER}, \
    {prefix "<=?", function, 2, ANY, flags | LESS | SAME}, \
    {prefix ">=?", function, 2, ANY, flags | GREATER | SAME}
// clang-format on

void define_text(void) {
    static const Builtin PROCEDURES[] = {
        {"char?", is_kind, 1, 1, KIND_CHAR},
        COMPARISONS("char", compare_chars, 0),
        COMPARISONS("char-ci", compare_chars, FOLDED),
        {"char-alphabetic?", is_in_class, 1, 1, ALPHABETIC},
        {"char-numeric?", is_in_class, 1, 1, NUMERIC},
        {"char-whitespace?", is_in_class, 1, 1, WHITESPACE},
        {"char-upper-case?", is_in_class, 1, 1, UPPER},
        {"char-lower-case?", is_in_class, 1, 1, LOWER},
        {"char-upcase", change_char_case, 1, 1, UPPER},
        {"char-downcase", change_char_case, 1, 1, LOWER},
        {"char-foldcase", change_char_case, 1, 1, LOWER},
        {"digit-value", digit_value, 1, 1, 0},
        {"char->integer", char_to_integer, 1, 1, 0},
        {"integer->char", integer_to_char, 1, 1, 0},

        COMPARISONS("string", compare_strings, 0),
        COMPARISONS("string-ci", compare_strings, FOLDED),
        {"string-upcase", change_string_case, 1, 1, UPPER},
        {"string-downcase", change_string_case, 1, 1, LOWER},
        {"string-foldcase", change_string_case, 1, 1, LOWER},
        {"string->utf8", string_to_utf8, 1, 3, 0},
        {"utf8->string", utf8_to_string, 1, 3, 0},

        {"symbol?", is_kind, 1, 1, KIND_SYMBOL},
        {"string->symbol", string_to_symbol, 1, 1, 0},
        {"symbol->string", symbol_to_string, 1, 1, 0},
        {"gensym", gensym, 0, 1, 0},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
