#include "core/solvers/adaptive/gradient.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/solvers/report/estimate.h"

/* The bias of the optimum is of the order of the square of this share of the spread. */
#define SMOOTHING_SHARE 0.02
/* Points whose coefficients are below this share of the mean move g by less than that share in
 * all, so they need no gradient. */
#define NEGLIGIBLE_COEFFICIENT 1e-8

static bool takes_whole(const solver_run *run, size_t wanted)
{
    const size_t outcomes = inputs_outcomes(run->problem->inputs);
    return outcomes == 1 || (outcomes > 0 && outcomes <= wanted && run->options.adaptive);
}

size_t gradient_sample_size(const solver_run *run, size_t wanted)
{
    return takes_whole(run, wanted) ? inputs_outcomes(run->problem->inputs) : wanted;
}

uint64_t gradient_affordable(const solver_run *run)
{
    const uint64_t price = evaluation_price(&run->evaluator, run->problem->terms);
    return evaluator_remaining(&run->evaluator) / (price > 0 ? price : 1);
}

static gradient_need need_of(const problem_term *objective)
{
    if (risk_is_neutral(&objective->risk)) {
        return GRADIENTS_ALL;
    }
    /* Drawing a portfolio's tail again costs less than keeping every gradient. */
    if (objective->model->is_portfolio && objective->risk.measure == TAILOPT_CVAR) {
        return GRADIENTS_NONE;
    }
    return evaluation_defers_gradients(objective) ? GRADIENTS_SOME : GRADIENTS_ALL;
}

static tailopt_status open_sample(sampled_gradient *gradient, size_t count)
{
    solver_run *run = gradient->run;
    const problem_term *objective = run->problem->terms;
    const bool whole = takes_whole(run, count);
    gradient->count = count;
    if (gradient->sample && whole == gradient->exact) {
        return TAILOPT_OK;
    }
    evaluation_free(gradient->sample);
    gradient->exact = whole;
    const sample_design design = {.kind = whole ? SAMPLE_WHOLE : SAMPLE_PLAIN,
                                  .seed = run->options.seed,
                                  .stream = gradient->stream};
    TRY(evaluation_create(&run->evaluator, objective, run->x, &design, need_of(objective),
                          &gradient->sample));
    if (!gradient->moments.mean) {
        const size_t size = run->problem->n + 1;
        gradient->moments.mean = malloc(2 * size * sizeof(double));
        if (!gradient->moments.mean) {
            return TAILOPT_NO_MEMORY;
        }
        gradient->moments.scatter = gradient->moments.mean + size;
    }
    return TAILOPT_OK;
}

/* Leaves room for the coefficients, unless the measure is neutral. */
static tailopt_status measure_sample(sampled_gradient *gradient)
{
    const tailopt_risk *risk = &gradient->run->problem->terms[0].risk;
    const loss_sample losses = evaluation_losses(gradient->sample);
    sample_shape shape = shape_of(&losses);
    gradient->objective = shape.mean;
    gradient->spread = sqrt(shape.variance);
    if (!risk_is_neutral(risk)) {
        free(gradient->coefficients);
        double *influence = gradient->coefficients = malloc(losses.count * sizeof *influence);
        if (!influence) {
            return TAILOPT_NO_MEMORY;
        }
        TRY(risk_evaluate(risk, &losses, 0, &gradient->objective, NULL));
        TRY(evaluator_poll(&gradient->run->evaluator));
        TRY(risk_influence(risk, &losses, influence));
        shape = shape_of(&(loss_sample){losses.count, influence, losses.weights, 0});
    }
    gradient->standard_error = gradient->exact ? 0 : sqrt(shape.variance / (shape.count - 1));
    return evaluator_poll(&gradient->run->evaluator);
}

tailopt_status gradient_values(sampled_gradient *gradient, size_t count)
{
    TRY(open_sample(gradient, count));
    TRY(evaluation_extend(gradient->sample, count));
    return measure_sample(gradient);
}

tailopt_status gradient_nested(sampled_gradient *gradient)
{
    const tailopt_risk *risk = &gradient->run->problem->terms[0].risk;
    double *coefficients = gradient->coefficients;
    if (coefficients) {
        const loss_sample losses = evaluation_losses(gradient->sample);
        double smoothed, total = 0;
        TRY(risk_evaluate(risk, &losses, gradient_smoothing(risk, gradient->spread), &smoothed,
                          coefficients));
        for (size_t i = 0; losses.weights && i < losses.count; i++) {
            total += losses.weights[i];
        }
        /* From a slope, which holds its point's weight, to the factor on its point's gradient. */
        const double factor = gradient_nested_factor(risk);
        for (size_t i = 0; i < losses.count; i++) {
            const double share = losses.weights ? total / losses.weights[i] : (double)losses.count;
            const double relative = coefficients[i] != 0 ? coefficients[i] * share : 0;
            coefficients[i] = fabs(relative) > NEGLIGIBLE_COEFFICIENT ? factor * relative : 0;
        }
    }
    return evaluation_moments(gradient->sample, coefficients, NULL, &gradient->moments);
}

