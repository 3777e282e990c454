/* Reads data from text. What has been opened but not closed is a linked list, not C recursion, so
 * nesting is limited only by memory. */
#include "text.h"

#include <string.h>

typedef enum { IN_LIST, IN_VECTOR, IN_BYTEVECTOR, AFTER_QUOTE, IN_DATUM_COMMENT } Context;

/* A datum under construction. */
typedef struct Open {
    struct Open *outer;
    Context context;
    Char closer; /* 0 if it ends with its first datum */
    int line;
    ListBuilder items;
    enum { NO_DOT, AFTER_DOT, AFTER_TAIL } dot;
} Open;

typedef struct {
    Port *port;
    const char *path;
    Open *open;
} Reader;

static noreturn void bad_text(const Reader *in, int line, const char *message, Value irritant) {
    if (!in->path)
        raise_error(ERROR_READ, irritant, "read: syntax error on line %d: %s", line, message);
    state.location = (Location){in->path, line};
    raise_error(ERROR_READ, irritant, "syntax error: %s", message);
}

static noreturn void bad_here(const Reader *in, const char *message, Value irritant) {
    bad_text(in, in->port->line, message, irritant);
}

static bool accept(Reader *in, Char wanted) {
    if (port_peek(in->port) != wanted)
        return false;
    port_get(in->port);
    return true;
}

static void skip_line(Reader *in) {
    while (port_peek(in->port) != '\n' && port_peek(in->port) != EOF)
        port_get(in->port);
}

static void skip_spaces(Reader *in) {
    while (accept(in, ' ') || accept(in, '\t') || accept(in, '\r'))
        continue;
}

static void skip_block_comment(Reader *in) {
    int line = in->port->line;
    for (size_t depth = 1; depth > 0;) {
        Char next = port_get(in->port);
        if (next == EOF)
            bad_text(in, line, "this comment is never closed", NONE);
        if (next == '#' && accept(in, '|'))
            depth++;
        else if (next == '|' && accept(in, '#'))
            depth--;
    }
}

/* Reads up to a delimiter, and returns a string that begins with `first`. */
static Value read_word(Reader *in, Char first) {
    Port *word = open_memory("", 0, PORT_OUTPUT | PORT_TEXT);
    port_put(word, first);
    while (!is_delimiter(port_peek(in->port)))
        port_put(word, port_get(in->port));
    return port_contents(word);
}

/* Reads what follows a backslash. Returns EOF if it only joins two lines. */
static Char read_escape(Reader *in) {
    if (is_blank(port_peek(in->port))) {
        skip_spaces(in);
        if (!accept(in, '\n'))
            bad_here(in, "a backslash stands before a space", NONE);
        skip_spaces(in);
        return EOF;
    }
    Char letter = port_get(in->port), meant = unescape(letter);
    if (letter == 'x') {
        meant = char_named(string_to_c(read_word(in, letter), NULL));
        if (meant == EOF || !accept(in, ';'))
            bad_here(in, "expected a character code and ; after \\x", NONE);
    }
    if (meant == EOF && letter != EOF)
        bad_here(in, "unknown escape:", from_char(letter));
    return meant;
}

/* Reads a "string" or a |symbol|. */
static Value read_quoted(Reader *in, Char quote) {
    int line = in->port->line;
    Port *text = open_memory("", 0, PORT_OUTPUT | PORT_TEXT);
    for (Char next; (next = port_get(in->port)) != quote;) {
        if (next == EOF)
            bad_text(in, line,
                     quote == '"' ? "this string is never closed" : "this | is never closed", NONE);
        if (next == '\r' && accept(in, '\n'))
            next = '\n';
        if (next == '\\')
            next = read_escape(in);
        if (next != EOF)
            port_put(text, next);
    }
    return port_contents(text);
}

static Value read_character(Reader *in) {
    Char first = port_get(in->port);
    if (first == EOF)
        bad_here(in, "expected a character after #\\", NONE);
    if (is_delimiter(first) || is_delimiter(port_peek(in->port)))
        return from_char(first);
    Value name = read_word(in, first);
    Char named = char_named(string_to_c(name, NULL));
    if (named == EOF)
        bad_here(in, "unknown character name:", name);
    return from_char(named);
}

/* This and the functions below return NONE when what they read does not finish a datum. */
static Value begin(Reader *in, Context context, Char closer) {
    Open *open = allocate(sizeof *open);
    *open = (Open){in->open, context, closer, in->port->line, {NIL, NIL}, NO_DOT};
    in->open = open;
    return NONE;
}

