#include "server/datasets/pairing.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"

#define REFUSE(error, ...) FAIL(error, TAILOPT_INVALID, "paired_with", __VA_ARGS__)

typedef enum { BY_ROW, BY_DATE, BY_POSITION } pairing_key;

/* When scenario k starts or ends. It rises with k. */
static double moment(const scenario_set *set, pairing_key key, size_t k, size_t side)
{
    if (key == BY_POSITION) {
        return (double)k;
    }
    return key == BY_DATE ? set->spans[k].dates[side] : set->spans[k].rows[side];
}

/* Undated tables of one length are taken to be parts of one table. */
static tailopt_status choose_key(const scenario_set *first, const scenario_set *second,
                                 bool one_table, pairing_key *key, tailopt_error *error)
{
    if (!one_table && first->dated != DATES_NONE && second->dated != DATES_NONE) {
        *key = BY_DATE;
        if (first->dated != second->dated || first->dated == DATES_GUESSED) {
            return REFUSE(error,
                          "the two datasets' dates are of different kinds, or can be read in two "
                          "ways; write them one way, or upload them with date_order");
        }
        return scenarios_repeated_dates(first).count + scenarios_repeated_dates(second).count > 0
                   ? REFUSE(error,
                            "a date has more than one row, so the rows cannot be paired by date")
                   : TAILOPT_OK;
    }
    *key = one_table || first->table_rows == second->table_rows ? BY_ROW : BY_POSITION;
    if (*key == BY_POSITION &&
        (first->rows != second->rows || first->dropped_rows + second->dropped_rows > 0)) {
        return REFUSE(
            error,
            "the blocks have %zu and %zu scenarios; without dates, they need equally many, "
            "with no rows dropped",
            first->rows, second->rows);
    }
    return TAILOPT_OK;
}

/* Fills `pairs` with the places of each pair in the two sets, and returns their number. */
static size_t match(const scenario_set *first, const scenario_set *second, pairing_key key,
                    size_t (*pairs)[2])
{
    const size_t side =
        scenarios_are_changes(first) && scenarios_are_changes(second) ? SPAN_START : SPAN_END;
    size_t count = 0;
    for (size_t a = 0, b = 0; a < first->rows && b < second->rows;) {
        const double end = moment(first, key, a, SPAN_END),
                     other = moment(second, key, b, SPAN_END);
        if (end == other && moment(first, key, a, side) == moment(second, key, b, side)) {
            pairs[count][0] = a;
            pairs[count++][1] = b;
        }
        a += end <= other;
        b += other <= end;
    }
    return count;
}

static tailopt_status take_weights(const scenario_set *first, const scenario_set *second,
                                   size_t (*pairs)[2], size_t count, double *weights,
                                   tailopt_error *error)
{
    for (size_t k = 0; k < count; k++) {
        weights[k] = first->weights ? first->weights[pairs[k][0]] : second->weights[pairs[k][1]];
        if (second->weights && second->weights[pairs[k][1]] != weights[k]) {
            return REFUSE(error,
                          "the paired blocks have different weights; give them in one block only");
        }
    }
    return TAILOPT_OK;
}

/* A pair has the row and the date of the first set, and starts as early as either part. */
static scenario_span joint_span(const scenario_set *first, const scenario_set *second,
                                const size_t pair[2], pairing_key key)
{
    scenario_span span = first->spans[pair[0]];
    if (key != BY_POSITION && !scenarios_are_changes(first)) {
        const scenario_span *other = &second->spans[pair[1]];
        span.rows[SPAN_START] -= other->rows[SPAN_END] - other->rows[SPAN_START];
        span.dates[SPAN_START] = second->dated != DATES_NONE ? other->dates[SPAN_START] : NAN;
    }
    return span;
}

tailopt_status scenarios_pair(const scenario_set *first, const scenario_set *second, bool one_table,
                              arena *memory, scenario_set *paired, tailopt_error *error)
{
    pairing_key key;
    TRY(choose_key(first, second, one_table, &key, error));
    size_t(*pairs)[2] = arena_alloc(memory, first->rows, sizeof *pairs);
    const size_t rows = pairs ? match(first, second, key, pairs) : 0;
    const size_t columns = first->columns + second->columns;
    double *values = arena_doubles(memory, rows * columns);
    double *weights = first->weights || second->weights ? arena_doubles(memory, rows) : NULL;
    scenario_span *spans = arena_alloc(memory, rows, sizeof *spans);
    if (memory->failed) {
        return FAIL_NO_MEMORY(error);
    }
    if (rows == 0) {
        return REFUSE(error, "no scenario of this block covers the same time as one of the other");
    }
    for (size_t k = 0; k < rows; k++) {
        double *next = mempcpy(values + k * columns, first->values + pairs[k][0] * first->columns,
                               first->columns * sizeof *values);
        memcpy(next, second->values + pairs[k][1] * second->columns,
               second->columns * sizeof *values);
        spans[k] = joint_span(first, second, pairs[k], key);
    }
    *paired = (scenario_set){rows,
                             columns,
                             NULL,
                             values,
                             weights,
                             first->dropped_rows + first->rows - rows,
                             .spans = spans,
                             .table_rows = first->table_rows,
                             .dated = first->dated};
    return weights ? take_weights(first, second, pairs, rows, weights, error) : TAILOPT_OK;
}
