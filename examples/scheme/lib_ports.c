/* Input and output. The variant is mostly the flags that the port has, or must have. */
#include "text.h"

enum {
    TEXT_IN = PORT_INPUT | PORT_TEXT,
    TEXT_OUT = PORT_OUTPUT | PORT_TEXT,
    BYTES_IN = PORT_INPUT | PORT_BINARY,
    BYTES_OUT = PORT_OUTPUT | PORT_BINARY,
};

static Value current_parameter(int flags) {
    return state.ports[flags & PORT_INPUT ? CURRENT_INPUT : CURRENT_OUTPUT];
}

static Port *expect_port(Value value, int flags) {
    Port *port = AS(Port, expect(value, KIND_PORT));
    int missing = flags & ~port->flags;
    if (missing & (PORT_INPUT | PORT_OUTPUT))
        wrong_type(missing & PORT_INPUT ? "an input port" : "an output port", value);
    if (missing & (PORT_TEXT | PORT_BINARY))
        wrong_type(missing & PORT_TEXT ? "a textual port" : "a binary port", value);
    if (missing)
        fail("the port is closed", NONE);
    return port;
}

/* The port at this index of the arguments, or else the current one. */
static Port *port_at(Args a, int index) {
    Value current = parameter_value(current_parameter(a.variant));
    return expect_port(optional(a, index, current), a.variant | PORT_OPEN);
}

static Value has_flags(Args a) {
    return from_bool(is(a.at[0], KIND_PORT) && (AS(Port, a.at[0])->flags & a.variant) == a.variant);
}

static Value open_named(Args a) {
    return (Value)open_file(a.at[0], a.variant);
}

static Value open_input_string(Args a) {
    size_t size;
    const char *text = string_to_c(a.at[0], &size);
    return (Value)open_memory(text, size, TEXT_IN);
}

static Value open_input_bytevector(Args a) {
    const Bytevector *bytevector = AS(Bytevector, expect(a.at[0], KIND_BYTEVECTOR));
    return (Value)open_memory(bytevector->bytes, bytevector->length, BYTES_IN);
}

static Value open_output(Args a) {
    return (Value)open_memory("", 0, a.variant);
}

static Value get_output(Args a) {
    Port *port = expect_port(a.at[0], a.variant);
    if (!port->memory)
        wrong_type("a port that writes to memory", a.at[0]);
    return port_contents(port);
}

static Value close_port(Args a) {
    port_close(expect_port(a.at[0], a.variant));
    return UNSPECIFIED;
}

static Value closing(Port *port, Value result) {
    port_close(port);
    return result;
}

static Value call_with_port(Args a) {
    Port *port = expect_port(a.at[0], 0);
    return closing(port, call1(a.at[1], (Value)port));
}

static Value call_with_file(Args a) {
    Port *port = open_file(a.at[0], a.variant);
    return closing(port, call1(a.at[1], (Value)port));
}

static Value with_current(Port *port, Value thunk) {
    return with_parameters(cons(current_parameter(port->flags), NIL), cons((Value)port, NIL),
                           thunk);
}

static Value with_file(Args a) {
    Port *port = open_file(a.at[0], a.variant);
    return closing(port, with_current(port, a.at[1]));
}

static Value with_output_to_string(Args a) {
    Port *port = open_memory("", 0, TEXT_OUT);
    with_current(port, a.at[0]);
    return port_contents(port);
}

static Value call_with_output_string(Args a) {
    Port *port = open_memory("", 0, TEXT_OUT);
    call1(a.at[0], (Value)port);
    return port_contents(port);
}

static Value from_unit(Args a, Char unit) {
    return unit == EOF ? END_OF_FILE : a.variant & PORT_TEXT ? from_char(unit) : from_integer(unit);
}

static Value read_unit(Args a) {
    return from_unit(a, port_get(port_at(a, 0)));
}

static Value peek_unit(Args a) {
    return from_unit(a, port_peek(port_at(a, 0)));
}

static Value read_units(Args a) {
    size_t count = expect_count(a.at[0]);
    Port *port = port_at(a, 1), *copy = open_memory("", 0, a.variant ^ PORT_INPUT ^ PORT_OUTPUT);
    if (count > 0 && port_peek(port) == EOF)
        return END_OF_FILE;
    for (; count > 0 && port_peek(port) != EOF; count--)
        port_put(copy, port_get(port));
    return port_contents(copy);
}

static Value read_line(Args a) {
    Port *port = port_at(a, 0), *line = open_memory("", 0, TEXT_OUT);
    Char next = port_get(port);
    if (next == EOF)
        return END_OF_FILE;
    for (; next != EOF && next != '\n' && next != '\r'; next = port_get(port))
        port_put(line, next);
    if (next == '\r' && port_peek(port) == '\n')
        port_get(port);
    return port_contents(line);
}

static Value read_value(Args a) {
    return read_datum(port_at(a, 0), NULL);
}

static Value eof_object(Args a) {
    (void)a;
    return END_OF_FILE;
}

