/* Ports, and the written form of values. */
#ifndef SCHEME_TEXT_H
#define SCHEME_TEXT_H

#include "runtime.h"

#include <stdio.h>

enum { CHAR_LIMIT = 0x110000, BYTE_ORDER_MARK = 0xFEFF };
enum { PORT_INPUT = 1, PORT_OUTPUT = 2, PORT_TEXT = 4, PORT_BINARY = 8, PORT_OPEN = 16 };

/* Reads or writes a file, or else a bytevector. Text is UTF-8. */
typedef struct {
    Kind kind;
    int flags;
    FILE *file;
    Bytevector *memory;
    size_t position;
    Char peeked;
    bool has_peeked;
    int line;
} Port;

/* port.c. A text port deals in characters and a binary one in bytes; both end with EOF. */
void ports_start(void);
Port *new_port(FILE *file, int flags);
Port *open_file(Value path, int flags);
Port *open_memory(const void *bytes, size_t size, int flags);
void port_flush(Port *port);
void port_close(Port *port);
Char port_peek(Port *port);
Char port_get(Port *port);
void port_put(Port *port, Char unit);
void port_print(Port *port, const char *text);
Value port_contents(const Port *port);
Value decode_utf8(const void *bytes, size_t size);
Value string_from_c(const char *text);
const char *string_to_c(Value string, size_t *size);

/* lexical.c: spellings that the reader and the printer agree on. */
enum { NUMBER_TEXT_SIZE = 72 };
bool is_scalar(intptr_t code);
bool is_blank(Char character);
bool is_delimiter(Char character);
Char char_numbered(const char *digits);
Char char_named(const char *name);
const char *name_of_char(Char character);
Char unescape(Char letter);
Char escape_letter(Char character);
Value parse_number(const char *text, int radix); /* FALSE if it is none, NONE if it is too large */
void format_number(char text[NUMBER_TEXT_SIZE], Value number, int radix);

/* reader.c. For source code, `path` is not NULL, and lines are noted in `state`. */
Value read_datum(Port *port, const char *path);

/* printer.c */
typedef enum { DISPLAY, WRITE } Style;
void print(Port *port, Value value, Style style);

/* load.c */
void report_uncaught(Value raised);
Value prompt(Value port);

#endif
