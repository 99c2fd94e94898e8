#include "server/spec/packed.h"

#include <float.h>
#include <stdint.h>
#include <stdlib.h>

/* Not UTF-8, so no parsed document has it. */
static const char packed_key[] = "\xff";

enum {
    EXACT_DIGITS = 19, /* fit in 64 bits */
    EXACT_POWER = 27   /* 5^27 fits in 64 bits */
};

typedef struct {
    const char *at, *end;
} cursor;

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool take(cursor *text, char c)
{
    const bool found = text->at < text->end && *text->at == c;
    text->at += found;
    return found;
}

static bool take_digits(cursor *text)
{
    const char *at = text->at;
    while (at < text->end && is_digit(*at)) {
        at++;
    }
    const bool found = at > text->at;
    text->at = at;
    return found;
}

static void skip_space(cursor *text)
{
    while (take(text, ' ') || take(text, '\n') || take(text, '\r') || take(text, '\t')) {
    }
}

static bool take_mark(cursor *text, char mark)
{
    if (take(text, mark)) {
        return true;
    }
    skip_space(text);
    return take(text, mark);
}

static bool take_number(cursor *text)
{
    skip_space(text);
    take(text, '-');
    if (!take(text, '0') && !take_digits(text)) {
        return false;
    }
    if (take(text, '.') && !take_digits(text)) {
        return false;
    }
    if (take(text, 'e') || take(text, 'E')) {
        if (!take(text, '-')) {
            take(text, '+');
        }
        return take_digits(text);
    }
    return true;
}

/* The length of the row; 0 if it is not an array of numbers. */
static size_t take_row(cursor *text)
{
    size_t count = 0;
    if (!take_mark(text, '[')) {
        return 0;
    }
    do {
        if (!take_number(text)) {
            return 0;
        }
        count++;
    } while (take_mark(text, ','));
    return take(text, ']') ? count : 0;
}

bool packed_scan(const char *text, size_t size, packed_table *table)
{
    cursor rest = {text, text + size};
    *table = (packed_table){.text = text};
    if (!take(&rest, '[')) {
        return false;
    }
    do {
        const size_t columns = take_row(&rest);
        if (columns == 0 || (table->rows > 0 && columns != table->columns)) {
            return false;
        }
        table->columns = columns;
        table->rows++;
    } while (take_mark(&rest, ','));
    const bool closed = take(&rest, ']');
    table->size = rest.at - text;
    return closed;
}

json_t *packed_wrap(const packed_table *table)
{
    json_t *wrapper =
        json_pack("{sIsI}", "rows", (json_int_t)table->rows, "columns", (json_int_t)table->columns);
    json_t *text = json_stringn_nocheck(table->text, table->size);
    if (json_object_set_new_nocheck(wrapper, packed_key, text) != 0) {
        json_decref(wrapper);
        return NULL;
    }
    return wrapper;
}

bool packed_unwrap(const json_t *value, packed_table *table)
{
    const json_t *text = json_object_get(value, packed_key);
    if (!text) {
        return false;
    }
    *table = (packed_table){json_string_value(text), json_string_length(text),
                            json_integer_value(json_object_get(value, "rows")),
                            json_integer_value(json_object_get(value, "columns"))};
    return true;
}

/* digits * 10^power, if one operation in extended precision settles it. Both operands are exact,
 * so the result is off by at most 2^-64 of itself; it rounds to the right double unless a tie lies
 * that close. */
static bool scale_exactly(uint64_t digits, long power, double *value)
{
    static const long double tens[EXACT_POWER + 1] = {
        1e0L,  1e1L,  1e2L,  1e3L,  1e4L,  1e5L,  1e6L,  1e7L,  1e8L,  1e9L,
        1e10L, 1e11L, 1e12L, 1e13L, 1e14L, 1e15L, 1e16L, 1e17L, 1e18L, 1e19L,
        1e20L, 1e21L, 1e22L, 1e23L, 1e24L, 1e25L, 1e26L, 1e27L};
    if (LDBL_MANT_DIG < 64 || power < -EXACT_POWER || power > EXACT_POWER) {
        return false;
    }
    const long double scaled = power < 0 ? digits / tens[-power] : digits * tens[power];
    const long double margin = scaled * 0x1p-62L;
    *value = (double)(scaled - margin);
    return *value == (double)(scaled + margin);
}

/* Converts a number that packed_scan accepted, and returns its end. */
static const char *convert_number(const char *start, double *value)
{
    const bool negative = *start == '-';
    const char *at = start + negative;
    uint64_t digits = 0;
    size_t significant = 0;
    long power = 0;
    for (bool fraction = false; is_digit(*at) || *at == '.'; at++) {
        if (*at == '.') {
            fraction = true;
            continue;
        }
        digits = 10 * digits + (uint64_t)(*at - '0');
        significant += significant > 0 || digits > 0;
        power -= fraction;
    }
    long exponent = 0;
    if (*at == 'e' || *at == 'E') {
        char *end = NULL;
        exponent = strtol(at + 1, &end, 10);
        at = end;
    }
    const bool small = significant <= EXACT_DIGITS && exponent > -1000 && exponent < 1000;
    if (small && scale_exactly(digits, power + exponent, value)) {
        *value = negative ? -*value : *value;
    } else {
        *value = strtod(start, NULL);
    }
    return at;
}

void packed_convert(const packed_table *table, double *values)
{
    const char *at = table->text;
    for (size_t i = 0; i < table->rows * table->columns; i++) {
        while (!is_digit(*at) && *at != '-') {
            at++;
        }
        at = convert_number(at, &values[i]);
    }
}
