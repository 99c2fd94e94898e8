/* One block's work: calling the model, checking what it gave, and storing it. */
#include <cblas.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "core/base/error.h"
#include "core/evaluation/pass.h"

enum { SHOWN_ENTRIES = 8, LIST_BYTES = 32 * SHOWN_ENTRIES, PLACE_BYTES = 48 };

static void list_entries(char *text, const double *entries, size_t count)
{
    size_t length = 0;
    text[0] = '\0';
    for (size_t j = 0; j < count && j < SHOWN_ENTRIES; j++) {
        length += snprintf(text + length, LIST_BYTES - length, j ? ", %.9g" : "%.9g", entries[j]);
    }
    if (count > SHOWN_ENTRIES) {
        snprintf(text + length, LIST_BYTES - length, ", ...");
    }
}

static void name_stage(char *text, const evaluator *shared)
{
    if (shared->validating) {
        snprintf(text, PLACE_BYTES, "in the report's sample");
    } else if (shared->iteration == 0) {
        snprintf(text, PLACE_BYTES, "at the start");
    } else {
        snprintf(text, PLACE_BYTES, "at iteration %llu", (unsigned long long)shared->iteration);
    }
}

static bool may_drop(const evaluation *sample, double value)
{
    return isnan(value) && sample->weights && sample->term->model->drops_failures;
}

tailopt_status block_check(const evaluation *sample, workspace *space, const char *what,
                           double value, size_t point, size_t k)
{
    if (isfinite(value) || may_drop(sample, value)) {
        return TAILOPT_OK;
    }
    char stage[PLACE_BYTES], x[LIST_BYTES], xi[LIST_BYTES];
    name_stage(stage, sample->shared);
    list_entries(x, sample->x, sample->n);
    list_entries(xi, space->xi + k * sample->d, sample->d);
    return FAIL(&space->error, TAILOPT_NOT_FINITE, "",
                "the %s of \"%.100s\" is %s %s, sample %zu, where xi = [%s] and x = [%s]", what,
                sample->term->name, isnan(value) ? "NaN" : "infinite", stage, point, xi, x);
}

tailopt_status block_call(const evaluation *sample, workspace *space, const double *x,
                          size_t x_count, size_t count, double *values, double *gradients)
{
    tailopt_model *model = sample->term->model;
    const model_batch batch = {.points = x_count,
                               .x = x,
                               .count = count,
                               .xi = sample->term->deterministic ? NULL : space->xi,
                               .values = values,
                               .gradients = gradients,
                               .scratch = space->model_scratch,
                               .host = &sample->shared->host};
    space->error.field[0] = space->error.detail[0] = '\0';
    const tailopt_status status = model->kind->evaluate(model, &batch, &space->error);
    if (status != TAILOPT_OK && !space->error.detail[0]) {
        char stage[PLACE_BYTES];
        name_stage(stage, sample->shared);
        error_describe(&space->error, "", "the model of \"%.100s\" failed %s", sample->term->name,
                       stage);
    }
    return status;
}

static void drop_point(evaluation *sample, workspace *space, size_t point)
{
    space->spent.dropped += !(sample->flags[point] & POINT_DROPPED);
    sample->flags[point] |= POINT_DROPPED;
    sample->weights[point] = 0;
}

static tailopt_status store_values(evaluation *sample, workspace *space, size_t count)
{
    space->spent.values += count;
    for (size_t k = 0; k < count; k++) {
        const size_t point = space->asked[k];
        const double value = space->values[k];
        sample->values[point] = sample->term->sign * value;
        if (sample->weights) {
            sample->weights[point] = space->weights[k];
        }
        if (may_drop(sample, value)) {
            drop_point(sample, space, point);
        } else if (!isfinite(value)) {
            return block_check(sample, space, "value", value, point, k);
        }
    }
    return TAILOPT_OK;
}

