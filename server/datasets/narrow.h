/* Numbers with few decimals, stored in few bytes and restored to the last bit. Writing a table to
 * the database costs about as much as reading its file, and in proportion to its bytes. */
#ifndef TAILOPT_DATASETS_NARROW_H
#define TAILOPT_DATASETS_NARROW_H

#include "server/datasets/dataset.h"

/* With 8 bytes a value is a 64-bit float. With fewer it is the whole number 2m + s for the value
 * (-1)^s m / 10^places, or all ones for a gap. Both are little-endian. */
typedef struct {
    uint8_t bytes, places;
} column_form;

/* Fills forms[table->columns]. False if memory is short. */
bool narrow_choose(const dataset *table, column_form *forms);
/* The bytes of a row; 0 if a form is faulty. */
size_t narrow_row_bytes(const column_form *forms, size_t columns);
/* May overwrite 8 bytes beyond the end, which it returns. */
char *narrow_write(const dataset *table, const column_form *forms, char *to);
void narrow_read(const char *from, const column_form *forms, size_t rows, size_t columns,
                 double *values);

#endif