tailopt_status gradient_streamed(sampled_gradient *gradient, size_t count,
                                 const coefficient_rule *rule)
{
    TRY(open_sample(gradient, count));
    TRY(evaluation_stream(gradient->sample, count, rule, &gradient->moments));
    return measure_sample(gradient);
}

void gradient_describe(const sampled_gradient *gradient, double reduced_norm, double ratio,
                       tailopt_iteration *row)
{
    row->sample_size = gradient->count;
    row->objective = gradient->objective;
    row->standard_error = gradient->standard_error;
    row->reduced_gradient_norm = reduced_norm;
    row->test_ratio = ratio;
    row->step = gradient->run->options.step;
}

void gradient_release(sampled_gradient *gradient)
{
    evaluation_free(gradient->sample);
    free(gradient->coefficients);
    free(gradient->moments.mean);
}

double gradient_smoothing(const tailopt_risk *risk, double spread)
{
    double width = risk->smoothing;
    for (size_t i = 0; i < risk->term_count; i++) {
        width = fmax(width, risk->terms[i].smoothing);
    }
    return width > 0 ? width : SMOOTHING_SHARE * spread;
}

double gradient_nested_factor(const tailopt_risk *risk)
{
    return risk->measure == TAILOPT_CVAR ? 1 - risk->level : 1;
}

double gradient_variance(const sampled_gradient *gradient, double scatter)
{
    const double count = gradient->moments.weight;
    return gradient->exact ? 0 : count > 1 ? scatter / (count * (count - 1)) : NAN;
}

double test_ratio(const tailopt_options *options, double variance, double reduced_norm)
{
    const double ratio = sqrt(variance) / (options->theta * reduced_norm);
    return variance == 0 ? 0 : ratio * ratio;
}

size_t grown_size(const tailopt_options *options, size_t size, double ratio)
{
    if (!options->adaptive || !(ratio > 1)) {
        return size;
    }
    const double wanted = ceil(fmin(ratio, options->max_growth) * (double)size);
    return (size_t)fmin(wanted, (double)options->max_samples);
}

static tailopt_status check_positive(const char *field, double value, tailopt_error *error)
{
    if (!(value > 0 && isfinite(value))) {
        return FAIL(error, TAILOPT_INVALID, field, "%s is %g; it must be a number above 0", field,
                    value);
    }
    return TAILOPT_OK;
}

static tailopt_status check_size(const char *field, uint64_t value, uint64_t least,
                                 const char *reason, tailopt_error *error)
{
    if (value < least || value > MAX_SAMPLES) {
        return FAIL(error, TAILOPT_INVALID, field, "%s is %llu; it must be from %llu%s to %d",
                    field, (unsigned long long)value, (unsigned long long)least, reason,
                    MAX_SAMPLES);
    }
    return TAILOPT_OK;
}

tailopt_status adaptive_check(const tailopt_options *options, tailopt_error *error)
{
    TRY(check_positive("step", options->step, error));
    TRY(check_positive("theta", options->theta, error));
    if (!(options->max_growth >= 1)) {
        return FAIL(error, TAILOPT_INVALID, "max_growth", "max_growth is %g; it must be at least 1",
                    options->max_growth);
    }
    if (!options->adaptive) {
        return check_size("initial_samples", options->initial_samples, 1, "", error);
    }
    TRY(check_size("initial_samples", options->initial_samples, 2, " (to give a variance)", error));
    return check_size("max_samples", options->max_samples, options->initial_samples,
                      " (initial_samples)", error);
}

void adaptive_destroy(void *state)
{
    arena_release(state);
    free(state);
}

size_t adaptive_memory_bound(const tailopt_problem *problem, const tailopt_options *options)
{
    const uint64_t size = options->adaptive ? options->max_samples : options->initial_samples;
    const size_t points =
        (size_t)fmin(fmin((double)size, (double)options->max_evaluations), MAX_SAMPLES);
    const size_t vectors = 24 + 2 * problem->constraint_count; /* ours and the projection's */
    return gradient_sample_size(&(solver_run){.problem = problem, .options = *options}, points) *
               (EVALUATION_POINT_BYTES + sizeof(double)) +
           vectors * (problem->n + problem->constraint_count) * sizeof(double);
}

double largest_entry(const double *vector, size_t count)
{
    double largest = 0;
    for (size_t j = 0; j < count; j++) {
        largest = fabs(vector[j]) <= largest || isnan(largest) ? largest : fabs(vector[j]);
    }
    return largest;
}
