#include "clients/cli/programs/numbers.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/support.h"
#include "formats/phrase.h"

/* CalculiX and Abaqus cut a number after so many characters, and so would drop its exponent. */
enum { DEFAULT_MOST_WIDTH = 20 };
enum { MOST_NUMBER_BYTES = 400, MOST_WIDTH = 99 };

static bool is_one_of(const char *at, const char *end, const char *set)
{
    return at < end && *at && strchr(set, *at);
}

static const char *skip_digits(const char *at, const char *end)
{
    while (at < end && isdigit((unsigned char)*at)) {
        at++;
    }
    return at;
}

/* Where the exponent that may start at `at` ends. Only a mantissa with a point may leave out the
 * letter, and the digits of a second number are no exponent: 2024-01 and 1.5-2.5 have none. */
static const char *skip_exponent(const char *at, const char *end, bool has_point)
{
    const bool has_letter = is_one_of(at, end, "eEdDqQ");
    const bool has_sign = is_one_of(at + has_letter, end, "+-");
    const char *digits = at + has_letter + has_sign, *after = skip_digits(digits, end);
    const bool is_bare = has_point && has_sign && !is_one_of(after, end, ".eEdDqQ");
    return after > digits && (has_letter || is_bare) ? after : at;
}

size_t solver_number(const char *text, size_t size, double *value)
{
    const char *end = text + size, *digits = text + is_one_of(text, end, "+-");
    const char *point = skip_digits(digits, end);
    const bool has_point = is_one_of(point, end, ".");
    const char *exponent = skip_digits(point + has_point, end);
    const char *after = skip_exponent(exponent, end, has_point);
    if (exponent - digits == has_point || after - text > MOST_NUMBER_BYTES) {
        return 0;
    }
    const char *power = exponent + (after > exponent && isalpha((unsigned char)*exponent));
    char plain[MOST_NUMBER_BYTES + 2];
    snprintf(plain, sizeof plain, "%.*se%.*s", (int)(exponent - text), text, (int)(after - power),
             power);
    *value = strtod(plain, NULL);
    return isfinite(*value) ? (size_t)(after - text) : 0;
}

json_t *solver_numbers(const char *text, size_t size)
{
    static const char SEPARATORS[] = " \t\r\n,;";
    json_t *numbers = need(json_array());
    for (const char *at = text, *end = text + size; at < end;) {
        if (is_one_of(at, end, SEPARATORS)) {
            at++;
            continue;
        }
        double value = 0;
        const char *after = at + solver_number(at, (size_t)(end - at), &value);
        /* In fixed columns, a sign may take the place of the blank. */
        if (after == at ||
            !(after == end || is_one_of(after, end, SEPARATORS) || is_one_of(after, end, "+-"))) {
            json_decref(numbers);
            return NULL;
        }
        append_new(numbers, json_real(value));
        at = after;
    }
    return numbers;
}

static bool begins_within(const char *text, const char *first)
{
    const bool follows_digits = first > text && is_one_of(first - 1, first, "0123456789.");
    const bool follows_letter = first - text > 1 && is_one_of(first - 1, first, "eEdD") &&
                                is_one_of(first - 2, first, "0123456789.");
    if (*first == '+' || *first == '-') {
        return follows_letter;
    }
    const bool follows_sign =
        first > text && (first[-1] == '-' || (first[-1] == '+' && begins_within(text, first - 1)));
    return is_one_of(first, first + 1, "0123456789.") &&
           (follows_digits || follows_letter || follows_sign);
}

bool solver_number_is_cut(const char *text, size_t size, size_t start, size_t end, bool is_bounded)
{
    const char *first = text + start, *after = text + end, *limit = text + size, *last = after;
    if (end == start || begins_within(text, first)) {
        return end > start;
    }
    while (last > first && is_one_of(last - 1, last, "0123456789.")) {
        last--;
    }
    const bool has_point = memchr(last, '.', (size_t)(after - last)) != NULL;
    double value;
    const bool goes_on = last + solver_number(last, (size_t)(limit - last), &value) > after;
    const bool is_followed =
        after < limit && last < after &&
        (isalpha((unsigned char)*after) ||
         (*after == ',' && !has_point && is_one_of(after + 1, limit, "0123456789")));
    return !is_bounded && (goes_on || is_followed);
}

static const char *read_count(const char *at, int *count)
{
    char *end = NULL;
    const long value = isdigit((unsigned char)*at) ? strtol(at, &end, 10) : 0;
    *count = value > MOST_WIDTH ? 0 : (int)value;
    return end && value <= MOST_WIDTH ? end : at;
}

bool number_format_read(const char *text, number_format *format)
{
    *format = (number_format){.precision = -1, .to_the_left = *text == '<'};
    text += *text == '<' || *text == '>';
    format->signed_always = *text == '+';
    text += format->signed_always;
    text = *text == '0' ? text : read_count(text, &format->width);
    if (*text == '.' && isdigit((unsigned char)text[1])) {
        text = read_count(text + 1, &format->precision);
    }
    format->conversion = *text;
    return *text && !text[1] && strchr(format->precision < 0 ? "eEfFgGd" : "eEfFgG", *text);
}

bool number_format_is_coarse(const number_format *format, double value)
{
    const int precision = format->precision < 0 ? 6 : format->precision;
    switch (tolower(format->conversion)) {
    case 'e':
        return precision < 3;
    case 'g':
        return precision < 4;
    case 'f':
        return value != 0 && fabs(value) < pow(10, 3 - precision);
    default:
        return false;
    }
}

static phrase default_form(double value)
{
    phrase form = phrase_number(value);
    for (int digits = 16; strlen(form.text) > DEFAULT_MOST_WIDTH; digits--) {
        snprintf(form.text, sizeof form.text, "%.*g", digits, value);
    }
    return form;
}

static char *stated_form(const number_format *format, double value)
{
    const int precision = format->precision;
    switch (tolower(format->conversion)) {
    case 'e':
        return text_printf("%+.*e", precision, value);
    case 'f':
        return text_printf("%+.*f", precision, value);
    case 'g':
        return text_printf("%+.*g", precision, value);
    default:
        return text_printf("%+.0f", round(value) + 0.0);
    }
}

bool number_format_write(const number_format *format, double value, buffer *out)
{
    if (!format->conversion) {
        buffer_text(out, default_form(value).text);
        return true;
    }
    char *form = stated_form(format, value), *letter = strchr(form, 'e');
    if (letter && isupper(format->conversion)) {
        *letter = 'E';
    }
    const char *shown = form + (*form == '+' && !format->signed_always);
    const bool fits = format->width == 0 || strlen(shown) <= (size_t)format->width;
    buffer_format(out, "%*s", format->to_the_left ? -format->width : format->width, shown);
    free(form);
    return fits;
}
