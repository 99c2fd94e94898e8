#include "formats/packed.h"

#include <endian.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "formats/decimal.h"

/* Not UTF-8, so no parsed document has it. */
static const char packed_key[] = "\xff";

typedef struct {
    const char *at, *end;
} cursor;

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* If the next eight bytes are all digits, gives their values, the first in the lowest byte. A byte
 * is below 10 when neither it nor it plus 6 has a high half. */
static inline bool peek_eight_digits(const char *at, const char *end, uint64_t *digits)
{
    const uint64_t each = UINT64_C(0x0101010101010101);
    if (end - at < 8) {
        return false;
    }
    memcpy(digits, at, 8);
    *digits = le64toh(*digits) ^ '0' * each;
    return ((*digits | (*digits + 6 * each)) & 0xf0 * each) == 0;
}

static bool take(cursor *text, char c)
{
    const bool found = text->at < text->end && *text->at == c;
    text->at += found;
    return found;
}

static inline bool take_digits(cursor *text)
{
    const char *at = text->at;
    for (uint64_t digits; peek_eight_digits(at, text->end, &digits);) {
        at += 8;
    }
    while (at < text->end && is_digit(*at)) {
        at++;
    }
    const bool found = at > text->at;
    text->at = at;
    return found;
}

static inline void skip_space(cursor *text)
{
    while (text->at < text->end && *text->at <= ' ' &&
           (take(text, ' ') || take(text, '\n') || take(text, '\r') || take(text, '\t'))) {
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

/* Appends a run of digits to *number, modulo 2^64, and returns its end. */
static inline const char *append_digits(const char *at, const char *end, uint64_t *number)
{
    for (uint64_t run; peek_eight_digits(at, end, &run); at += 8) {
        /* Neighbours merge into values of two digits, then four, then eight. */
        run = (10 * run + (run >> 8)) & UINT64_C(0x00ff00ff00ff00ff);
        run = (100 * run + (run >> 16)) & UINT64_C(0x0000ffff0000ffff);
        *number = 100000000 * *number + (uint32_t)(10000 * run + (run >> 32));
    }
    for (; is_digit(*at); at++) {
        *number = 10 * *number + (uint64_t)(*at - '0');
    }
    return at;
}

/* Converts a number that packed_scan accepted, so that a bracket follows it before `limit`, and
 * returns its end. */
static const char *convert_number(const char *start, const char *limit, double *value)
{
    const bool negative = *start == '-';
    const char *first = start + negative;
    uint64_t digits = 0;
    const char *at = append_digits(first, limit, &digits);
    long significant = at - first, power = 0;
    if (*at == '.') {
        const char *fraction = at + 1;
        at = append_digits(fraction, limit, &digits);
        power = fraction - at;
        significant -= power;
    }
    for (; significant > DECIMAL_MAX_DIGITS && (*first == '0' || *first == '.'); first++) {
        significant -= *first == '0';
    }
    long exponent = 0;
    if (*at == 'e' || *at == 'E') {
        char *end = NULL;
        exponent = strtol(at + 1, &end, 10);
        at = end;
    }
    const bool small = exponent > -1000 && exponent < 1000;
    if (small && decimal_to_double(digits, significant, power + exponent, value)) {
        *value *= 1 - 2 * negative;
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
        at = convert_number(at, table->text + table->size, &values[i]);
    }
}