static Value begin_quote(Reader *in, const char *name) {
    begin(in, AFTER_QUOTE, 0);
    list_add(&in->open->items, symbol_named(name));
    return NONE;
}

static Value end(Reader *in, Char closer) {
    const Open *open = in->open;
    if (!open || open->closer != closer || open->dot == AFTER_DOT)
        bad_here(in, closer == ')' ? "unexpected )" : "unexpected ]", NONE);
    in->open = open->outer;
    Value items = open->items.head;
    if (open->context != IN_LIST)
        return list_to_sequence(open->context == IN_VECTOR ? KIND_VECTOR : KIND_BYTEVECTOR, items);
    if (in->path && items != NIL && is(CAR(items), KIND_SYMBOL))
        table_set(state.lines, items, from_integer(open->line));
    return items;
}

static Value read_dot(Reader *in) {
    Open *open = in->open;
    if (!open || open->context != IN_LIST || open->items.head == NIL || open->dot != NO_DOT)
        bad_here(in, "unexpected dot", NONE);
    open->dot = AFTER_DOT;
    return NONE;
}

static Value read_atom(Reader *in, Char first) {
    Value word = read_word(in, first);
    const char *text = string_to_c(word, NULL);
    if (strcmp(text, ".") == 0)
        return read_dot(in);
    Value number = parse_number(text, 10);
    if (number == NONE)
        bad_here(in, "the integer does not fit in 63 bits:", word);
    if (number != FALSE)
        return number;
    if (first != '#')
        return intern(word);
    if (strcmp(text, "#t") == 0 || strcmp(text, "#true") == 0)
        return TRUE;
    if (strcmp(text, "#f") == 0 || strcmp(text, "#false") == 0)
        return FALSE;
    if (strcmp(text, "#u8") == 0 && accept(in, '('))
        return begin(in, IN_BYTEVECTOR, ')');
    bad_here(in, "unknown notation:", word);
}

static Value read_after_hash(Reader *in) {
    if (accept(in, '('))
        return begin(in, IN_VECTOR, ')');
    if (accept(in, ';'))
        return begin(in, IN_DATUM_COMMENT, 0);
    if (accept(in, '\\'))
        return read_character(in);
    if (accept(in, '|'))
        skip_block_comment(in);
    else if (in->port->line == 1 && accept(in, '!'))
        skip_line(in);
    else
        return read_atom(in, '#');
    return NONE;
}

static Value read_token(Reader *in) {
    Char first = port_get(in->port);
    switch (first) {
    case EOF:
        if (in->open)
            bad_text(in, in->open->line,
                     in->open->closer ? "this list is never closed" : "expected a datum", NONE);
        return END_OF_FILE;
    case '\0':
        bad_here(in, "unexpected null character", NONE);
    case '(':
        return begin(in, IN_LIST, ')');
    case '[':
        return begin(in, IN_LIST, ']');
    case ')':
    case ']':
        return end(in, first);
    case '\'':
        return begin_quote(in, "quote");
    case '`':
        return begin_quote(in, "quasiquote");
    case ',':
        return begin_quote(in, accept(in, '@') ? "unquote-splicing" : "unquote");
    case '"':
        return read_quoted(in, first);
    case '|':
        return intern(read_quoted(in, first));
    case '#':
        return read_after_hash(in);
    case ';':
        skip_line(in);
        return NONE;
    default:
        return is_blank(first) ? NONE : read_atom(in, first);
    }
}

/* Hands a finished datum to the innermost open one, which that may finish in turn. */
static Value deliver(Reader *in, Value datum) {
    Open *open = in->open;
    if (open->dot == AFTER_TAIL)
        bad_here(in, "only one datum may follow a dot", NONE);
    if (open->dot == AFTER_DOT) {
        list_finish(&open->items, datum);
        open->dot = AFTER_TAIL;
        return NONE;
    }
    if (open->context == IN_BYTEVECTOR &&
        !(is_integer(datum) && (uintptr_t)to_integer(datum) <= UINT8_MAX))
        bad_here(in, "not a byte:", datum);
    list_add(&open->items, datum);
    if (open->closer)
        return NONE;
    in->open = open->outer;
    return open->context == AFTER_QUOTE ? open->items.head : NONE;
}

Value read_datum(Port *port, const char *path) {
    Reader in = {port, path, NULL};
    if (path)
        state.lines = make_table(BY_EQV);
    Value datum = NONE;
    while (datum == NONE) {
        if (path && !in.open)
            state.location = (Location){path, port->line};
        datum = read_token(&in);
        while (datum != NONE && in.open)
            datum = deliver(&in, datum);
    }
    return datum;
}
