/* Below 2^50, rounding value * 10^places finds m in spite of the product's error, and m / 10^places
 * is one correctly rounded division of exact numbers. So a value that comes back with some number
 * of places comes back with more. */
#include "server/datasets/narrow.h"

#include <endian.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "formats/decimal.h"

enum { MOST_PLACES = 15, FULL = sizeof(double) };

static const double MOST_DIGITS = 0x1p50;

/* For a size that is not negative. The sum has no bits left for a fraction. */
static double digits_of(double size, unsigned places)
{
    return (size * decimal_double_powers[places] + 0x1p52) - 0x1p52;
}

static uint64_t all_ones(column_form form)
{
    return UINT64_MAX >> (CHAR_BIT * (FULL - form.bytes));
}

static void widen_for(column_form *form, double size)
{
    while (form->bytes < FULL &&
           digits_of(size, form->places) / decimal_double_powers[form->places] != size) {
        *form = form->places < MOST_PLACES ? (column_form){1, form->places + 1}
                                           : (column_form){FULL, 0};
    }
}

bool narrow_choose(const dataset *table, column_form *forms)
{
    double *largest = calloc(table->columns, sizeof *largest);
    if (!largest) {
        return false;
    }
    for (size_t j = 0; j < table->columns; j++) {
        forms[j] = (column_form){1, 0};
    }
    const double *value = table->values;
    for (size_t i = 0; i < table->rows; i++) {
        for (size_t j = 0; j < table->columns; j++, value++) {
            const double size = fabs(*value);
            largest[j] = size > largest[j] ? size : largest[j];
            if (!isnan(size)) {
                widen_for(&forms[j], size);
            }
        }
    }
    for (size_t j = 0; j < table->columns; j++) {
        const double digits = digits_of(largest[j], forms[j].places);
        forms[j] = digits < MOST_DIGITS ? forms[j] : (column_form){FULL, 0};
        while (forms[j].bytes < FULL && 2 * (uint64_t)digits + 1 >= all_ones(forms[j])) {
            forms[j].bytes++;
        }
    }
    free(largest);
    return true;
}

size_t narrow_row_bytes(const column_form *forms, size_t columns)
{
    size_t bytes = 0;
    for (size_t j = 0; j < columns; j++) {
        if (forms[j].bytes == 0 || forms[j].bytes > FULL || forms[j].places > MOST_PLACES) {
            return 0;
        }
        bytes += forms[j].bytes;
    }
    return bytes;
}

static uint64_t encode(double value, column_form form)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    if (form.bytes == FULL || isnan(value)) {
        return form.bytes == FULL ? bits : UINT64_MAX;
    }
    return 2 * (uint64_t)(int64_t)digits_of(fabs(value), form.places) + (bits >> 63);
}

char *narrow_write(const dataset *table, const column_form *forms, char *to)
{
    const double *value = table->values;
    for (size_t i = 0, rows = table->rows, columns = table->columns; i < rows; i++) {
        for (size_t j = 0; j < columns; j++) {
            const column_form form = forms[j];
            const uint64_t word = htole64(encode(*value++, form));
            memcpy(to, &word, sizeof word);
            to += form.bytes;
        }
    }
    return to;
}

static double decode(uint64_t word, column_form form)
{
    static const double SIGNS[] = {1, -1};
    if (form.bytes < FULL) {
        return word == all_ones(form) ? NAN
                                      : SIGNS[word % 2] * (double)(int64_t)(word >> 1) /
                                            decimal_double_powers[form.places];
    }
    double value;
    memcpy(&value, &word, sizeof value);
    return value;
}

void narrow_read(const char *from, const column_form *forms, size_t rows, size_t columns,
                 double *values)
{
    const char *end = from + rows * narrow_row_bytes(forms, columns);
    for (size_t i = 0; i < rows; i++) {
        for (size_t j = 0; j < columns; from += forms[j++].bytes) {
            uint64_t word = 0;
            if (end - from >= FULL) {
                memcpy(&word, from, FULL);
            } else {
                memcpy(&word, from, forms[j].bytes);
            }
            *values++ = decode(le64toh(word) & all_ones(forms[j]), forms[j]);
        }
    }
}
