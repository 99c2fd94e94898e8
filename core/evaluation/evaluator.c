#include "core/evaluation/evaluator.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"

tailopt_status evaluator_poll(evaluator *shared)
{
    if (shared->host.yield) {
        shared->host.yield(shared->host.context);
    }
    if (host_interrupted(&shared->host)) {
        return FAIL(shared->error, TAILOPT_INTERRUPTED, "", "the run was interrupted");
    }
    return TAILOPT_OK;
}

bool point_is_at_fault(const evaluator *shared, tailopt_status status)
{
    return status == TAILOPT_NOT_FINITE || (status == TAILOPT_MODEL_FAILED && shared->error &&
                                            strcmp(shared->error->field, "sample") == 0);
}

void evaluator_forget_error(evaluator *shared)
{
    shared->error->field[0] = shared->error->detail[0] = '\0';
}

uint64_t evaluator_remaining(const evaluator *shared)
{
    const uint64_t used = shared->spent.values + shared->borrowed;
    return shared->budget > used ? shared->budget - used : 0;
}

/* ---- Prices ---- */

static bool counts_values(const evaluator *shared, const problem_term *term)
{
    return !term->deterministic && !term->model->external && !problem_counts_runs(shared->problem);
}

/* The runs of a simulator at one point of a term. */
static uint64_t runs_at_a_point(const evaluator *shared, const simulator *source,
                                const problem_term *term)
{
    return source->uncounted                   ? 0
           : term->model->traits.has_gradients ? 1
                                               : 1 + (1 + shared->central) * source->moved;
}

uint64_t evaluation_price(const evaluator *shared, const problem_term *term)
{
    const tailopt_model *model = term->model;
    uint64_t price = 0;
    for (size_t k = 0; k < model->simulator_count; k++) {
        price += runs_at_a_point(shared, model->simulators[k], term);
    }
    if (!counts_values(shared, term)) {
        return price;
    }
    const convex_set *set = &shared->problem->set;
    for (size_t j = 0; !model->traits.has_gradients && j < set->n; j++) {
        price += set->lower[j] < set->upper[j] ? 1 + shared->central : 0;
    }
    return 1 + price;
}

/* Terms share the runs, so the dearest one sets the price. */
static uint64_t most_runs_at_a_point(const evaluator *shared, const simulator *source)
{
    const tailopt_problem *problem = shared->problem;
    uint64_t most = 0;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const problem_term *term = &problem->terms[t];
        const uint64_t runs =
            model_uses(term->model, source) ? runs_at_a_point(shared, source, term) : 0;
        most = runs > most ? runs : most;
    }
    return most;
}

static uint64_t price_of(const evaluator *shared, size_t size, bool gradients)
{
    const tailopt_problem *problem = shared->problem;
    uint64_t price = 0;
    for (size_t k = 0; k < problem->simulator_count; k++) {
        const simulator *source = problem->simulators[k];
        const uint64_t runs = most_runs_at_a_point(shared, source);
        price += (gradients ? runs : runs > 0) * (source->random ? size : 1);
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const problem_term *term = &problem->terms[t];
        if (counts_values(shared, term)) {
            price += (term->model->ignores_random ? 1 : size) *
                     (gradients ? evaluation_price(shared, term) : 1);
        }
    }
    return price;
}

uint64_t evaluator_sample_price(const evaluator *shared, size_t size)
{
    return price_of(shared, size, true);
}

uint64_t evaluator_value_price(const evaluator *shared, size_t size)
{
    return price_of(shared, size, false);
}

bool evaluation_defers_gradients(const problem_term *term)
{
    const model_traits *traits = &term->model->traits;
    if (!traits->has_gradients) {
        return true;
    }
    /* A second call must save more than it repeats, even if half of the points need it. */
    return term->model->external && traits->gradient_cost > (traits->repeats_value ? 1 : 0);
}

/* ---- Spending ---- */

static tailopt_status refuse(evaluator *shared, uint64_t values, tailopt_error *error)
{
    shared->exhausted = true;
    return FAIL(error, TAILOPT_INTERRUPTED, "max_evaluations",
                "%llu more evaluations would pass max_evaluations, which is %llu",
                (unsigned long long)values, (unsigned long long)shared->budget);
}

tailopt_status evaluator_admit(evaluator *shared, const problem_term *term, uint64_t values)
{
    const bool allowed =
        shared->validating || values <= evaluator_remaining(shared) || !counts_values(shared, term);
    return allowed ? TAILOPT_OK : refuse(shared, values, shared->error);
}

static void add_values(evaluator *shared, const tailopt_evaluations *spent)
{
    if (shared->validating) {
        shared->spent.validation += spent->values;
    } else {
        shared->spent.values += spent->values;
        shared->spent.gradients += spent->gradients;
        shared->borrowed += spent->reused;
    }
}

void evaluator_charge(evaluator *shared, const problem_term *term, const tailopt_evaluations *spent)
{
    if (counts_values(shared, term)) {
        add_values(shared, spent);
    }
}

run_account evaluator_open_account(const evaluator *shared)
{
    const tailopt_evaluations *spent = &shared->spent;
    return (run_account){.allowance = shared->validating ? UINT64_MAX : evaluator_remaining(shared),
                         .only_known = shared->out_of_time || shared->only_reused,
                         .validating = shared->validating,
                         .strict = shared->strict,
                         .thorough = shared->validating ? shared->may_retreat : shared->resilient,
                         .witness = shared->witness,
                         .is_first = spent->values + spent->validation + spent->reused == 0};
}

tailopt_status evaluator_close_account(evaluator *shared, const run_account *account,
                                       tailopt_status status, tailopt_error *error)
{
    add_values(shared, &account->spent);
    shared->spent.dropped += account->spent.dropped;
    shared->spent.failed += account->spent.failed;
    shared->spent.reused += account->spent.reused;
    return account->refused > 0 ? refuse(shared, account->refused, error) : status;
}

/* Outputs that are still infinite were never filled in. A call that failed fills in no repeats. */
static bool is_complete(const simulator *source, const run_batch *batch)
{
    const size_t width = source->input_size;
    for (size_t run = 0; run < batch->count; run++) {
        size_t first = 0;
        while (memcmp(batch->inputs + first * width, batch->inputs + run * width,
                      width * sizeof(double)) != 0) {
            first++;
        }
        if (isinf(batch->outputs[first * source->output_size])) {
            return false;
        }
    }
    return !(batch->account->is_first && isnan(*batch->outputs));
}

tailopt_status evaluator_try_runs(evaluator *shared, simulator *source, size_t count,
                                  const double *inputs)
{
    run_account account = evaluator_open_account(shared);
    account.strict = account.thorough = true;
    account.is_first &= !source->drops_failures;
    const run_batch batch = {.count = count,
                             .inputs = inputs,
                             .outputs = calloc(count * source->output_size + 1, sizeof(double)),
                             .account = &account,
                             .host = &shared->host};
    if (!batch.outputs) {
        return FAIL_NO_MEMORY(shared->error);
    }
    for (size_t run = 0; run < count; run++) {
        batch.outputs[run * source->output_size] = INFINITY;
    }
    tailopt_status status = source->kind->run(source, &batch, shared->error);
    status = evaluator_close_account(shared, &account, status, shared->error);
    if (point_is_at_fault(shared, status) && is_complete(source, &batch)) {
        evaluator_forget_error(shared);
        status = TAILOPT_OK;
    }
    status = status == TAILOPT_OK ? simulator_show_runs(source, &batch) : status;
    free(batch.outputs);
    return status;
}
