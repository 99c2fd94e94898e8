/* Exact conversion between decimal digits and doubles, for the cases that need no strtod. It is
 * inline because readers of tables call it for every number. */
#ifndef TAILOPT_FORMATS_DECIMAL_H
#define TAILOPT_FORMATS_DECIMAL_H

#include <float.h>
#include <stdbool.h>
#include <stdint.h>

/* A significand of 64 bits holds any 19 digits, and 10^27, exactly. */
enum {
    DECIMAL_WIDE_ENOUGH = LDBL_MANT_DIG >= 64,
    DECIMAL_MAX_DIGITS = 19,
    DECIMAL_MAX_POWER = 27,
    DECIMAL_MAX_DOUBLE_POWER = 22 /* the largest that is exact in a double */
};

extern const long double decimal_powers[DECIMAL_MAX_POWER + 1];
extern const double decimal_double_powers[DECIMAL_MAX_DOUBLE_POWER + 1];

/* value * 10^power, rounded once; |power| is at most DECIMAL_MAX_POWER. */
static inline long double decimal_scale(long double value, long power)
{
    return power < 0 ? value / decimal_powers[-power] : value * decimal_powers[power];
}

/* Gives the double nearest to digits * 10^power, or returns false and leaves it to strtod.
 * `count` is at least the number of significant digits that were written.
 *
 * One operation on exact operands rounds correctly. In long double the result is rounded twice,
 * which is harmless unless the first lands midway between two doubles. */
static inline bool decimal_to_double(uint64_t digits, long count, long power, double *value)
{
    const long places = power < 0 ? -power : power;
    if (count <= DBL_DIG && places <= DECIMAL_MAX_DOUBLE_POWER) {
        const double whole = (double)(int64_t)digits, scale = decimal_double_powers[places];
        *value = power < 0 ? whole / scale : whole * scale;
        return true;
    }
    if (!DECIMAL_WIDE_ENOUGH || count > DECIMAL_MAX_DIGITS || places > DECIMAL_MAX_POWER) {
        return false;
    }
    const long double wide = decimal_scale(digits, power);
    *value = (double)wide;
    const long double mirrored = wide + (wide - *value);
    return mirrored != (double)mirrored || wide == *value;
}

#endif
