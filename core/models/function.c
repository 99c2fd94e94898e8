/* A model that is the caller's own C function. */
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/limits.h"
#include "core/models/model.h"

typedef struct {
    tailopt_model base;
    tailopt_function *function;
    void *context;
} function_model;

static tailopt_status evaluate(tailopt_model *model, const model_batch *batch, tailopt_error *error)
{
    const function_model *self = (const function_model *)model;
    const tailopt_status status = self->function(self->context, batch->x, batch->xi, batch->count,
                                                 batch->values, batch->gradients);
    if (status != TAILOPT_OK) {
        return FAIL(error, status, "", "the model's function returned status %d", (int)status);
    }
    return TAILOPT_OK;
}

static void destroy(tailopt_model *model)
{
    free(model);
}

static const model_kind function_kind = {.evaluate = evaluate, .destroy = destroy};

tailopt_status tailopt_model_function(size_t n, size_t d, tailopt_function *function, void *context,
                                      bool has_gradients, tailopt_model **model)
{
    *model = NULL;
    if (!function || n == 0 || n > MAX_VARIABLES || d > MAX_RANDOM) {
        return TAILOPT_INVALID;
    }
    function_model *self = malloc(sizeof *self);
    if (!self) {
        return TAILOPT_NO_MEMORY;
    }
    const model_traits traits = {.has_gradients = has_gradients, .repeats_value = true};
    *self = (function_model){.base = {.kind = &function_kind, .n = n, .d = d, .traits = traits},
                             .function = function,
                             .context = context};
    *model = &self->base;
    return TAILOPT_OK;
}
