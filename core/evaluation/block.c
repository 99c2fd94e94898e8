#include "core/evaluation/block.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/evaluation/call.h"
#include "core/evaluation/differences.h"
#include "core/sampling/unmixed.h"

static void drop_point(evaluation *sample, size_t point)
{
    sample->flags[point] |= POINT_DROPPED;
    sample->weights[point] *= !sample->term->model->drops_failures;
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
        if (may_drop(sample, value, point)) {
            drop_point(sample, point);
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
        bool failed = may_drop(sample, space->values[k], point);
        for (size_t j = 0; j < n && !failed; j++) {
            TRY(block_check(sample, space, "gradient", row[j], point, k));
            failed = may_drop(sample, row[j], point);
        }
        if (failed) {
            drop_point(sample, point);
            memset(row, 0, n * sizeof *row);
        }
    }
    return TAILOPT_OK;
}

void block_count_gradient(evaluation *sample, workspace *space, size_t point, uint64_t price)
{
    if (price > 0 && !(sample->flags[point] & POINT_COUNTED)) {
        space->spent.gradients++;
        space->spent.values += price - 1;
    }
    sample->flags[point] |= POINT_COUNTED;
}

static tailopt_status store_gradients(evaluation *sample, workspace *space, size_t count)
{
    const size_t n = sample->n;
    const uint64_t price = evaluation_price(sample->shared, sample->term);
    TRY(check_gradients(sample, space, count));
    for (size_t k = 0; k < count; k++) {
        const size_t point = space->asked[k];
        block_count_gradient(sample, space, point, price);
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

/* False if a value is not finite, since the message then needs xi after all. */
static bool draw_linear_values(const evaluation *sample, workspace *space, size_t count)
{
    const random_inputs *inputs = sample->shared->problem->inputs;
    const unmixed_points points =
        sample_draw_unmixed(inputs, &sample->design, space->asked, count,
                            &(sample_block){space->xi, space->weights, NULL}, space->draw_scratch);
    unmixed_apply(inputs, &points, sample->form, space->values);
    for (size_t k = 0; k < count; k++) {
        space->values[k] += sample->form_constant;
    }
    return isfinite(sum_of_sizes(count, space->values, 1));
}

tailopt_status block_evaluate(evaluation *sample, const point_block *block, bool fresh,
                              bool gradients)
{
    workspace *space = block->space;
    const size_t count = list_unknown(sample, block);
    if (count == 0) {
        return TAILOPT_OK;
    }
    if (fresh && !gradients && sample->form && draw_linear_values(sample, space, count)) {
        return store_values(sample, space, count);
    }
    const bool exact = gradients && sample->term->model->traits.has_gradients;
    block_draw(sample, space, space->asked, count, fresh);
    if (fresh || exact) {
        TRY(block_call(sample, space, sample->x, 1, count, space->values,
                       exact ? space->gradients : NULL));
    } else {
        for (size_t k = 0; k < count; k++) {
            space->values[k] = sample->term->sign * sample->values[space->asked[k]];
        }
    }
    if (fresh) {
        TRY(store_values(sample, space, count));
    }
    if (fresh && gradients && !exact && sample_may_drop(sample)) {
        return block_evaluate(sample, block, false, true); /* which skips the dropped points */
    }
    if (gradients && !exact) {
        TRY(difference_gradients(sample, space, space->asked, count));
    }
    return gradients ? store_gradients(sample, space, count) : TAILOPT_OK;
}
