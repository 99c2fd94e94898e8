#include "core/sampling/scenarios.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/limits.h"

typedef struct {
    double score;
    uint32_t row;
} scored_row;

static tailopt_status check_table(size_t rows, size_t columns, const double *values,
                                  const double *weights, tailopt_error *error)
{
    if (rows < 1 || rows > MAX_SAMPLES) {
        return FAIL(error, TAILOPT_INVALID, "rows", "there are %zu scenarios; 1 to %d are allowed",
                    rows, MAX_SAMPLES);
    }
    for (size_t i = 0; i < rows * columns; i++) {
        if (!isfinite(values[i])) {
            return FAIL(error, TAILOPT_INVALID, "rows", "rows[%zu][%zu] is %g; it must be finite",
                        i / columns, i % columns, values[i]);
        }
    }
    bool any_weight = !weights;
    for (size_t i = 0; weights && i < rows; i++) {
        if (!(weights[i] >= 0 && isfinite(weights[i]))) {
            return FAIL(error, TAILOPT_INVALID, "weights",
                        "weights[%zu] is %g; it must be finite and at least 0", i, weights[i]);
        }
        any_weight |= weights[i] > 0;
    }
    if (!any_weight) {
        return FAIL(error, TAILOPT_INVALID, "weights", "every weight is 0; one must be above 0");
    }
    return TAILOPT_OK;
}

/* Keeps the rows that have weight, and scales the weights to a mean of 1. Returns their number. */
static size_t keep_weighted(size_t rows, size_t columns, double *values, double *weights)
{
    double largest = 0, total = 0;
    for (size_t i = 0; i < rows; i++) {
        largest = fmax(largest, weights[i]);
    }
    size_t kept = 0;
    for (size_t i = 0; i < rows; i++) {
        if (weights[i] / largest > 0) {
            memmove(values + kept * columns, values + i * columns, columns * sizeof *values);
            weights[kept] = weights[i] / largest;
            total += weights[kept++];
        }
    }
    for (size_t i = 0; i < kept; i++) {
        weights[i] *= kept / total;
    }
    return kept;
}

static int compare_scores(const void *left, const void *right)
{
    const scored_row *a = left, *b = right;
    if (a->score != b->score) {
        return a->score < b->score ? -1 : 1;
    }
    return (a->row > b->row) - (a->row < b->row);
}

/* Orders rows by their mean. One column then grows with its driver, as a copula needs. With more,
 * any order is valid; this one follows a common factor, which Sobol points and aiming exploit. */
static bool order_rows(const double *values, size_t rows, size_t columns, uint32_t *order)
{
    scored_row *scored = calloc(rows + 1, sizeof *scored);
    if (!scored) {
        return false;
    }
    const double share = 1.0 / columns;
    for (size_t i = 0; i < rows; i++) {
        double mean = 0;
        for (size_t j = 0; j < columns; j++) {
            mean += share * values[i * columns + j];
        }
        scored[i] = (scored_row){mean, i};
    }
    qsort(scored, rows, sizeof *scored, compare_scores);
    for (size_t i = 0; i < rows; i++) {
        order[i] = scored[i].row;
    }
    free(scored);
    return true;
}

tailopt_status scenarios_init(scenario_table *table, arena *memory, size_t rows, size_t columns,
                              const double *values, const double *weights, tailopt_error *error)
{
    TRY(check_table(rows, columns, values, weights, error));
    double *kept = arena_copy(memory, values, rows * columns, sizeof *values);
    double *scaled = weights ? arena_copy(memory, weights, rows, sizeof *weights) : NULL;
    double *cumulative = weights ? arena_doubles(memory, rows) : NULL;
    uint32_t *order = arena_alloc(memory, rows, sizeof *order);
    if (!kept || !order || (weights && (!scaled || !cumulative))) {
        return FAIL_NO_MEMORY(error);
    }
    if (weights) {
        rows = keep_weighted(rows, columns, kept, scaled);
    }
    if (!order_rows(kept, rows, columns, order)) {
        return FAIL_NO_MEMORY(error);
    }
    double total = 0;
    for (size_t i = 0; weights && i < rows; i++) {
        total += scaled[order[i]];
        cumulative[i] = total / rows;
    }
    *table = (scenario_table){rows, kept, scaled, order, cumulative};
    return TAILOPT_OK;
}

size_t scenarios_pick(const scenario_table *table, double u)
{
    if (!table->cumulative) {
        const size_t place = (size_t)(u * table->rows);
        return table->order[place < table->rows ? place : table->rows - 1];
    }
    size_t place = 0;
    for (size_t left = table->rows; left > 1; left -= left / 2) {
        place += table->cumulative[place + left / 2 - 1] <= u ? left / 2 : 0;
    }
    return table->order[place];
}
