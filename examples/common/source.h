/* Reading a whole file, so that the editor that saved it makes no difference. */
#ifndef SOURCE_H
#define SOURCE_H

#include <stddef.h>

/* Why a read failed, such as "line 3 holds a NUL byte". The path is not part of it. */
typedef struct {
    char message[128];
} SourceError;

/* Returns the bytes of a file as they are, in memory that the caller frees, or NULL. */
unsigned char *source_read_bytes(const char *path, size_t *size, SourceError *error);

/* Returns the bytes as text in a string that the caller frees, or NULL.
 *
 * The text is valid UTF-8 without a byte-order mark, and every line ends in one '\n', whether the
 * bytes had LF, CRLF, CR or no final newline. UTF-16 with a byte-order mark is decoded. Other
 * encodings and NUL bytes are errors. */
char *source_decode(const unsigned char *bytes, size_t size, SourceError *error);

/* Reads a file and decodes it. */
char *source_read(const char *path, SourceError *error);

#endif
