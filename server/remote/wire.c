#include "server/remote/wire.h"

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "formats/decimal.h"

enum { NUMBER_SIZE = 32 };

/* Writes d.ddd...e-x from the 17 digits of `digits`, and returns the end. */
static char *format_digits(char *out, uint64_t digits, int exponent)
{
    for (int place = 17; place > 1; place--) {
        out[place] = (char)('0' + digits % 10);
        digits /= 10;
    }
    out[0] = (char)('0' + digits);
    out[1] = '.';
    char *end = out + 18;
    while (end > out + 3 && end[-1] == '0') {
        end--;
    }
    if (exponent != 0) {
        *end++ = 'e';
        *end++ = exponent < 0 ? '-' : '+';
        *end++ = (char)('0' + abs(exponent) / 10);
        *end++ = (char)('0' + abs(exponent) % 10);
    }
    return end;
}

/* The 17 digits are off by under 0.51 of the last, and the nearest rounding boundary of a double is
 * at least 10^16 / 2^54 = 0.555 of it away, so they read back exactly. */
static char *format_number(char *out, double number)
{
    const double size = fabs(number);
    if (size == 0) {
        return stpcpy(out, signbit(number) ? "-0.0" : "0.0");
    }
    if (DECIMAL_WIDE_ENOUGH && size > 1e-10 && size < 1e40) {
        int exponent = (int)floor(ilogb(size) * (M_LN2 / M_LN10)); /* right, or one too low */
        long double digits = decimal_scale(size, 16 - exponent) + 0.5L;
        if (digits >= 1e17L) {
            exponent++;
            digits = decimal_scale(size, 16 - exponent) + 0.5L;
        }
        *out = '-';
        return format_digits(out + (number < 0), (uint64_t)digits, exponent);
    }
    return out + snprintf(out, NUMBER_SIZE, "%.16e", number);
}

void wire_put_numbers(buffer *text, const double *numbers, size_t count)
{
    if (!buffer_reserve(text, count * NUMBER_SIZE)) {
        return;
    }
    char *out = text->bytes + text->size;
    for (size_t i = 0; i < count; i++) {
        if (i > 0) {
            *out++ = ',';
        }
        out = format_number(out, numbers[i]);
    }
    *out = '\0';
    text->size = (size_t)(out - text->bytes);
}

static const char *after_space(const char *at)
{
    while (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t') {
        at++;
    }
    return at;
}

bool wire_take(const char **cursor, char symbol)
{
    const char *at = after_space(*cursor);
    const bool found = *at == symbol;
    *cursor = at + found;
    return found;
}

static bool is_digit(char symbol)
{
    return symbol >= '0' && symbol <= '9';
}

typedef struct {
    uint64_t digits; /* meaningless past DECIMAL_MAX_DIGITS significant ones */
    long significant, exponent;
} decimal;

static const char *scan_digits(const char *at, decimal *number)
{
    while (number->significant == 0 && *at == '0') {
        at++;
    }
    for (; is_digit(*at); at++) {
        number->digits = number->digits * 10 + (uint64_t)(*at - '0');
        number->significant++;
    }
    return at;
}

/* Returns the end of the unsigned decimal that starts with the digit at `at`, or NULL. */
static const char *scan_decimal(const char *at, decimal *number)
{
    at = scan_digits(at, number);
    if (*at == '.') {
        const char *fraction = at + 1;
        at = scan_digits(fraction, number);
        number->exponent = fraction - at;
    }
    if (*at != 'e' && *at != 'E') {
        return at;
    }
    const bool negative = at[1] == '-';
    at += negative || at[1] == '+' ? 2 : 1;
    if (!is_digit(*at)) {
        return NULL;
    }
    long power = 0;
    for (; is_digit(*at); at++) {
        power = power < INT32_MAX / 10 - 1 ? power * 10 + (*at - '0') : power;
    }
    number->exponent += negative ? -power : power;
    return at;
}

