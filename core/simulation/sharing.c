/* A problem's simulators: what they make it cost, and which terms they tie together. */
#include "core/base/error.h"
#include "core/problem.h"

tailopt_status problem_add_simulator(tailopt_problem *problem, simulator *source,
                                     tailopt_error *error)
{
    if (problem->simulator_count == MAX_SIMULATORS) {
        simulator_free(source);
        return FAIL(error, TAILOPT_INVALID, "", "a problem may have at most %d simulators",
                    MAX_SIMULATORS);
    }
    problem->simulators[problem->simulator_count++] = source;
    return simulator_survey(source, &problem->set, error);
}

const problem_term *problem_differenced_term(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (!problem->terms[t].model->traits.has_gradients) {
            return &problem->terms[t];
        }
    }
    return NULL;
}

bool problem_is_costly(const tailopt_problem *problem)
{
    for (size_t i = 0; i <= problem->limit_count; i++) {
        if (problem->terms[i].model && problem->terms[i].model->external) {
            return true;
        }
    }
    return false;
}

static bool has_counted_simulator(const tailopt_problem *problem, bool random)
{
    for (size_t k = 0; k < problem->simulator_count; k++) {
        const simulator *source = problem->simulators[k];
        if (source->used_count > 0 && !source->uncounted && (source->random || !random)) {
            return true;
        }
    }
    return false;
}

bool problem_counts_runs(const tailopt_problem *problem)
{
    return has_counted_simulator(problem, false);
}

bool problem_samples_freely(const tailopt_problem *problem)
{
    return problem_counts_runs(problem) && !has_counted_simulator(problem, true);
}

static bool share_random_runs(const tailopt_model *one, const tailopt_model *other)
{
    for (size_t k = 0; k < one->simulator_count; k++) {
        if (one->simulators[k]->random && model_uses(other, one->simulators[k])) {
            return true;
        }
    }
    return false;
}

static bool is_priced_for(const problem_term *term, size_t host)
{
    return term->pricing.price > 0 && term->pricing.host == host;
}

static bool are_tied(const problem_term *terms, size_t one, size_t other)
{
    return share_random_runs(terms[one].model, terms[other].model) ||
           is_priced_for(&terms[one], other) || is_priced_for(&terms[other], one);
}

size_t problem_leading_term(const tailopt_problem *problem, size_t t)
{
    bool reached[1 + MAX_LIMITS] = {false};
    size_t stack[1 + MAX_LIMITS] = {t}, height = 1, first = t;
    reached[t] = true;
    while (height > 0) {
        const size_t one = stack[--height];
        for (size_t other = 0; other <= problem->limit_count; other++) {
            if (!reached[other] && are_tied(problem->terms, one, other)) {
                reached[other] = true;
                stack[height++] = other;
                first = other < first ? other : first;
            }
        }
    }
    return first;
}
