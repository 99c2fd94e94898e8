/* Calling a model on the points that were drawn, and checking what it gave. */
#ifndef TAILOPT_EVALUATION_CALL_H
#define TAILOPT_EVALUATION_CALL_H

#include <math.h>

#include "core/evaluation/workspace.h"

#define REMOTE_WEIGHT 0.02

/* Calls the model for x[x_count * n] and the `count` points that were drawn. */
tailopt_status block_call(const evaluation *sample, workspace *space, const double *x,
                          size_t x_count, size_t count, double *values, double *gradients);
/* Whether the value marks a failed run or a remote outcome, which has no gradient. */
static inline bool may_drop(const evaluation *sample, double value, size_t point)
{
    return isnan(value) && sample->weights &&
           (sample->term->model->drops_failures ||
            (sample->reaches_far && sample->weights[point] < REMOTE_WEIGHT));
}

/* Fails unless `value`, the model's `what` at the k-th point drawn, is finite or may be dropped. */
tailopt_status block_check(const evaluation *sample, workspace *space, const char *what,
                           double value, size_t point, size_t k);

#endif
