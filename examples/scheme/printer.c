/* Writes values as text, at any depth. Cycles get datum labels, as in #0=(a . #0#). */
#include "syntax.h"
#include "text.h"

#include <string.h>
#include <wctype.h>

typedef struct {
    Port *port;
    Style style;
    Table *cycles; /* TRUE for an object that needs a label, and then its number */
    intptr_t labels;
} Printer;

static void print_number(Port *port, Value number, int radix) {
    char text[NUMBER_TEXT_SIZE];
    format_number(text, number, radix);
    port_print(port, text);
}

static void print_string(Port *port, const String *string) {
    for (size_t i = 0; i < string->length; i++)
        port_put(port, string->chars[i]);
}

static void write_quoted(Port *port, const String *string, Char quote) {
    port_put(port, quote);
    for (size_t i = 0; i < string->length; i++) {
        Char next = string->chars[i];
        Char letter = next == quote || next == '\\' ? next : escape_letter(next);
        if (letter) {
            port_put(port, '\\');
            port_put(port, letter);
        } else if (iswcntrl((wint_t)next)) {
            port_print(port, "\\x");
            print_number(port, from_integer(next), 16);
            port_put(port, ';');
        } else {
            port_put(port, next);
        }
    }
    port_put(port, quote);
}

/* Whether the name would read back as something else without |bars|. */
static bool needs_bars(const String *name) {
    for (size_t i = 0; i < name->length; i++)
        if (is_delimiter(name->chars[i]))
            return true;
    const char *text = string_to_c((Value)name, NULL);
    return !*text || strchr("#'`,", *text) || strcmp(text, ".") == 0 ||
           parse_number(text, 10) != FALSE;
}

static void write_char(Port *port, Char character) {
    port_print(port, "#\\");
    if (name_of_char(character)) {
        port_print(port, name_of_char(character));
    } else if (iswcntrl((wint_t)character)) {
        port_put(port, 'x');
        print_number(port, from_integer(character), 16);
    } else {
        port_put(port, character);
    }
}

/* Prints #<what name>. The name is a symbol, a string or NONE. */
static void print_opaque(Port *port, const char *what, Value name) {
    port_print(port, "#<");
    port_print(port, what);
    if (name != NONE) {
        port_put(port, ' ');
        print(port, name, WRITE);
    }
    port_put(port, '>');
}

static const char *constant_text(Value constant) {
    switch (constant) {
    case FALSE:
        return "#f";
    case TRUE:
        return "#t";
    case NIL:
        return "()";
    case END_OF_FILE:
        return "#<eof>";
    default:
        return "#<unspecified>";
    }
}

static void print_atom(Port *port, Value value, Style style) {
    switch (kind_of(value)) {
    case KIND_INTEGER:
    case KIND_REAL:
        print_number(port, value, 10);
        break;
    case KIND_CONSTANT:
        port_print(port, constant_text(value));
        break;
    case KIND_CHAR:
        (style == WRITE ? write_char : port_put)(port, to_char(value));
        break;
    case KIND_STRING:
        if (style == WRITE)
            write_quoted(port, AS(String, value), '"');
        else
            print_string(port, AS(String, value));
        break;
    case KIND_SYMBOL: {
        const String *name = AS(String, AS(Symbol, value)->name);
        if (style == WRITE && needs_bars(name))
            write_quoted(port, name, '|');
        else
            print_string(port, name);
        break;
    }
    case KIND_BYTEVECTOR:
        port_print(port, "#u8");
        print(port, sequence_to_list(value), style);
        break;
    case KIND_KEYWORD:
        port_print(port, AS(Keyword, value)->syntax->name);
        break;
    case KIND_PRIMITIVE:
    case KIND_CLOSURE:
        print_opaque(port, "procedure", procedure_name(value));
        break;
    case KIND_RECORD:
        print_opaque(port, "record", AS(Box, AS(Record, value)->type)->content);
        break;
    case KIND_ERROR:
        print_opaque(port, "error", AS(Error, value)->message);
        break;
    default:
        /* The name of the kind, less its article. */
        print_opaque(port, strchr(kind_name(kind_of(value)), ' ') + 1, NONE);
    }
}

static Value label_of(const Printer *out, Value value) {
    return out->cycles ? table_get(out->cycles, value) : NONE;
}

/* Prints an atom, or the opening of a list or vector. In that case it returns the items, which are
 * still to print, and otherwise NONE. */
static Value print_start(Printer *out, Value value) {
    Value label = label_of(out, value);
    if (label != NONE) {
        bool is_first = label == TRUE;
        if (is_first)
            table_set(out->cycles, value, label = from_integer(out->labels++));
        port_put(out->port, '#');
        print_number(out->port, label, 10);
        port_put(out->port, is_first ? '=' : '#');
        if (!is_first)
            return NONE;
    }
    if (!is_pair(value) && !is(value, KIND_VECTOR)) {
        print_atom(out->port, value, out->style);
        return NONE;
    }
    port_print(out->port, is_pair(value) ? "(" : "#(");
    return is_pair(value) ? value : sequence_to_list(value);
}

void print(Port *port, Value value, Style style) {
    Printer out = {port, style, find_cycles(value), 0};
    Value tails = NIL; /* what is left of each open list, innermost first */
    for (;;) {
        Value items = print_start(&out, value);
        if (is_pair(items)) {
            tails = cons(CDR(items), tails);
            value = CAR(items);
            continue;
        }
        if (items == NIL)
            port_put(port, ')');
        for (; tails != NIL && CAR(tails) == NIL; tails = CDR(tails))
            port_put(port, ')');
        if (tails == NIL)
            return;

        Value tail = CAR(tails);
        bool goes_on = is_pair(tail) && label_of(&out, tail) == NONE;
        port_print(port, goes_on ? " " : " . ");
        value = goes_on ? CAR(tail) : tail;
        CAR(tails) = goes_on ? CDR(tail) : NIL;
    }
}
