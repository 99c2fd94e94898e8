/*
 * Tables of scenarios that stay text inside a decoded document.
 *
 * Making a JSON value of each of a million numbers, and printing them again for the store, takes
 * longer than solving the problem. A packed table is converted once, straight to doubles, and is
 * written back as it came.
 */
#ifndef TAILOPT_FORMATS_PACKED_H
#define TAILOPT_FORMATS_PACKED_H

#include <jansson.h>
#include <stdbool.h>

typedef struct {
    const char *text; /* [size] */
    size_t size;
    size_t rows, columns;
} packed_table;

/* Whether text[size] begins with a JSON array of equally long, non-empty arrays of numbers. */
bool packed_scan(const char *text, size_t size, packed_table *table);
/* Copies the table into a JSON value that no JSON text can spell. */
json_t *packed_wrap(const packed_table *table);
/* False for any other value. The text is borrowed from `value`. */
bool packed_unwrap(const json_t *value, packed_table *table);
/* Fills values[rows * columns], correctly rounded. A number that is too large becomes infinite. */
void packed_convert(const packed_table *table, double *values);

#endif
