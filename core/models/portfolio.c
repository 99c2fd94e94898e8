/* The loss of holdings x under returns xi: f = -xi . x. */
#include <cblas.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/limits.h"
#include "core/models/model.h"

static void negate(size_t count, const double *restrict from, double *restrict to)
{
    for (size_t i = 0; i < count; i++) {
        to[i] = -from[i];
    }
}

static tailopt_status evaluate(tailopt_model *model, const model_batch *batch, tailopt_error *error)
{
    if (!batch->xi) {
        return FAIL(error, TAILOPT_INVALID, "risk", "the portfolio model needs random returns");
    }
    const size_t n = model->n;
    /* One dot product a sample: dgemv rounds a row according to its place in the block. */
    for (size_t s = 0; s < batch->count; s++) {
        batch->values[s] = -cblas_ddot((int)n, batch->xi + s * n, 1, batch->x, 1);
    }
    if (batch->gradients) {
        negate(batch->count * n, batch->xi, batch->gradients);
    }
    return TAILOPT_OK;
}

static void destroy(tailopt_model *model)
{
    free(model);
}

static const model_kind portfolio_kind = {.evaluate = evaluate, .destroy = destroy};

tailopt_status tailopt_model_portfolio(size_t n, tailopt_model **model)
{
    *model = NULL;
    if (n == 0 || n > MAX_VARIABLES) {
        return TAILOPT_INVALID;
    }
    *model = malloc(sizeof **model);
    if (!*model) {
        return TAILOPT_NO_MEMORY;
    }
    **model = (tailopt_model){.kind = &portfolio_kind,
                              .n = n,
                              .d = n,
                              .traits = {.has_gradients = true, .repeats_value = true},
                              .uses_random = true,
                              .affine = true,
                              .affine_in_random = true,
                              .jumps = JUMPS_NONE,
                              .is_portfolio = true};
    return TAILOPT_OK;
}
