/* Building a problem: its variables, objective and constraints. */
#include "core/problem.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/models/band.h"
#include "core/risk/risk.h"

static tailopt_status check_finite(const char *field, const double *values, size_t count,
                                   tailopt_error *error)
{
    for (size_t i = 0; i < count; i++) {
        if (!isfinite(values[i])) {
            return FAIL(error, TAILOPT_INVALID, field, "%s[%zu] is %g; it must be finite", field, i,
                        values[i]);
        }
    }
    return TAILOPT_OK;
}

static bool is_range(double min, double max)
{
    return min <= max && min < INFINITY && max > -INFINITY;
}

static tailopt_status check_sides(double min, double max, tailopt_error *error)
{
    if (!is_range(min, max)) {
        return FAIL(error, TAILOPT_INVALID, "min", "no value lies between min %g and max %g", min,
                    max);
    }
    return TAILOPT_OK;
}

static tailopt_status check_room(size_t count, int limit, const char *kind, tailopt_error *error)
{
    if (count >= (size_t)limit) {
        return FAIL(error, TAILOPT_INVALID, "", "a problem may have at most %d %s constraints",
                    limit, kind);
    }
    return TAILOPT_OK;
}

static const double *copy_or_fill(arena *memory, const double *values, size_t n, double fill)
{
    double *copy = arena_doubles(memory, n);
    for (size_t i = 0; copy && i < n; i++) {
        copy[i] = values ? values[i] : fill;
    }
    return copy;
}

static const char *copy_name(arena *memory, const char *name)
{
    const char *text = name ? name : "unnamed";
    return arena_copy(memory, text, strlen(text) + 1, 1);
}

static tailopt_status set_variables(tailopt_problem *problem, const double *lower,
                                    const double *upper, const double *start, tailopt_error *error)
{
    const size_t n = problem->n;
    convex_set *set = &problem->set;
    *set = (convex_set){.n = n, .rows = problem->rows, .balls = problem->balls};
    set->lower = copy_or_fill(&problem->memory, lower, n, -INFINITY);
    set->upper = copy_or_fill(&problem->memory, upper, n, INFINITY);
    problem->start = copy_or_fill(&problem->memory, start, n, 0);
    problem->inputs = inputs_create();
    if (!set->lower || !set->upper || !problem->start || !problem->inputs) {
        return FAIL_NO_MEMORY(error);
    }
    for (size_t i = 0; i < n; i++) {
        if (!is_range(set->lower[i], set->upper[i])) {
            return FAIL(error, TAILOPT_INVALID, "lower",
                        "no value of x[%zu] lies between lower %g and upper %g", i, set->lower[i],
                        set->upper[i]);
        }
    }
    return check_finite("start", problem->start, n, error);
}

tailopt_status tailopt_problem_create(size_t n, const double *lower, const double *upper,
                                      const double *start, tailopt_problem **problem,
                                      tailopt_error *error)
{
    *problem = NULL;
    if (n < 1 || n > MAX_VARIABLES) {
        return FAIL(error, TAILOPT_INVALID, "n", "there are %zu variables; 1 to %d are allowed", n,
                    MAX_VARIABLES);
    }
    tailopt_problem *created = calloc(1, sizeof *created);
    if (!created) {
        return FAIL_NO_MEMORY(error);
    }
    created->n = n;
    const tailopt_status status = set_variables(created, lower, upper, start, error);
    if (status != TAILOPT_OK) {
        tailopt_problem_free(created);
        return status;
    }
    *problem = created;
    return TAILOPT_OK;
}

void tailopt_problem_free(tailopt_problem *problem)
{
    if (!problem) {
        return;
    }
    for (size_t i = 0; i <= problem->limit_count; i++) {
        tailopt_model_free(problem->terms[i].model);
    }
    for (size_t k = 0; k < problem->simulator_count; k++) {
        simulator_free(problem->simulators[k]);
    }
    inputs_free(problem->inputs);
    arena_release(&problem->memory);
    free(problem);
}

/* The sign that turns a low tail into a high one does nothing to a deviation. */
static tailopt_status check_deviation(const problem_term *term, tailopt_error *error)
{
    if (term->sign < 0 || isfinite(term->min)) {
        return FAIL(error, TAILOPT_INVALID, "risk",
                    "std can be minimised, or limited by a max; to maximise it, or to give it a "
                    "min or an equals, is not a convex problem");
    }
    if (term->max <= 0) {
        return FAIL(error, TAILOPT_INVALID, "max",
                    "max is %g, but a limit on std must be above 0; for the least spread, make std "
                    "the objective's measure",
                    term->max);
    }
    if (term->model->ignores_random && !term->model->external) {
        return FAIL(error, TAILOPT_INVALID, "risk",
                    "the model has no random input, so its std is always 0; for the spread among "
                    "the entries of a vector, write std() in the formula");
    }
    return TAILOPT_OK;
}

