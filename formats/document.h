/* JSON documents as people save them, read within limits, and written back. */
#ifndef TAILOPT_FORMATS_DOCUMENT_H
#define TAILOPT_FORMATS_DOCUMENT_H

#include <jansson.h>

#include "formats/packed.h"

enum {
    DOCUMENT_MAX_NESTING = 32,
    DOCUMENT_MAX_PACKED = 64,         /* further tables are parsed like the rest */
    DOCUMENT_MAX_VALUES = 5000000,    /* scalars, apart from tables of scenarios */
    DOCUMENT_MAX_CONTAINERS = 1000000 /* arrays and strings; an object counts as four */
};

typedef enum {
    DOCUMENT_OK,
    DOCUMENT_MALFORMED,
    DOCUMENT_TOO_LARGE, /* beyond the limits above */
    DOCUMENT_NO_MEMORY
} document_status;

typedef struct {
    int line, column; /* from 1; 0 if there is no such place */
    char detail[320]; /* valid UTF-8 */
} document_error;

/* Parses UTF-8 or UTF-16, with or without a byte-order mark, and with no repeated key. */
document_status document_decode(const void *bytes, size_t size, json_t **document,
                                document_error *error);
/* The tables of UTF-8 text[size] that decoding leaves packed, in order. Returns their number, and
 * allocates nothing. */
size_t document_packed_tables(const char *text, size_t size,
                              packed_table tables[DOCUMENT_MAX_PACKED]);
/* Compact JSON text with numbers in their short form, which the caller frees; NULL if memory is
 * short. A decoded document keeps large tables packed, so only this can write it, or anything that
 * shares its parts, back. `size` may be NULL. */
char *document_encode(json_t *document, size_t *size);

#endif
