/* What the evaluations of a run share: the budget, the counts, the host and the memory. */
#include "core/base/error.h"
#include "core/evaluation/pass.h"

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

uint64_t evaluator_remaining(const evaluator *shared)
{
    return shared->budget > shared->spent.values ? shared->budget - shared->spent.values : 0;
}

tailopt_status evaluator_admit(evaluator *shared, uint64_t values)
{
    if (shared->validating || values <= evaluator_remaining(shared)) {
        return TAILOPT_OK;
    }
    shared->exhausted = true;
    return FAIL(shared->error, TAILOPT_INTERRUPTED, "max_evaluations",
                "%llu more evaluations would pass max_evaluations, which is %llu",
                (unsigned long long)values, (unsigned long long)shared->budget);
}

void evaluator_charge(evaluator *shared, const problem_term *term, const tailopt_evaluations *spent)
{
    if (term->deterministic) {
        return;
    }
    shared->spent.dropped += spent->dropped;
    if (shared->validating) {
        shared->spent.validation += spent->values;
    } else {
        shared->spent.values += spent->values;
        shared->spent.gradients += spent->gradients;
    }
}

size_t evaluator_allowance(const tailopt_problem *problem)
{
    return (size_t)(problem_is_costly(problem) ? 256 : 64) << 20;
}

static size_t pass_bytes(const tailopt_problem *problem, const problem_term *term, size_t lanes,
                         size_t points)
{
    const size_t n = problem->n, block = smaller(block_size(problem, term), points);
    const size_t space = workspace_bytes(problem, term, block) + block * sizeof(size_t);
    /* Differences hold shifted copies of x and their values: one, or up to two a variable. */
    const size_t shifted = (n + block) * sizeof(double) + n * sizeof(shifted_point);
    if (term->model->external) {
        return space + shifted + smaller(2 * n * shifted, EXTERNAL_BATCH_BYTES);
    }
    return lanes * (space + shifted) + WAVE_BYTES;
}

size_t evaluator_memory_bound(const tailopt_problem *problem, size_t lanes, size_t points)
{
    /* Deterministic terms are outside the count, and a method holds a few of each at once. */
    const size_t held = smaller(points, MAX_SAMPLES) + 8 * (problem->limit_count + 1);
    size_t largest = 0;
    for (size_t i = 0; i <= problem->limit_count; i++) {
        const problem_term *term = &problem->terms[i];
        const size_t bytes = term->model ? pass_bytes(problem, term, lanes, held) : 0;
        largest = bytes > largest ? bytes : largest;
    }
    return largest + smaller(evaluator_allowance(problem), held * problem->n * sizeof(double));
}

uint64_t evaluation_price(const evaluator *shared, const problem_term *term)
{
    if (term->deterministic) {
        return 0;
    }
    const convex_set *set = &shared->problem->set;
    uint64_t price = 1;
    for (size_t j = 0; !term->model->traits.has_gradients && j < set->n; j++) {
        price += set->lower[j] < set->upper[j];
    }
    return price;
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
