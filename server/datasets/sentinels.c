/* A sentinel is written with nines, and lies well beyond the other values of its column. Large
 * positive ones may also be prices or capped claims, so alone they are never plain. */
#include "server/datasets/sentinels.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { COLUMNS_AT_ONCE = 256 };

typedef struct {
    size_t count, first; /* of the candidate */
    double least, size;  /* of the other values: the least, and the largest in magnitude */
} surroundings;

/* -0.9999 is -99.99%, and -999.25 is the custom of well logs. */
static bool has_usual_form(double value)
{
    if (value == -0.9999 || value == -999.25 || (fabs(value) >= 1e20 && isfinite(value))) {
        return true;
    }
    char text[32];
    snprintf(text, sizeof text, "%.15g", fabs(value));
    return (value <= -99 || value >= 999) && text[strspn(text, "9.")] == '\0';
}

static bool is_named_in(const char *notes, double value)
{
    char text[32];
    const int length = snprintf(text, sizeof text, "%.15g", value);
    for (const char *at = notes; (at = strstr(at, text)); at++) {
        if (!isdigit((unsigned char)at[length + (at[length] == '.')]) &&
            (at == notes || !isdigit((unsigned char)at[-1]))) {
            return true;
        }
    }
    return false;
}

static surroundings survey(const dataset *table, size_t column, double value)
{
    surroundings seen = {.least = INFINITY};
    for (size_t i = table->rows; i-- > 0;) {
        const double other = table->values[i * table->columns + column];
        if (other == value) {
            seen.count++;
            seen.first = i;
        } else if (!isnan(other)) {
            seen.least = fmin(seen.least, other);
            seen.size = fmax(seen.size, fabs(other));
        }
    }
    return seen;
}

static sentinel judge(const dataset *table, size_t column, double value, const char *notes)
{
    if (!has_usual_form(value)) {
        return (sentinel){.certainty = SENTINEL_NONE};
    }
    const surroundings seen = survey(table, column, value);
    const bool alone = isinf(seen.least), far = !alone && fabs(value) > 5 * seen.size;
    const bool apart = value < (seen.count > 1 ? 1.25 : 2) * fmin(seen.least, 0);
    bool plain = far && is_named_in(notes, value), possible = far;
    if (fabs(value) >= 1e20) {
        possible = !alone && fabs(value) > 1e6 * seen.size;
    } else if (value == -99) {
        plain |= far;
        possible = apart && seen.count > 1;
    } else if (value < 0) {
        /* One loss among gains of its size may be real. */
        plain |=
            apart && (seen.count > 1 || -value > seen.size || (value <= -999 && seen.least >= 0));
        possible = apart || seen.count > 1 || value <= -999;
    }
    return (sentinel){plain ? SENTINEL_PLAIN : (possible ? SENTINEL_POSSIBLE : SENTINEL_NONE),
                      value, seen.first, column};
}

/* The least and the greatest value of `count` columns from `first` on. */
static void find_ends(const dataset *table, size_t first, size_t count, double (*ends)[2])
{
    for (size_t j = 0; j < count; j++) {
        ends[j][0] = INFINITY;
        ends[j][1] = -INFINITY;
    }
    for (size_t i = 0; i < table->rows; i++) {
        const double *row = table->values + i * table->columns + first;
        for (size_t j = 0; j < count; j++) {
            ends[j][0] = row[j] < ends[j][0] ? row[j] : ends[j][0];
            ends[j][1] = row[j] > ends[j][1] ? row[j] : ends[j][1];
        }
    }
}

/* A negative one that the notes name need not be the least of its column. */
static sentinel find_named(const dataset *table, const char *notes)
{
    enum { MOST_NAMED = 8 };
    size_t tried = 0;
    for (const char *at = notes; tried < MOST_NAMED && (at = strchr(at, '-')); at++) {
        const double value = strtod(at, NULL);
        if (!has_usual_form(value) || !is_named_in(notes, value)) {
            continue;
        }
        tried++;
        for (size_t k = 0; k < table->rows * table->columns; k++) {
            if (table->values[k] == value) {
                return (sentinel){SENTINEL_PLAIN, value, k / table->columns, k % table->columns};
            }
        }
    }
    return (sentinel){.certainty = SENTINEL_NONE};
}

sentinel sentinel_find(const dataset *table, const char *notes)
{
    sentinel best = find_named(table, notes);
    for (size_t first = 0; first < table->columns && best.certainty != SENTINEL_PLAIN;
         first += COLUMNS_AT_ONCE) {
        const size_t left = table->columns - first;
        const size_t count = left < COLUMNS_AT_ONCE ? left : COLUMNS_AT_ONCE;
        double ends[COLUMNS_AT_ONCE][2];
        find_ends(table, first, count, ends);
        for (size_t k = 0; k < 2 * count && best.certainty != SENTINEL_PLAIN; k++) {
            const sentinel found = judge(table, first + k / 2, ends[k / 2][k % 2], notes);
            best = found.certainty > best.certainty ? found : best;
        }
    }
    return best;
}