static tailopt_status check_gradients(evaluation *sample, workspace *space, size_t count)
{
    const size_t n = sample->n;
    if (!sample->term->model->drops_failures &&
        isfinite(cblas_ddot((int)(count * n), space->gradients, 1, space->gradients, 1))) {
        return TAILOPT_OK;
    }
    for (size_t k = 0; k < count; k++) {
        const size_t point = space->asked[k];
        double *row = space->gradients + k * n;
        bool failed = may_drop(sample, space->values[k]);
        for (size_t j = 0; j < n && !failed; j++) {
            TRY(block_check(sample, space, "gradient", row[j], point, k));
            failed = may_drop(sample, row[j]);
        }
        if (failed) {
            drop_point(sample, space, point);
            memset(row, 0, n * sizeof *row);
        }
    }
    return TAILOPT_OK;
}

static tailopt_status store_gradients(evaluation *sample, workspace *space, size_t count)
{
    const size_t n = sample->n;
    const uint64_t price = evaluation_price(sample->shared, sample->term);
    TRY(check_gradients(sample, space, count));
    for (size_t k = 0; k < count; k++) {
        const size_t point = space->asked[k];
        if (price > 0 && !(sample->flags[point] & POINT_COUNTED)) {
            space->spent.gradients++;
            space->spent.values += price - 1;
        }
        sample->flags[point] |= POINT_COUNTED;
        if (point < sample->room) {
            memcpy(sample->kept + point * n, space->gradients + k * n, n * sizeof *sample->kept);
            sample->flags[point] |= POINT_KEPT;
        }
    }
    return TAILOPT_OK;
}

/* Points each row at its gradient, and lists in space->asked the points that the model must give.
 */
static size_t list_unknown(const evaluation *sample, const point_block *block)
{
    workspace *space = block->space;
    size_t count = 0;
    for (size_t k = 0; k < block->count; k++) {
        const size_t point = block->points[k];
        if (sample->flags[point] & POINT_DROPPED) {
            space->rows[k] = NULL;
        } else if (sample->flags[point] & POINT_KEPT) {
            space->rows[k] = sample->kept + point * sample->n;
        } else {
            space->rows[k] = space->gradients + count * sample->n;
            space->asked[count++] = point;
        }
    }
    return count;
}

/* A portfolio's values need no xi, and forming xi is half the work of a draw. False if a value is
 * not finite, since the message then needs xi after all. */
static bool draw_portfolio_values(const evaluation *sample, workspace *space, size_t count)
{
    sample_draw_dot(sample->shared->problem->inputs, &sample->design, space->asked[0], count,
                    sample->x, &(sample_block){space->xi, space->weights, NULL}, space->values,
                    space->draw_scratch);
    cblas_dscal((int)count, -1, space->values, 1);
    return isfinite(cblas_dasum((int)count, space->values, 1));
}

tailopt_status block_evaluate(evaluation *sample, const pass *plan, const point_block *block)
{
    workspace *space = block->space;
    const size_t count = list_unknown(sample, block);
    if (count == 0) {
        return TAILOPT_OK;
    }
    if (plan->fresh && !plan->gradients && sample->term->model->is_portfolio &&
        draw_portfolio_values(sample, space, count)) {
        return store_values(sample, space, count);
    }
    const bool exact = plan->gradients && sample->term->model->traits.has_gradients;
    block_draw(sample, space, space->asked, count, plan->fresh);
    if (plan->fresh || exact) {
        TRY(block_call(sample, space, sample->x, 1, count, space->values,
                       exact ? space->gradients : NULL));
    } else {
        for (size_t k = 0; k < count; k++) {
            space->values[k] = sample->term->sign * sample->values[space->asked[k]];
        }
    }
    if (plan->fresh) {
        TRY(store_values(sample, space, count));
    }
    if (plan->gradients && !exact) {
        TRY(difference_gradients(sample, space, space->asked, count));
    }
    return plan->gradients ? store_gradients(sample, space, count) : TAILOPT_OK;
}
