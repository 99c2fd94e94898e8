#include "core/evaluation/losses.h"

#include <cblas.h>
#include <stdlib.h>

#include "core/base/error.h"

static tailopt_status call(evaluator *shared, tailopt_model *model, model_batch batch)
{
    run_account account = evaluator_open_account(shared);
    batch.account = &account;
    batch.host = &shared->host;
    const tailopt_status status = model->kind->evaluate(model, &batch, shared->error);
    return evaluator_close_account(shared, &account, status, shared->error);
}

tailopt_status losses_at(evaluator *shared, const problem_term *term, const double *x, size_t count,
                         const double *xi, double *losses)
{
    const size_t d = inputs_size(shared->problem->inputs);
    TRY(evaluator_admit(shared, term, count));
    evaluator_charge(shared, term, &(tailopt_evaluations){.values = count});
    void *scratch = malloc(term->model->scratch_bytes + 1);
    tailopt_status status = scratch ? TAILOPT_OK : FAIL_NO_MEMORY(shared->error);
    for (size_t first = 0; status == TAILOPT_OK && first < count; first += MODEL_BLOCK) {
        status =
            call(shared, term->model,
                 (model_batch){.points = 1,
                               .x = x,
                               .count = count - first < MODEL_BLOCK ? count - first : MODEL_BLOCK,
                               .xi = term->deterministic ? NULL : xi + first * d,
                               .values = losses + first,
                               .scratch = scratch});
    }
    free(scratch);
    TRY(status);
    cblas_dscal((int)count, term->sign, losses, 1);
    return TAILOPT_OK;
}
