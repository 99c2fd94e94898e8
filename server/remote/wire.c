#include "server/remote/wire.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The fast paths need a 64-bit significand, which holds 19 digits and 10^27 exactly. */
enum { WIDE_ENOUGH = LDBL_MANT_DIG >= 64, MAX_POWER = 27, MAX_DIGITS = 19, NUMBER_SIZE = 32 };

static const long double POWERS[MAX_POWER + 1] = {1e0L,  1e1L,  1e2L,  1e3L,  1e4L,  1e5L,  1e6L,
                                                  1e7L,  1e8L,  1e9L,  1e10L, 1e11L, 1e12L, 1e13L,
                                                  1e14L, 1e15L, 1e16L, 1e17L, 1e18L, 1e19L, 1e20L,
                                                  1e21L, 1e22L, 1e23L, 1e24L, 1e25L, 1e26L, 1e27L};

/* value * 10^power, rounded once. */
static long double scale(long double value, int power)
{
    return power < 0 ? value / POWERS[-power] : value * POWERS[power];
}

static bool reserve(wire_buffer *buffer, size_t more)
{
    if (!buffer->failed && buffer->size + more >= buffer->capacity) {
        const size_t capacity = buffer->size + buffer->size / 2 + more + 256;
        char *bytes = realloc(buffer->bytes, capacity);
        buffer->failed = !bytes;
        if (bytes) {
            buffer->bytes = bytes;
            buffer->capacity = capacity;
        }
    }
    return !buffer->failed;
}

void wire_put_bytes(wire_buffer *buffer, const char *bytes, size_t size)
{
    if (reserve(buffer, size)) {
        memcpy(buffer->bytes + buffer->size, bytes, size);
        buffer->size += size;
        buffer->bytes[buffer->size] = '\0';
    }
}

void wire_put(wire_buffer *buffer, const char *text)
{
    wire_put_bytes(buffer, text, strlen(text));
}

void wire_put_count(wire_buffer *buffer, size_t count)
{
    char text[NUMBER_SIZE];
    snprintf(text, sizeof text, "%zu", count);
    wire_put(buffer, text);
}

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
    if (WIDE_ENOUGH && size > 1e-10 && size < 1e40) {
        int exponent = (int)floor(ilogb(size) * (M_LN2 / M_LN10)); /* right, or one too low */
        long double digits = scale(size, 16 - exponent) + 0.5L;
        if (digits >= 1e17L) {
            exponent++;
            digits = scale(size, 16 - exponent) + 0.5L;
        }
        *out = '-';
        return format_digits(out + (number < 0), (uint64_t)digits, exponent);
    }
    return out + snprintf(out, NUMBER_SIZE, "%.16e", number);
}

void wire_put_numbers(wire_buffer *buffer, const double *numbers, size_t count)
{
    if (!reserve(buffer, count * NUMBER_SIZE)) {
        return;
    }
    char *out = buffer->bytes + buffer->size;
    for (size_t i = 0; i < count; i++) {
        if (i > 0) {
            *out++ = ',';
        }
        out = format_number(out, numbers[i]);
    }
    *out = '\0';
    buffer->size = (size_t)(out - buffer->bytes);
}

void wire_release(wire_buffer *buffer)
{
    free(buffer->bytes);
    *buffer = (wire_buffer){0};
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
    uint64_t digits; /* meaningless past MAX_DIGITS significant ones */
    size_t significant;
    long exponent;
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

/* Rounding twice errs only if the first result lies halfway between two doubles. */
static bool convert_quickly(const decimal *number, double *result)
{
    if (!WIDE_ENOUGH || number->significant > MAX_DIGITS || labs(number->exponent) > MAX_POWER) {
        return false;
    }
    const long double wide = scale(number->digits, (int)number->exponent);
    *result = (double)wide;
    const long double mirrored = wide + (wide - *result);
    return wide == *result || (double)mirrored != mirrored;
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
    if (!convert_quickly(&parts, &size)) {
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

bool wire_read_object(const char *text, size_t size, wire_member_reader *read, void *context)
{
    const char *at = text;
    if (!wire_take(&at, '{')) {
        return false;
    }
    if (!wire_take(&at, '}')) {
        do {
            if (!read_member(&at, read, context)) {
                return false;
            }
        } while (wire_take(&at, ','));
        if (!wire_take(&at, '}')) {
            return false;
        }
    }
    return after_space(at) == text + size;
}

bool wire_is_name(const char *name, size_t size, const char *wanted)
{
    return size == strlen(wanted) && memcmp(name, wanted, size) == 0;
}