static void put_item(Port *port, Value item) {
    port_put(port, port->flags & PORT_TEXT ? to_char(expect(item, KIND_CHAR))
                                           : (Char)expect_below(item, UINT8_MAX + 1));
}

static Value write_unit(Args a) {
    put_item(port_at(a, 1), a.at[0]);
    return UNSPECIFIED;
}

static Value write_units(Args a) {
    Value items = expect(a.at[0], a.variant & PORT_TEXT ? KIND_STRING : KIND_BYTEVECTOR);
    Port *port = port_at(a, 1);
    for (Range range = optional_range(a, 2, items); range.start < range.end; range.start++)
        put_item(port, sequence_ref(items, range.start));
    return UNSPECIFIED;
}

static Value display_value(Args a) {
    print(port_at(a, 1), a.at[0], DISPLAY);
    return UNSPECIFIED;
}

static Value write_value(Args a) {
    print(port_at(a, 1), a.at[0], WRITE);
    return UNSPECIFIED;
}

static Value newline(Args a) {
    port_put(port_at(a, 0), '\n');
    return UNSPECIFIED;
}

static Value flush(Args a) {
    port_flush(port_at(a, 0));
    return UNSPECIFIED;
}

static void define_current(const char *name, int which, FILE *file, int flags) {
    state.ports[which] = make_parameter((Value)new_port(file, flags), FALSE);
    define_builtin(name, state.ports[which]);
}

void define_ports(void) {
    static const Builtin PROCEDURES[] = {
        {"port?", has_flags, 1, 1, 0},
        {"input-port?", has_flags, 1, 1, PORT_INPUT},
        {"output-port?", has_flags, 1, 1, PORT_OUTPUT},
        {"textual-port?", has_flags, 1, 1, PORT_TEXT},
        {"binary-port?", has_flags, 1, 1, PORT_BINARY},
        {"input-port-open?", has_flags, 1, 1, PORT_INPUT | PORT_OPEN},
        {"output-port-open?", has_flags, 1, 1, PORT_OUTPUT | PORT_OPEN},
        {"open-input-file", open_named, 1, 1, TEXT_IN},
        {"open-output-file", open_named, 1, 1, TEXT_OUT},
        {"open-binary-input-file", open_named, 1, 1, BYTES_IN},
        {"open-binary-output-file", open_named, 1, 1, BYTES_OUT},
        {"open-input-string", open_input_string, 1, 1, 0},
        {"open-input-bytevector", open_input_bytevector, 1, 1, 0},
        {"open-output-string", open_output, 0, 0, TEXT_OUT},
        {"open-output-bytevector", open_output, 0, 0, BYTES_OUT},
        {"get-output-string", get_output, 1, 1, TEXT_OUT},
        {"get-output-bytevector", get_output, 1, 1, BYTES_OUT},
        {"close-port", close_port, 1, 1, 0},
        {"close-input-port", close_port, 1, 1, PORT_INPUT},
        {"close-output-port", close_port, 1, 1, PORT_OUTPUT},
        {"call-with-port", call_with_port, 2, 2, 0},
        {"call-with-input-file", call_with_file, 2, 2, TEXT_IN},
        {"call-with-output-file", call_with_file, 2, 2, TEXT_OUT},
        {"with-input-from-file", with_file, 2, 2, TEXT_IN},
        {"with-output-to-file", with_file, 2, 2, TEXT_OUT},
        {"with-output-to-string", with_output_to_string, 1, 1, 0},
        {"call-with-output-string", call_with_output_string, 1, 1, 0},
        {"read", read_value, 0, 1, TEXT_IN},
        {"read-line", read_line, 0, 1, TEXT_IN},
        {"read-char", read_unit, 0, 1, TEXT_IN},
        {"peek-char", peek_unit, 0, 1, TEXT_IN},
        {"read-string", read_units, 1, 2, TEXT_IN},
        {"read-u8", read_unit, 0, 1, BYTES_IN},
        {"peek-u8", peek_unit, 0, 1, BYTES_IN},
        {"read-bytevector", read_units, 1, 2, BYTES_IN},
        {"eof-object", eof_object, 0, 0, 0},
        {"display", display_value, 1, 2, TEXT_OUT},
        {"write", write_value, 1, 2, TEXT_OUT},
        {"newline", newline, 0, 1, TEXT_OUT},
        {"write-char", write_unit, 1, 2, TEXT_OUT},
        {"write-string", write_units, 1, 4, TEXT_OUT},
        {"write-u8", write_unit, 1, 2, BYTES_OUT},
        {"write-bytevector", write_units, 1, 4, BYTES_OUT},
        {"flush-output-port", flush, 0, 1, PORT_OUTPUT},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
    define_current("current-input-port", CURRENT_INPUT, stdin, TEXT_IN);
    define_current("current-output-port", CURRENT_OUTPUT, stdout, TEXT_OUT);
    define_current("current-error-port", CURRENT_ERROR, stderr, TEXT_OUT);
}
