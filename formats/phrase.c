#include "formats/phrase.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "formats/decimal.h"

enum { ESTIMATE_DIGITS = 7 };
/* One margin stands for both sides of an interval up to this ratio between them. */
static const double EVEN_SIDES = 1.2;

/* False if so many digits are known not to read back, which is far cheaper than trying them. */
static bool may_suffice(double size, int digits)
{
    if (!DECIMAL_WIDE_ENOUGH || !(size > 1e-10 && size < 1e25)) {
        return true;
    }
    const int power = digits - 1 - (int)floor(log10(size));
    const long double scaled = decimal_scale(size, power);
    double read = 0;
    return scaled < decimal_powers[digits - 1] || /* the logarithm was rounded up */
           !decimal_to_double((uint64_t)(scaled + 0.5L), digits, -power, &read) || read == size;
}

phrase phrase_number(double value)
{
    phrase number;
    for (int digits = 15; digits < 17; digits++) {
        if (may_suffice(fabs(value), digits)) {
            snprintf(number.text, sizeof number.text, "%.*g", digits, value);
            if (strtod(number.text, NULL) == value) {
                return number;
            }
        }
    }
    snprintf(number.text, sizeof number.text, "%.17g", value);
    return number;
}

/* As many as reach the second digit of `margin`, and no fewer than stand before the point. */
static int digits_to_show(double value, double margin)
{
    const double place = floor(log10(fabs(value)));
    const double whole = place < ESTIMATE_DIGITS ? place + 1 : 0;
    return (int)fmin(fmax(fmax(place - floor(log10(margin)) + 2, whole), 2), 15);
}

phrase phrase_rounded(double value, double margin)
{
    phrase shown;
    snprintf(shown.text, sizeof shown.text, "%#.*g", digits_to_show(value, margin), value);
    char *last = shown.text + strlen(shown.text) - 1;
    if (*last == '.') {
        *last = '\0';
    }
    return shown;
}

phrase phrase_brief(double value)
{
    if (isnan(value)) {
        return (phrase){"unknown"};
    }
    phrase shown;
    const bool is_whole = fabs(value) >= 1e3 && fabs(value) < 1e9;
    snprintf(shown.text, sizeof shown.text, is_whole ? "%.0f" : "%.4g", value == 0 ? 0 : value);
    return shown;
}

phrase phrase_estimate(double value, const double interval[2])
{
    const double below = value - interval[0], above = interval[1] - value;
    const double shorter = fmin(below, above), longer = fmax(below, above);
    phrase shown;
    if (longer <= EVEN_SIDES * shorter) {
        snprintf(shown.text, sizeof shown.text, "%.*g +/- %.2g", ESTIMATE_DIGITS, value,
                 (below + above) / 2);
    } else {
        const double margin = shorter > 0 ? shorter : longer;
        snprintf(shown.text, sizeof shown.text, "%.*g [%.*g, %.*g]", digits_to_show(value, margin),
                 value, digits_to_show(interval[0], margin), interval[0],
                 digits_to_show(interval[1], margin), interval[1]);
    }
    return shown;
}

phrase phrase_quoted(const char *text)
{
    enum { LONGEST = 64 };
    size_t length = strnlen(text, LONGEST);
    while (length > 0 && (text[length] & 0xc0) == 0x80) {
        length--;
    }
    phrase quoted;
    snprintf(quoted.text, sizeof quoted.text, "\"%.*s%s\"", (int)length, text,
             text[length] ? "..." : "");
    return quoted;
}

json_t *sentence_from(const char *format, va_list arguments)
{
    char text[1400];
    vsnprintf(text, sizeof text, format, arguments);
    json_t *sentence = json_string(text);
    if (sentence) {
        return sentence;
    }
    for (char *c = text; *c; c++) {
        *c = *c & 0x80 ? '?' : *c;
    }
    return json_string(text);
}