/* Checks the term's model, and gives the term its own copies of `name` and `risk`. */
static tailopt_status complete_term(tailopt_problem *problem, problem_term *term, const char *name,
                                    const tailopt_risk *risk, tailopt_error *error)
{
    if (!term->model || term->model->n != problem->n) {
        return FAIL(error, TAILOPT_INVALID, "model", "a model of %zu variables is needed",
                    problem->n);
    }
    term->name = copy_name(&problem->memory, name);
    if (risk) {
        TRY(risk_check(risk, error));
        TRY(risk_is_deviation(risk) ? check_deviation(term, error) : TAILOPT_OK);
        if (!risk_is_convex(risk) && term->model->event_count == 1 && !term->model->rest) {
            return FAIL(error, TAILOPT_INVALID, "model",
                        "the formula is a comparison, which shows no slope to a quantile or a "
                        "probability; for a > b, write a - b and compare that with 0");
        }
        term->risk = *risk;
        term->risk.smoothing *= risk_is_convex(risk);
        term->risk.term_count = risk->measure == TAILOPT_MIXTURE ? risk->term_count : 0;
        term->risk.terms =
            arena_copy(&problem->memory, risk->terms, term->risk.term_count, sizeof *risk);
    }
    return problem->memory.failed ? FAIL_NO_MEMORY(error) : TAILOPT_OK;
}

/* f is above the threshold just where -f is not above this. */
static double mirrored(double threshold)
{
    return nextafter(-threshold, -INFINITY);
}

tailopt_status tailopt_set_objective(tailopt_problem *problem, tailopt_model *model,
                                     const tailopt_risk *risk, bool maximize, tailopt_error *error)
{
    problem_term term = {
        .model = model, .sign = maximize ? -1 : 1, .min = -INFINITY, .max = INFINITY};
    const tailopt_status status = complete_term(problem, &term, "objective", risk, error);
    if (status != TAILOPT_OK) {
        tailopt_model_free(model);
        return status;
    }
    term.is_event = term.risk.measure == TAILOPT_PROBABILITY;
    term.risk.threshold = maximize ? mirrored(term.risk.threshold) : term.risk.threshold;
    tailopt_model_free(problem->terms[0].model);
    problem->terms[0] = term;
    return TAILOPT_OK;
}

tailopt_status tailopt_add_linear(tailopt_problem *problem, const char *name,
                                  const double *coefficients, double min, double max,
                                  tailopt_error *error)
{
    TRY(check_room(problem->set.row_count, MAX_LINEAR, "linear", error));
    TRY(check_sides(min, max, error));
    TRY(check_finite("coefficients", coefficients, problem->n, error));
    arena *memory = &problem->memory;
    const linear_row row = {copy_name(memory, name),
                            arena_copy(memory, coefficients, problem->n, sizeof(double)), min, max};
    if (memory->failed) {
        return FAIL_NO_MEMORY(error);
    }
    problem->constraints[problem->constraint_count++] =
        (constraint_place){CONSTRAINT_ROW, problem->set.row_count};
    problem->rows[problem->set.row_count++] = row;
    return TAILOPT_OK;
}

tailopt_status tailopt_add_ball(tailopt_problem *problem, const char *name, const double *center,
                                double radius, tailopt_error *error)
{
    TRY(check_room(problem->set.ball_count, MAX_BALLS, "ball", error));
    if (!(radius > 0 && isfinite(radius))) {
        return FAIL(error, TAILOPT_INVALID, "radius", "radius is %g; it must be above 0", radius);
    }
    TRY(check_finite("center", center, problem->n, error));
    arena *memory = &problem->memory;
    const ball added = {copy_name(memory, name),
                        arena_copy(memory, center, problem->n, sizeof(double)), radius};
    if (memory->failed) {
        return FAIL_NO_MEMORY(error);
    }
    problem->constraints[problem->constraint_count++] =
        (constraint_place){CONSTRAINT_BALL, problem->set.ball_count};
    problem->balls[problem->set.ball_count++] = added;
    return TAILOPT_OK;
}

bool term_limit_chance(problem_term *term, double scale, double threshold)
{
    const double stated = (isfinite(term->max) ? term->max : term->min) / scale;
    if (isfinite(term->min) == isfinite(term->max) ||
        !(fmin(stated, 1 - stated) >= 0.99 * LEAST_CHANCE)) {
        return false;
    }
    const bool ceiling = isfinite(term->max) == (scale > 0);
    term->view = (chance_view){ceiling ? scale : -scale, ceiling ? 0 : scale, term->min, term->max};
    term->risk = (tailopt_risk){TAILOPT_QUANTILE, .level = ceiling ? 1 - stated : stated};
    term->sign = ceiling ? 1 : -1;
    term->min = -INFINITY;
    term->max = ceiling ? threshold : mirrored(threshold);
    term->is_event = true;
    return true;
}

