#include "server/datasets/numbers.h"

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "server/datasets/plain_numbers.h"

static const char *const MINUS_SIGNS[] = {"-", "−", "–", NULL};
static const char *const CURRENCIES[] = {"$", "€", "£", "¥", "￥", "₹", "₩", "₽", NULL};
static const char *const SPACES[] = {" ", "\u00a0", "\u202f", "\u2009", NULL};
static const char *const APOSTROPHES[] = {"'", "’", NULL};
static const char *const MISSING[] = {
    "",     "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "-nan", "null",
    "none", "nd", "#nv", "-",    "--",   "–",        "—",   ".",    "..",  "?",    NULL};

/* The number digits * 10^exponent, with no leading zeros. */
typedef struct {
    char digits[MAX_DIGITS + 16];
    int count, exponent;
    uint64_t word; /* the digits' value, if they fit */
} decimal_number;

static bool take(const char **at, const char *const *spellings)
{
    for (; *spellings; spellings++) {
        if (**at == **spellings && strncmp(*at, *spellings, strlen(*spellings)) == 0) {
            *at += strlen(*spellings);
            return true;
        }
    }
    return false;
}

static bool take_character(const char **at, char c)
{
    const bool found = **at == c;
    *at += found;
    return found;
}

/* Returns how many there were. Stops at MAX_DIGITS, which leaves the text unread and so refused. */
static inline int take_digits(const char **at, decimal_number *number)
{
    const char *start = *at, *next = start;
    int count = number->count;
    uint64_t word = number->word;
    while (count == 0 && *next == '0' && next - start < MAX_DIGITS) {
        next++;
    }
    for (; is_digit(*next) && count < MAX_DIGITS; next++) {
        number->digits[count++] = *next;
        word = 10 * word + (uint64_t)(*next - '0');
    }
    number->count = count;
    number->word = word;
    *at = next;
    return (int)(next - start);
}

static bool take_separator(const char **at, char decimal)
{
    const char *next = *at;
    if ((take_character(&next, decimal == '.' ? ',' : '.') || take(&next, SPACES) ||
         take(&next, APOSTROPHES)) &&
        is_digit(*next)) {
        *at = next;
        return true;
    }
    return false;
}

/* Groups have three digits; in India those before the last have two. */
static bool take_whole_part(const char **at, char decimal, decimal_number *number)
{
    const bool leading_zero = **at == '0';
    int group = take_digits(at, number);
    if (group == 0 || group > 3 || leading_zero || **at == decimal ||
        !take_separator(at, decimal)) {
        return true;
    }
    do {
        group = take_digits(at, number);
    } while ((group == 2 || group == 3) && take_separator(at, decimal));
    return group == 3;
}

/* Fortran writes D for E. */
static bool take_exponent(const char **at, decimal_number *number)
{
    if ((**at | 0x20) != 'e' && (**at | 0x20) != 'd') {
        return true;
    }
    ++*at;
    const bool negative = !take_character(at, '+') && take(at, MINUS_SIGNS);
    int exponent = 0, digits = 0;
    for (; is_digit(**at) && digits < 4; ++*at, digits++) {
        exponent = 10 * exponent + (**at - '0');
    }
    number->exponent += negative ? -exponent : exponent;
    return digits > 0;
}

static bool take_magnitude(const char **at, char decimal, decimal_number *number)
{
    if (!is_digit(**at) && !(**at == decimal && is_digit((*at)[1]))) {
        return false;
    }
    if (!take_whole_part(at, decimal, number)) {
        return false;
    }
    /* Programs write 1. for a float, but 1, is a number and then a delimiter. */
    if (**at == decimal && (decimal == '.' || is_digit((*at)[1]))) {
        ++*at;
        number->exponent = -take_digits(at, number);
    }
    return take_exponent(at, number);
}

static double nearest_double(decimal_number *number)
{
    double value = 0;
    if (number->count == 0 ||
        decimal_to_double(number->word, number->count, number->exponent, &value)) {
        return value;
    }
    snprintf(number->digits + number->count, sizeof number->digits - (size_t)number->count, "e%d",
             number->exponent);
    return strtod(number->digits, NULL);
}

typedef struct {
    int minus_signs;
    bool open_bracket, currency, percent;
} decoration;

static bool take_currency(const char **at, decoration *seen)
{
    const bool taken = !seen->currency && take(at, CURRENCIES);
    seen->currency |= taken;
    return taken;
}

static void take_prefix(const char **at, decoration *seen)
{
    take_character(at, '+');
    while (!is_digit(**at)) {
        if (take(at, MINUS_SIGNS)) {
            seen->minus_signs++;
        } else if (take_character(at, '(')) {
            seen->minus_signs++;
            seen->open_bracket = true;
        } else if (!take_currency(at, seen) && !take(at, SPACES)) {
            return;
        }
    }
}

static void take_suffix(const char **at, decoration *seen)
{
    while (**at != '\0') {
        if (take(at, MINUS_SIGNS)) {
            seen->minus_signs++;
        } else if (seen->open_bracket && take_character(at, ')')) {
            seen->open_bracket = false;
        } else if (!seen->percent && take_character(at, '%')) {
            seen->percent = true;
        } else if (!take_currency(at, seen) && !take(at, SPACES)) {
            return;
        }
    }
}

/* Returns its power of ten. A small m is as often metres or thousandths, and 300 K is no count. */
static int take_scale(const char **at)
{
    static const struct {
        const char *spellings[5];
        int power;
    } SCALES[] = {
        {{"K", "k"}, 3}, {{"MM", "Mn", "mn", "M"}, 6}, {{"Bn", "bn", "B"}, 9}, {{"tn", "T"}, 12}};
    for (size_t k = 0; k < sizeof SCALES / sizeof *SCALES; k++) {
        if (take(at, SCALES[k].spellings)) {
            return SCALES[k].power;
        }
    }
    return 0;
}

static bool read_decorated(const char *text, char decimal, written_number *number)
{
    decoration seen = {0};
    decimal_number magnitude;
    magnitude.count = magnitude.exponent = 0;
    magnitude.word = 0;
    take_prefix(&text, &seen);
    if (!take_magnitude(&text, decimal, &magnitude)) {
        return false;
    }
    const int scale = is_digit(text[-1]) ? take_scale(&text) : 0; /* 7203.T is a ticker */
    take_suffix(&text, &seen);
    if (*text != '\0' || (scale > 0 && seen.percent) || seen.open_bracket || seen.minus_signs > 1) {
        return false;
    }
    magnitude.exponent += seen.percent ? -2 : scale;
    const double value = nearest_double(&magnitude);
    *number = (written_number){seen.minus_signs ? -value : value, seen.percent, scale > 0};
    return isfinite(value);
}

bool number_read_scaled(const char *text, char decimal, written_number *number)
{
    *number = (written_number){0};
    return number_read_plain(text, decimal, &number->value) ||
           read_decorated(text, decimal, number);
}

bool number_read(const char *text, char decimal, written_number *number)
{
    return number_read_scaled(text, decimal, number) && !number->scaled;
}

bool number_is_missing(const char *text)
{
    if (is_digit(*text)) {
        return false;
    }
    const char *const *mark = MISSING;
    while (*mark && strcasecmp(text, *mark) != 0) {
        mark++;
    }
    return *mark != NULL;
}
