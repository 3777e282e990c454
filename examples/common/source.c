/* A file is read whole, decoded one character at a time and written again as plain UTF-8. */
#include "source.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    FIRST_CAPACITY = 4096,
    INVALID = -1,
    BYTE_ORDER_MARK = 0xFEFF,
    HIGH_SURROGATES = 0xD800,
    LOW_SURROGATES = 0xDC00,
    SURROGATES_END = 0xE000,
    LAST_CHARACTER = 0x10FFFF,
};

/* The smallest character that UTF-8 writes with 0, 1, 2 and 3 continuation bytes. */
static const int32_t SMALLEST[] = {0, 0x80, 0x800, 0x10000};

typedef struct {
    const unsigned char *next, *end;
    enum { UTF8, UTF16_LITTLE, UTF16_BIG } encoding;
} Decoder;

static void *system_error(SourceError *error) {
    snprintf(error->message, sizeof error->message, "%s", strerror(errno));
    return NULL;
}

/* Grows as it reads, because a pipe has no size to ask for. */
static unsigned char *read_to_end(FILE *file, size_t *size) {
    unsigned char *bytes = NULL;
    *size = 0;
    for (size_t capacity = FIRST_CAPACITY;; capacity *= 2) {
        unsigned char *grown = realloc(bytes, capacity);
        if (!grown)
            break;
        bytes = grown;
        *size += fread(bytes + *size, 1, capacity - *size, file);
        if (ferror(file))
            break;
        if (*size < capacity)
            return bytes;
    }
    free(bytes);
    return NULL;
}

unsigned char *source_read_bytes(const char *path, size_t *size, SourceError *error) {
    FILE *file = fopen(path, "rb");
    if (!file)
        return system_error(error);
    unsigned char *bytes = read_to_end(file, size);
    if (!bytes)
        system_error(error);
    fclose(file);
    return bytes;
}

static bool is_surrogate(int32_t character) {
    return character >= HIGH_SURROGATES && character < SURROGATES_END;
}

static int32_t next_utf8(Decoder *in) {
    int lead = *in->next++;
    if (lead < 0x80)
        return lead;
    if (lead < 0xC0 || lead >= 0xF8)
        return INVALID;
    int continuations = lead < 0xE0 ? 1 : lead < 0xF0 ? 2 : 3;
    int32_t character = lead & (0x3F >> continuations);
    for (int i = 0; i < continuations; i++) {
        if (in->next == in->end || (*in->next & 0xC0) != 0x80)
            return INVALID;
        character = character << 6 | (*in->next++ & 0x3F);
    }
    bool in_range = character >= SMALLEST[continuations] && character <= LAST_CHARACTER;
    return in_range && !is_surrogate(character) ? character : INVALID;
}

static int32_t next_utf16_unit(Decoder *in) {
    if (in->end - in->next < 2)
        return INVALID;
    int first = *in->next++;
    int second = *in->next++;
    return in->encoding == UTF16_BIG ? first << 8 | second : second << 8 | first;
}

static int32_t next_utf16(Decoder *in) {
    int32_t high = next_utf16_unit(in);
    if (!is_surrogate(high))
        return high;
    int32_t low = next_utf16_unit(in);
    if (high >= LOW_SURROGATES || low < LOW_SURROGATES || low >= SURROGATES_END)
        return INVALID;
    return 0x10000 + ((high - HIGH_SURROGATES) << 10) + (low - LOW_SURROGATES);
}

static char *put_utf8(char *out, int32_t character) {
    static const unsigned char LEAD[] = {0, 0xC0, 0xE0, 0xF0};
    int continuations = 3;
    while (character < SMALLEST[continuations])
        continuations--;
    *out++ = (char)(LEAD[continuations] | character >> 6 * continuations);
    while (continuations--)
        *out++ = (char)(0x80 | (character >> 6 * continuations & 0x3F));
    return out;
}

static Decoder decoder_for(const unsigned char *bytes, size_t size) {
    Decoder in = {bytes, bytes + size, UTF8};
    if (size >= 2 && memcmp(bytes, "\xFF\xFE", 2) == 0)
        in.encoding = UTF16_LITTLE;
    if (size >= 2 && memcmp(bytes, "\xFE\xFF", 2) == 0)
        in.encoding = UTF16_BIG;
    return in;
}

static const char *describe_fault(const Decoder *in, int32_t character) {
    if (character == 0)
        return "holds a NUL byte (is the file binary, UTF-32 or unmarked UTF-16?)";
    return in->encoding == UTF8 ? "is not valid UTF-8" : "is not valid UTF-16";
}

char *source_decode(const unsigned char *bytes, size_t size, SourceError *error) {
    /* Two bytes of UTF-16 become three at most; a final newline and the NUL may follow. */
    char *text = malloc(size + size / 2 + 2);
    if (!text)
        return system_error(error);

    Decoder in = decoder_for(bytes, size);
    char *out = text;
    size_t line = 1;
    for (int32_t previous = 0, character; in.next < in.end; previous = character) {
        character = in.encoding == UTF8 ? next_utf8(&in) : next_utf16(&in);
        if (character == 0 || character == INVALID) {
            snprintf(error->message, sizeof error->message, "line %zu %s; save it as UTF-8 text",
                     line, describe_fault(&in, character));
            free(text);
            return NULL;
        }
        /* Files joined by `cat` have a mark at the start of each part. */
        bool starts_line = out == text || out[-1] == '\n';
        if ((character == BYTE_ORDER_MARK && starts_line) ||
            (character == '\n' && previous == '\r'))
            continue;
        out = put_utf8(out, character == '\r' ? '\n' : character);
        line += out[-1] == '\n';
    }
    if (out > text && out[-1] != '\n')
        *out++ = '\n';
    *out = '\0';
    return text;
}

char *source_read(const char *path, SourceError *error) {
    size_t size;
    unsigned char *bytes = source_read_bytes(path, &size, error);
    char *text = bytes ? source_decode(bytes, size, error) : NULL;
    free(bytes);
    return text;
}
