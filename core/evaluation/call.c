#include "core/evaluation/call.h"

#include <math.h>
#include <stdio.h>

#include "core/base/error.h"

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

tailopt_status block_check(const evaluation *sample, workspace *space, const char *what,
                           double value, size_t point, size_t k)
{
    if (isfinite(value) || may_drop(sample, value, point)) {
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
    run_account account =
        model->external ? evaluator_open_account(sample->shared) : (run_account){0};
    const model_batch batch = {.points = x_count,
                               .x = x,
                               .count = count,
                               .xi = sample->term->deterministic ? NULL : space->xi,
                               .values = values,
                               .gradients = gradients,
                               .scratch = space->model_scratch,
                               .host = &sample->shared->host,
                               .account = &account};
    space->error.field[0] = space->error.detail[0] = '\0';
    tailopt_status status = model->kind->evaluate(model, &batch, &space->error);
    if (model->external) {
        status = evaluator_close_account(sample->shared, &account, status, &space->error);
    }
    if (status != TAILOPT_OK && !space->error.detail[0]) {
        char stage[PLACE_BYTES];
        name_stage(stage, sample->shared);
        error_describe(&space->error, "", "the model of \"%.100s\" failed %s", sample->term->name,
                       stage);
    }
    return status;
}
