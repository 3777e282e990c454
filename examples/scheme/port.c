/* Ports over files and memory. A port is a typed object whose `drop` closes its file. */
#include "text.h"

#include "gc.h"

#include <errno.h>
#include <string.h>

enum { FIRST_CAPACITY = 32, REPLACEMENT_CHARACTER = 0xFFFD };

static gc_type port_type;

static bool owns_file(const Port *port) {
    return port->file && port->file != stdin && port->file != stdout && port->file != stderr;
}

static void trace_port(void *object, gc_visitor *visitor) {
    gc_visit(visitor, AS(Port, object)->memory);
}

static void drop_port(void *object) {
    Port *port = object;
    if (owns_file(port))
        fclose(port->file);
}

void ports_start(void) {
    port_type = gc_register_type("port", trace_port, drop_port, GC_TYPE_SELF_CONTAINED);
    if (!port_type)
        out_of_memory();
}

Port *new_port(FILE *file, int flags) {
    Port *port = allocated(gc_malloc_typed(port_type, sizeof *port));
    *port = (Port){.kind = KIND_PORT, .flags = flags | PORT_OPEN, .file = file, .line = 1};
    return port;
}

Port *open_file(Value path, int flags) {
    const char *name = string_to_c(path, NULL), *mode = flags & PORT_INPUT ? "rb" : "wb";
    Port *port = new_port(NULL, flags);
    port->file = fopen(name, mode);
    if (!port->file && (errno == EMFILE || errno == ENFILE)) {
        /* Ports that were dropped since the last collection still hold their descriptors. */
        gc_collect();
        port->file = fopen(name, mode);
    }
    if (!port->file)
        raise_error(ERROR_FILE, path, "cannot open the file (%s):", strerror(errno));
    return port;
}

static Bytevector *copy_bytes(const void *bytes, size_t size, size_t capacity) {
    Bytevector *copy = AS(Bytevector, make_sequence(KIND_BYTEVECTOR, capacity));
    memcpy(copy->bytes, bytes, size);
    return copy;
}

Port *open_memory(const void *bytes, size_t size, int flags) {
    Bytevector *memory = copy_bytes(bytes, size, flags & PORT_INPUT ? size : FIRST_CAPACITY);
    Port *port = new_port(NULL, flags);
    port->memory = memory;
    return port;
}

static noreturn void file_failed(const char *action) {
    raise_error(ERROR_FILE, NONE, "cannot %s: %s", action, strerror(errno));
}

void port_flush(Port *port) {
    if (port->file && port->flags & PORT_OUTPUT && fflush(port->file) != 0)
        file_failed("write");
}

void port_close(Port *port) {
    FILE *file = owns_file(port) ? port->file : NULL;
    port->file = NULL;
    port->flags &= ~PORT_OPEN;
    if (file && fclose(file) != 0)
        file_failed("write");
}

static int get_byte(Port *port) {
    if (port->memory)
        return port->position < port->memory->length ? port->memory->bytes[port->position++] : EOF;
    int byte = getc(port->file);
    if (byte == EOF && ferror(port->file))
        file_failed("read");
    port->position++;
    return byte;
}

static void unget_byte(Port *port, int byte) {
    if (byte != EOF && (port->memory || ungetc(byte, port->file) != EOF))
        port->position--;
}

/* Bytes that are not UTF-8 read as the replacement character. */
static Char get_char(Port *port) {
    static const Char LEAST[] = {0, 0x80, 0x800, 0x10000};
    int lead = get_byte(port);
    if (lead < 0x80)
        return lead;
    int following = (lead >= 0xC0) + (lead >= 0xE0) + (lead >= 0xF0);
    Char code = lead & (0x7F >> (following + 1));
    for (int i = 0; i < following; i++) {
        int byte = get_byte(port);
        if ((byte & 0xC0) != 0x80) {
            unget_byte(port, byte);
            return REPLACEMENT_CHARACTER;
        }
        code = code << 6 | (byte & 0x3F);
    }
    bool valid = following > 0 && lead < 0xF8 && code >= LEAST[following] && is_scalar(code);
    return valid ? code : REPLACEMENT_CHARACTER;
}

Char port_peek(Port *port) {
    if (!port->has_peeked) {
        bool starts_file = port->file && port->position == 0;
        port->peeked = port->flags & PORT_BINARY ? get_byte(port) : get_char(port);
        if (starts_file && port->peeked == BYTE_ORDER_MARK)
            port->peeked = get_char(port);
        port->has_peeked = true;
    }
    return port->peeked;
}

Char port_get(Port *port) {
    Char unit = port_peek(port);
    port->has_peeked = false;
    port->line += unit == '\n';
    return unit;
}

static void put_byte(Port *port, int byte) {
    if (!port->memory) {
        if (putc(byte, port->file) == EOF)
            file_failed("write");
        return;
    }
    if (port->position == port->memory->length)
        port->memory = copy_bytes(port->memory->bytes, port->position, 2 * port->position);
    port->memory->bytes[port->position++] = (uint8_t)byte;
}

void port_put(Port *port, Char unit) {
    if (unit < 0x80 || port->flags & PORT_BINARY) {
        put_byte(port, unit);
        return;
    }
    int following = 1 + (unit >= 0x800) + (unit >= 0x10000);
    put_byte(port, (0xFF80 >> following & 0xFF) | unit >> 6 * following);
    while (following-- > 0)
        put_byte(port, 0x80 | (unit >> 6 * following & 0x3F));
}

void port_print(Port *port, const char *text) {
    while (*text)
        put_byte(port, (uint8_t)*text++);
}

/* What was written to a memory port, as a string or a bytevector. */
Value port_contents(const Port *port) {
    if (port->flags & PORT_BINARY)
        return (Value)copy_bytes(port->memory->bytes, port->position, port->position);
    return decode_utf8(port->memory->bytes, port->position);
}

Value decode_utf8(const void *bytes, size_t size) {
    Port in = {.memory = copy_bytes(bytes, size, size)};
    size_t length = 0;
    while (get_char(&in) != EOF)
        length++;
    String *string = AS(String, make_sequence(KIND_STRING, length));
    in.position = 0;
    for (size_t i = 0; i < length; i++)
        string->chars[i] = get_char(&in);
    return (Value)string;
}

Value string_from_c(const char *text) {
    return decode_utf8(text, strlen(text));
}

/* Returns collected UTF-8 text. A caller that takes no size cannot be given a NUL character. */
const char *string_to_c(Value string, size_t *size) {
    Port out = {.memory = copy_bytes("", 0, sequence_length(expect(string, KIND_STRING)) + 1)};
    for (size_t i = 0; i < sequence_length(string); i++) {
        if (!size && AS(String, string)->chars[i] == '\0')
            fail("a null character is not allowed in", string);
        port_put(&out, AS(String, string)->chars[i]);
    }
    if (size)
        *size = out.position;
    put_byte(&out, '\0');
    return (const char *)out.memory->bytes;
}