static bool read_missing(const char **cursor, const char *at, double *number)
{
    static const char *const WORDS[] = {"null", "none", "nan", "infinity", "inf"};
    for (size_t i = 0; i < sizeof WORDS / sizeof *WORDS; i++) {
        if (strncasecmp(at, WORDS[i], strlen(WORDS[i])) == 0) {
            *cursor = at + strlen(WORDS[i]);
            *number = NAN;
            return true;
        }
    }
    return false;
}

static bool read_plain_number(const char **cursor, double *number)
{
    const bool negative = wire_take(cursor, '-');
    const char *start = *cursor;
    if (!is_digit(*start)) {
        return read_missing(cursor, start, number);
    }
    decimal parts = {0};
    const char *end = scan_decimal(start, &parts);
    if (!end) {
        return false;
    }
    double size = 0;
    if (!decimal_to_double(parts.digits, parts.significant, parts.exponent, &size)) {
        size = strtod(start, NULL);
    }
    *number = isinf(size) ? NAN : negative ? -size : size;
    *cursor = end;
    return true;
}

bool wire_read_number(const char **cursor, double *number)
{
    /* UM-Bridge's Python server prints its results as Python literals. */
    static const char NUMPY[] = "np.float64(";
    *cursor = after_space(*cursor);
    if (**cursor == 'n' && strncmp(*cursor, NUMPY, strlen(NUMPY)) == 0) {
        *cursor += strlen(NUMPY);
        return read_plain_number(cursor, number) && wire_take(cursor, ')');
    }
    return read_plain_number(cursor, number);
}

bool wire_read_numbers(const char **cursor, double *numbers, size_t room, size_t *length)
{
    *length = 0;
    if (!wire_take(cursor, '[')) {
        return false;
    }
    if (wire_take(cursor, ']')) {
        return true;
    }
    do {
        double dropped = 0;
        if (!wire_read_number(cursor, *length < room ? numbers + *length : &dropped)) {
            return false;
        }
        ++*length;
    } while (wire_take(cursor, ','));
    return wire_take(cursor, ']');
}

/* From just after an opening quote to just after the closing one, or NULL. */
static const char *after_string(const char *at)
{
    for (; *at != '"'; at++) {
        at += *at == '\\';
        if (*at == '\0') {
            return NULL;
        }
    }
    return at + 1;
}

bool wire_skip(const char **cursor)
{
    const char *start = after_space(*cursor);
    const char *at = start;
    size_t depth = 0;
    while (at && *at != '\0' && (depth > 0 || !strchr(",]}", *at))) {
        const char symbol = *at++;
        if (symbol == '"') {
            at = after_string(at);
        } else if (symbol == '[' || symbol == '{') {
            depth++;
        } else if (symbol == ']' || symbol == '}') {
            depth--;
        }
    }
    if (!at || at == start || depth > 0) {
        return false;
    }
    *cursor = at;
    return true;
}

static bool read_member(const char **cursor, wire_member_reader *read, void *context)
{
    if (!wire_take(cursor, '"')) {
        return false;
    }
    const char *name = *cursor;
    const char *end = after_string(name);
    if (!end) {
        return false;
    }
    *cursor = end;
    return wire_take(cursor, ':') && read(context, name, (size_t)(end - 1 - name), cursor);
}

bool wire_read_members(const char **cursor, wire_member_reader *read, void *context)
{
    if (!wire_take(cursor, '{')) {
        return false;
    }
    if (wire_take(cursor, '}')) {
        return true;
    }
    do {
        if (!read_member(cursor, read, context)) {
            return false;
        }
    } while (wire_take(cursor, ','));
    return wire_take(cursor, '}');
}

bool wire_read_object(const char *text, size_t size, wire_member_reader *read, void *context)
{
    const char *at = text;
    return wire_read_members(&at, read, context) && after_space(at) == text + size;
}

bool wire_is_name(const char *name, size_t size, const char *wanted)
{
    return size == strlen(wanted) && memcmp(name, wanted, size) == 0;
}