/* A floor under the low tail of f is a ceiling over the high tail of -f. */
static tailopt_status orient_limit(problem_term *term, tailopt_error *error)
{
    if (term->deterministic && term->model->uses_random) {
        return FAIL(error, TAILOPT_INVALID, "risk",
                    "the model depends on the uncertainty, so the constraint needs a risk measure");
    }
    if (term->risk.measure == TAILOPT_PROBABILITY) {
        return term_limit_chance(term, 1, term->risk.threshold)
                   ? TAILOPT_OK
                   : FAIL(error, TAILOPT_INVALID, isfinite(term->max) ? "max" : "min",
                          "a limit on a probability takes either max or min, which must be at "
                          "least %g from 0 and from 1",
                          LEAST_CHANCE);
    }
    if (risk_is_neutral(&term->risk) || !isfinite(term->min)) {
        return TAILOPT_OK;
    }
    if (isfinite(term->max)) {
        return FAIL(error, TAILOPT_INVALID, "risk",
                    "this risk measure takes either max (on the high tail) or min (on the low "
                    "tail); only the expectation takes both, or equals");
    }
    term->sign = -1;
    term->max = -term->min;
    term->min = -INFINITY;
    return TAILOPT_OK;
}

static tailopt_status append_limit(tailopt_problem *problem, problem_term *term, const char *name,
                                   const tailopt_risk *risk, tailopt_error *error)
{
    TRY(check_room(problem->limit_count, MAX_LIMITS, "model", error));
    TRY(check_sides(term->min, term->max, error));
    TRY(complete_term(problem, term, name, risk, error));
    TRY(orient_limit(term, error));
    problem->constraints[problem->constraint_count++] =
        (constraint_place){CONSTRAINT_LIMIT, problem->limit_count};
    problem->terms[++problem->limit_count] = *term;
    return TAILOPT_OK;
}

tailopt_status tailopt_add_limit(tailopt_problem *problem, const char *name, tailopt_model *model,
                                 const tailopt_risk *risk, double min, double max,
                                 tailopt_error *error)
{
    problem_term term = {.model = model, .sign = 1, .deterministic = !risk, .min = min, .max = max};
    const tailopt_status status = append_limit(problem, &term, name, risk, error);
    if (status != TAILOPT_OK) {
        tailopt_model_free(model);
    }
    return status;
}

static tailopt_status append_chance_limit(tailopt_problem *problem, problem_term *term,
                                          const char *name, double chance, tailopt_error *error)
{
    if (!(chance >= 0.99 * LEAST_CHANCE && chance <= 0.5)) {
        return FAIL(error, TAILOPT_INVALID, "failure_probability",
                    "failure_probability is %g; it must be from %g to 0.5", chance, LEAST_CHANCE);
    }
    TRY(check_sides(term->min, term->max, error));
    if (term->min == term->max || !(isfinite(term->min) || isfinite(term->max))) {
        return FAIL(error, TAILOPT_INVALID, "failure_probability",
                    "a failure probability needs a max, a min, or a range between them");
    }
    if (term->model && isfinite(term->min) && isfinite(term->max)) {
        if (!band_enclose(&term->model, term->min / 2 + term->max / 2)) {
            return FAIL_NO_MEMORY(error);
        }
        term->min = -INFINITY;
    }
    const tailopt_risk quantile = {TAILOPT_QUANTILE, .level = 1 - chance};
    return append_limit(problem, term, name, &quantile, error);
}

tailopt_status tailopt_add_chance_limit(tailopt_problem *problem, const char *name,
                                        tailopt_model *model, double min, double max,
                                        double failure_probability, tailopt_error *error)
{
    problem_term term = {.model = model, .sign = 1, .min = min, .max = max, .is_event = true};
    const tailopt_status status =
        append_chance_limit(problem, &term, name, failure_probability, error);
    if (status != TAILOPT_OK) {
        tailopt_model_free(term.model);
    }
    return status;
}

void term_draw_in(problem_term *term, double margin)
{
    margin = fmin(margin, (term->max - term->min) / 4);
    term->min += margin;
    term->max -= margin;
}

signed_kinks term_kinks(const problem_term *term)
{
    const signed_kinks kinks = {term->model->kinks.tree, term->sign * term->model->kinks.sign};
    /* The side of a limit that is not convex must be one that can never bind. */
    const bool convex = (kinks.sign > 0 ? term->min : -term->max) <= term->model->kinks_floor &&
                        (kinks.sign > 0 || isfinite(term->min));
    const bool adds =
        risk_is_convex(&term->risk) && !risk_is_deviation(&term->risk) && !term->is_hidden;
    return kinks.tree && convex && adds ? kinks : (signed_kinks){0};
}

bool term_is_series(const problem_term *term)
{
    const tailopt_model *system = term->system;
    bool series = system && !risk_is_convex(&term->risk);
    for (size_t k = 0; series && k < 2 * system->mode_count - 1; k++) {
        series = system->nest[k] != (term->sign > 0 ? NEST_MIN : NEST_MAX);
    }
    return series;
}

bool problem_may_jump(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (problem->terms[t].model->jumps != JUMPS_NONE) {
            return true;
        }
    }
    return false;
}

bool problem_is_affine(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (!term_is_affine(&problem->terms[t])) {
            return false;
        }
    }
    return true;
}

bool problem_has_convex_measures(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (!risk_is_convex(&problem->terms[t].risk)) {
            return false;
        }
    }
    return true;
}
