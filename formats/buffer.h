/* Bytes that grow, with one check for all appends. */
#ifndef TAILOPT_FORMATS_BUFFER_H
#define TAILOPT_FORMATS_BUFFER_H

#include <stdbool.h>
#include <stddef.h>

#include "formats/keys.h"

/* Starts zeroed. Once it holds anything, a NUL follows the bytes. */
typedef struct {
    char *bytes;
    size_t size, capacity;
    bool failed; /* memory ran short; later appends do nothing */
} buffer;

/* Makes room for `extra` more bytes and a NUL, for a caller that writes them itself. */
bool buffer_reserve(buffer *out, size_t extra);
void buffer_append(buffer *out, const void *bytes, size_t size);
void buffer_text(buffer *out, const char *text);
void buffer_format(buffer *out, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Text of unknown origin, with '?' for each byte that is not part of valid UTF-8. */
void buffer_utf8(buffer *out, const char *text);
/* Appends the value's compact text, and takes the reference. NULL counts as a lack of memory. */
void buffer_json(buffer *out, json_t *value);
/* Frees the bytes, and leaves the buffer ready for use. */
void buffer_release(buffer *out);

/* A JSON string from text of unknown origin, or null for NULL. */
json_t *json_text(const char *text);
/* A JSON number, or null if it is not finite. */
json_t *json_figure(double value);

#endif
