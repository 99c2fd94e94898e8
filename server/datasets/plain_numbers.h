/* The short path of numbers.h. It is inline because most of an upload's time is spent in it. */
#ifndef TAILOPT_DATASETS_PLAIN_NUMBERS_H
#define TAILOPT_DATASETS_PLAIN_NUMBERS_H

#include <string.h>

#include "formats/decimal.h"

enum { MAX_DIGITS = 400 };

static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline const char *add_digits(const char *text, uint64_t *word)
{
    for (; is_digit(*text); text++) {
        *word = 10 * *word + (uint64_t)(*text - '0');
    }
    return text;
}

/* A number as programs write it, in one pass. Returns false for any that needs more. */
static inline bool number_read_plain(const char *text, char decimal, double *number)
{
    static const double SIGNS[] = {1, -1};
    const bool negative = *text == '-';
    const char *first = text + negative;
    uint64_t word = 0;
    const char *at = add_digits(first, &word);
    long count = at - first, power = 0;
    if (count > 0 && *at == decimal && is_digit(at[1])) {
        const char *fraction = at + 1;
        at = add_digits(fraction, &word);
        power = fraction - at;
        count -= power;
    }
    if (count == 0 || count > MAX_DIGITS) {
        return false;
    }
    for (; count > DBL_DIG && (*first == '0' || *first == decimal); first++) {
        count -= *first == '0';
    }
    if ((*at | 0x20) == 'e' && (at[1] == '-' || at[1] == '+') && is_digit(at[2]) &&
        is_digit(at[3])) {
        power += (at[1] == '-' ? -1 : 1) * (10L * (at[2] - '0') + at[3] - '0');
        at += strlen("e-05");
    }
    double value;
    if (*at != '\0' || !decimal_to_double(word, count, power, &value)) {
        return false;
    }
    *number = SIGNS[negative] * value;
    return true;
}

#endif
