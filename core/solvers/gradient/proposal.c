#include "core/solvers/gradient/proposal.h"

#include <cblas.h>
#include <float.h>
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/gradient/chance_model.h"
#include "core/solvers/gradient/scale.h"
#include "core/solvers/gradient/walls.h"

/* For affine models B only keeps the solve bounded; this is its share of the natural curvature. */
static const double AFFINE_CURVATURE = 1e-11, RAY_CURVATURE = 1e-6;
/* A poor solve is repeated if the fall that it was told to expect was off by this factor. */
static const double SCALE_ERROR = 1e4;
/* A limit's price starts at this multiple of the natural rate of exchange with the objective, and
 * is raised by the same factor while that brings the step nearer to meeting it. */
static const double PRICE_FACTOR = 1e3;
/* A step towards the limits alone may be this many scales long. */
static const double FEASIBILITY_REACH = 1e6;
/* The share of the goal that margins may take beyond their least. */
static const double MARGIN_SHARE = 0.4;
/* Of a kernel's half-width at a kink; the gap takes five times as much. */
static const double CORNER_LOSS = 0.3;
enum { PRICE_RISES = 2, FURTHER_RISES = 3, SCALE_ATTEMPTS = 4 };

void proposal_clear(proposal *made)
{
    arena_release(&made->memory);
    *made = (proposal){0};
}

static size_t multiplier_count(const subproblem *problem)
{
    return problem->set->row_count + problem->set->ball_count + problem->limit_count;
}

/* For affine models: B is `share` of the curvature that would make steps as long as x. */
static void set_direct_metric(const descent_state *state, double share, proposal *made)
{
    for (size_t j = 0; j < state->n; j++) {
        made->scale[j] = fmax(state->curvature.scale[j], fabs(state->base[j]));
    }
    const double unit = fmax(state->first_unit, scale_of_term(&made->models[0], made->scale));
    for (size_t j = 0; j < state->n; j++) {
        made->diagonal[j] = share * unit / made->scale[j] / made->scale[j];
    }
    made->problem.curvature = (curvature_matrix){.diagonal = made->diagonal};
}

/* The solve is most accurate when told the size of a step that promises `fall`. */
static void expect_fall(size_t n, double fall, proposal *made)
{
    for (size_t j = 0; j < n; j++) {
        made->scale[j] = sqrt(fall) / sqrt(made->problem.curvature.diagonal[j]);
    }
}

/* The natural rate of exchange between a limit and the objective. */
static double natural_rate(const descent_state *state, const proposal *made, size_t t)
{
    const double *scale = state->curvature.scale;
    const term_model *model = &made->models[t];
    const double objective = fmax(scale_of_term(&made->models[0], scale), state->first_unit);
    const double unit =
        fmax(scale_of_term(model, scale), range_violation(model->range, model->value));
    return objective / (unit > 0 ? unit : 1);
}

static void set_prices(const descent_state *state, proposal *made)
{
    for (size_t t = 1; t < state->term_count; t++) {
        made->terms[t].penalty = PRICE_FACTOR * natural_rate(state, made, t);
    }
}

/* The report aims as the method does, but spends some of its points on that. */
static double expected_chance_error(const solver_run *run, const term_model *model)
{
    const double points = (double)run->options.validation_samples / 2;
    return model->standard_error > 0 && model->spread > 0
               ? model->standard_error / model->spread * sqrt((double)model->losses.count / points)
               : 0;
}

static void leave_margin(const solver_run *run, descent_state *state, size_t t, term_model *model)
{
    term_state *known = &state->terms[t];
    const bool convex = risk_is_convex(&model->term->risk);
    if (!convex || model->term->hosts) {
        known->report_error = expected_chance_error(run, model);
    } else if (isnan(state->stage_noise)) {
        const sample_design design = stage_design(run, state, t);
        known->report_error = report_expected_error(run, t, &design, &model->losses);
    }
    size_t binding = 0;
    for (size_t other = 1; other < state->term_count; other++) {
        binding += state->terms[other].multiplier != 0 && state->terms[other].report_error > 0;
    }
    const sighting seen = term_model_sighting(model);
    const double goal = convex || !(run->tolerance > state->goal) ? state->goal : run->tolerance;
    const double room = MARGIN_SHARE * goal / (fabs(known->multiplier) * (double)binding);
    /* Within an atom a quantile is level, and no step could make a margin. */
    const bool level =
        !convex && !model->exact && model->edge.reached && model->edge.inner_slope == 0;
    if (!level) {
        model->range =
            standing_margin(model->term, &seen, known->report_error, isfinite(room) ? room : 0);
    }
}

static bool drop_margins(proposal *made)
{
    bool had = false;
    for (size_t t = 1; t <= made->problem.limit_count; t++) {
        term_model *model = &made->models[t];
        had |= term_model_margin(model) > 0;
        model->range = term_range(model->term);
        made->terms[t].min = model->range.min;
        made->terms[t].max = model->range.max;
    }
    return had;
}

static tailopt_status build(const solver_run *run, descent_state *state, const site *place,
                            proposal *made)
{
    arena *memory = &made->memory;
    made->direct = sample_is_solved_directly(run->problem, state->size, state->whole);
    for (size_t t = 0; t < state->term_count; t++) {
        TRY(term_model_build(run, state, t, place->samples[t], memory, &made->models[t]));
    }
    chance_models_price(run->problem, made->models);
    for (size_t t = 0; t < state->term_count; t++) {
        term_model *model = &made->models[t];
        if (t > 0 && !model->term->is_hidden) {
            leave_margin(run, state, t, model);
        }
        TRY(term_surrogate(model, 0, SIZE_MAX, memory, &made->terms[t]));
        made->slopes[t] = arena_doubles(memory, model->row_count);
    }
    if (!state->scaled) {
        TRY(scale_guess(run, state, place, made->models, memory));
    }
    made->region = walls_region(&run->problem->set, state, memory);
    made->problem = (subproblem){.set = &made->region,
                                 .x = state->base,
                                 .limit_count = state->term_count - 1,
                                 .terms = made->terms,
                                 .host = &run->evaluator.host};
    made->step = arena_doubles(memory, state->n);
    made->multipliers = arena_doubles(memory, multiplier_count(&made->problem));
    made->diagonal = arena_doubles(memory, state->n);
    made->problem.scale = made->scale = arena_doubles(memory, state->n);
    return memory->failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

/* Solves, and gives what the step leaves of the limits' violations, at their prices. */
static tailopt_status solve(const descent_state *state, proposal *made, double *shortfall)
{
    subproblem_solution solution = {made->step, made->values, made->multipliers, made->slopes, 0};
    TRY(subproblem_solve(&made->problem, &solution));
    const size_t limit_count = made->problem.limit_count;
    const double *limits = made->multipliers + multiplier_count(&made->problem) - limit_count;
    double worst = 0;
    made->inaccuracy = solution.gap;
    made->weights[0] = 1;
    made->unmet = 0;
    *shortfall = 0;
    for (size_t t = 1; t <= limit_count; t++) {
        const term_model *model = &made->models[t];
        const double price = made->terms[t].penalty;
        const double left = range_violation(model->range, made->values[t]), cost = price * left;
        const bool stays =
            left > range_violation(model->range, model->value) / 2 &&
            left > 1e-6 * scale_of_term(model, state->curvature.scale) + 1e-14 * fabs(model->value);
        made->weights[t] = model->term->is_hidden ? 0 : limits[t - 1];
        if (stays || fabs(limits[t - 1]) >= 0.99 * price) {
            *shortfall += cost;
            made->unmet = cost > worst ? t : made->unmet;
            worst = fmax(worst, cost);
        }
    }
    return TAILOPT_OK;
}

/* A penalty above the multiplier makes the step lower the merit; it may fall only slowly, except
 * from the price of a limit that could not be met. */
static void set_promise(const descent_state *state, proposal *made)
{
    made->bend = curvature_apply(&made->problem.curvature, state->n, made->step, NULL);
    double fall = made->models[0].value - made->values[0] - made->bend / 2;
    for (size_t t = 1; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        const double needed = fmin(1.5 * fabs(made->weights[t]), made->terms[t].penalty);
        const double most_kept = 4 * fmax(needed, natural_rate(state, made, t));
        made->penalties[t] = fmax(needed, fmin(0.25 * state->terms[t].penalty, most_kept));
        fall += made->penalties[t] * (range_violation(model->range, model->value) -
                                      range_violation(model->range, made->values[t]));
    }
    made->promise = fmax(fall, 0);
}

static tailopt_status solve_at_higher_prices(const descent_state *state, proposal *made,
                                             double *shortfall)
{
    for (size_t t = 1; t <= made->problem.limit_count; t++) {
        made->terms[t].penalty *= PRICE_FACTOR;
    }
    return solve(state, made, shortfall);
}

/* Solves a variation of the proposal's problem, and leaves its own step as it is. */
static tailopt_status solve_aside(proposal *made, const subproblem *problem, double *values,
                                  double **step)
{
    *step = arena_doubles(&made->memory, problem->set->n);
    double *multipliers = arena_doubles(&made->memory, multiplier_count(problem));
    subproblem_solution solution = {.step = *step, .values = values, .multipliers = multipliers};
    return made->memory.failed ? TAILOPT_NO_MEMORY : subproblem_solve(problem, &solution);
}

/* Of the limits at these values, each in its own unit. */
static double total_violation(const descent_state *state, const proposal *made,
                              const double *values)
{
    double total = 0;
    for (size_t t = 1; t < state->term_count; t++) {
        const double unit = scale_of_term(&made->models[t], state->curvature.scale);
        total += range_violation(made->models[t].range, values[t]) / (unit > 0 ? unit : 1);
    }
    return total;
}

/* The total violation after a step that ignores the objective. */
static tailopt_status least_violation(const descent_state *state, proposal *made, double *least)
{
    surrogate terms[MAX_TERMS] = {{0}};
    double values[MAX_TERMS];
    const double bend = made->diagonal[0] * made->scale[0] * made->scale[0];
    for (size_t t = 1; t < state->term_count; t++) {
        const double unit = scale_of_term(&made->models[t], state->curvature.scale);
        terms[t] = made->terms[t];
        terms[t].penalty = FEASIBILITY_REACH * bend / (unit > 0 ? unit : 1);
    }
    subproblem problem = made->problem;
    problem.terms = terms;
    double *step;
    TRY(solve_aside(made, &problem, values, &step));
    *least = total_violation(state, made, values);
    return TAILOPT_OK;
}

/* No judge hears a direct solve, so that a limit is out of reach must not be a matter of price. */
static tailopt_status insist_on_limits(const descent_state *state, proposal *made)
{
    double least, shortfall;
    TRY(least_violation(state, made, &least));
    for (int rise = 0;; rise++) {
        made->underpriced = made->unmet && total_violation(state, made, made->values) > 2 * least;
        if (!made->underpriced || rise == FURTHER_RISES) {
            return TAILOPT_OK;
        }
        TRY(solve_at_higher_prices(state, made, &shortfall));
    }
}

static tailopt_status solve_at_fair_prices(const descent_state *state, proposal *made)
{
    double shortfall;
    set_prices(state, made);
    TRY(solve(state, made, &shortfall));
    for (int rise = 0; rise < PRICE_RISES && made->unmet; rise++) {
        const double before = PRICE_FACTOR * shortfall;
        TRY(solve_at_higher_prices(state, made, &shortfall));
        if (shortfall > 0.99 * before) {
            break;
        }
    }
    made->underpriced = false;
    TRY(made->direct && made->unmet ? insist_on_limits(state, made) : TAILOPT_OK);
    set_promise(state, made);
    return TAILOPT_OK;
}

/* The step's length in units of the size that it was expected to have. */
static double reach(const proposal *made)
{
    double farthest = 0;
    for (size_t j = 0; j < made->problem.set->n; j++) {
        farthest = fmax(farthest, fabs(made->step[j]) / made->scale[j]);
    }
    return farthest;
}

static bool is_ray(const proposal *made)
{
    return made->bend > 0.1 * made->promise && reach(made) > 10;
}

/* The model's Lagrangian, with `terms` and `matrix`, at a step. */
static tailopt_status lagrangian(const proposal *made, const surrogate *terms,
                                 const curvature_matrix *matrix, const double *step, double *value)
{
    const size_t n = made->problem.set->n;
    *value = curvature_apply(matrix, n, step, NULL) / 2;
    for (size_t t = 0; t <= made->problem.limit_count; t++) {
        double term;
        TRY(surrogate_value(&made->problem, &terms[t], step, &term));
        *value += made->weights[t] * (term - made->models[t].value);
    }
    return TAILOPT_OK;
}

/* Fewer rows do for measuring noise than for taking the step. */
static tailopt_status coarse_terms(proposal *made, size_t variant, surrogate *terms)
{
    const size_t n = made->problem.set->n, rows = n > 128 ? 4 * n : 512;
    for (size_t t = 0; t <= made->problem.limit_count; t++) {
        TRY(term_surrogate(&made->models[t], variant, rows, &made->memory, &terms[t]));
        terms[t].penalty = made->terms[t].penalty;
    }
    return TAILOPT_OK;
}

static tailopt_status solve_loosely(proposal *made, const surrogate *terms,
                                    const curvature_matrix *matrix, double **step)
{
    double values[MAX_TERMS];
    subproblem problem = made->problem;
    problem.terms = terms;
    problem.curvature = *matrix;
    problem.accuracy = 0.01 * made->promise;
    return solve_aside(made, &problem, values, step);
}

/* The Lagrangian under `judge` at the step that a variant would take. */
static tailopt_status judge_variant(proposal *made, const surrogate *judge, size_t variant,
                                    double *value)
{
    surrogate terms[MAX_TERMS];
    double *step;
    TRY(coarse_terms(made, variant, terms));
    TRY(solve_loosely(made, terms, &made->problem.curvature, &step));
    return lagrangian(made, judge, &made->problem.curvature, step, value);
}

/* Each variant's step is as far from the sample's as the sample's is from the truth. Going through
 * the solve, noise costs nothing in the directions that the constraints block. */
static tailopt_status measure_noise(proposal *made, size_t variants, bool is_local)
{
    surrogate judge[MAX_TERMS];
    double best, value;
    TRY(coarse_terms(made, 0, judge));
    TRY(lagrangian(made, judge, &made->problem.curvature, made->step, &best));
    bool coarser = false;
    for (size_t t = 0; t <= made->problem.limit_count; t++) {
        coarser |= judge[t].losses.count < made->terms[t].losses.count;
    }
    if (coarser) {
        TRY(judge_variant(made, judge, 0, &best));
    }
    for (size_t k = 1; k <= variants; k++) {
        TRY(judge_variant(made, judge, k, &value));
        made->noise += fmax(value - best, 0) / (double)variants;
    }
    /* Doubling the smoothing loses 9 times what it already loses if the loss has a smooth density,
     * and as much again at an atom. */
    if (made->models[0].smoothing > 0 || is_local) {
        TRY(judge_variant(made, judge, VARIANT_SMOOTHER, &value));
        made->smoothing_loss = fmax(value - best, 0) / 2;
    }
    return TAILOPT_OK;
}

/* A forward difference errs by half its step times the curvature, which a flat valley magnifies. */
static tailopt_status measure_bias(const solver_run *run, const descent_state *state,
                                   proposal *made)
{
    const problem_term *term = problem_differenced_term(run->problem);
    if (!term || run->evaluator.central || made->direct) {
        return TAILOPT_OK;
    }
    const curvature_matrix *matrix = &made->problem.curvature;
    surrogate terms[MAX_TERMS];
    double *step, best, value;
    TRY(coarse_terms(made, 0, terms));
    const double *own = terms[0].linear;
    double *linear = arena_copy(&made->memory, own, state->n, sizeof *own);
    for (size_t j = 0; linear && j < state->n; j++) {
        linear[j] -= curvature_entry(matrix, state->n, j) *
                     difference_step(&run->evaluator, term, state->base, j) / 2;
    }
    terms[0].linear = linear;
    TRY(solve_loosely(made, terms, matrix, &step));
    TRY(lagrangian(made, terms, matrix, step, &best));
    TRY(lagrangian(made, terms, matrix, made->step, &value));
    made->bias = fmax(value - best, 0);
    return TAILOPT_OK;
}

/* With many variables the noise is a sum of many parts, and a few variants tell it. */
static size_t variants_for(const solver_run *run, const proposal *made)
{
    size_t groups = 0;
    for (size_t t = 0; t <= made->problem.limit_count; t++) {
        groups = made->models[t].group_count > groups ? made->models[t].group_count : groups;
    }
    const bool large = run->problem->n > 256 && !problem_is_costly(run->problem);
    return large && groups > 3 ? 3 : groups;
}

/* A direct step is not tried, and a steep kink may make much of the rounding in its end. */
static void allow_for_rounded_end(const descent_state *state, proposal *made)
{
    double *end = state->curvature.work;
    step_from_base(state, 1, made->step, end);
    for (size_t t = 0; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        const double expected = model->kinked + kinks_change(model->kinks, state->base, made->step);
        const double error = kinks_value(model->kinks, end) - expected;
        made->values[t] += error;
        made->inaccuracy +=
            fabs(made->weights[t]) * (fabs(error) + DBL_EPSILON * fabs(model->kinked));
    }
}

/* A step that only B stops is a ray. A stiffer B follows it in strides that can be solved well. */
static tailopt_status solve_direct(const descent_state *state, proposal *made)
{
    set_direct_metric(state, AFFINE_CURVATURE, made);
    TRY(solve_at_fair_prices(state, made));
    const bool doubtful = !(made->inaccuracy <= 1e-3 * (made->promise + state->first_unit));
    if (doubtful || is_ray(made)) {
        set_direct_metric(state, RAY_CURVATURE, made);
        TRY(solve_at_fair_prices(state, made));
        made->ray = is_ray(made);
    }
    allow_for_rounded_end(state, made);
    return TAILOPT_OK;
}

static tailopt_status solve_curved(descent_state *state, proposal *made)
{
    made->problem.curvature = curvature_matrix_of(&state->curvature);
    double fall = state->promise > 0 ? state->promise : state->first_unit;
    for (int attempt = 0; attempt < SCALE_ATTEMPTS; attempt++) {
        expect_fall(state->n, fall, made);
        TRY(solve_at_fair_prices(state, made));
        if (made->inaccuracy <= 0.1 * made->promise) {
            break;
        }
        const double found = made->promise + made->inaccuracy;
        const double better = isfinite(found) ? found : SCALE_ERROR * SCALE_ERROR * fall;
        if (better == 0 || (better < SCALE_ERROR * fall && better > fall / SCALE_ERROR)) {
            break;
        }
        fall = better;
    }
    return TAILOPT_OK;
}

static void measure_drift(const descent_state *state, proposal *made)
{
    for (size_t t = 1; t < state->term_count && !isnan(state->stage_noise); t++) {
        const term_model *model = &made->models[t];
        if (!risk_is_convex(&model->term->risk)) {
            const double offset = model->value - model->values[0];
            made->drift += fabs(made->weights[t] * (offset - state->terms[t].offset));
        }
    }
}

/* An optimum at a quantile's kink errs as much as its value does, as the kernel is wide, and as the
 * kink is far, none of which a smooth curvature shows. */
static tailopt_status allow_for_corner(proposal *made)
{
    const term_model *model = &made->models[0];
    double distance;
    TRY(chance_model_corner(model, &distance));
    made->cornered = !isnan(distance);
    if (made->cornered) {
        made->limit_noise += model->standard_error;
        made->smoothing_loss =
            fmax(made->smoothing_loss, CORNER_LOSS * fmax(model->smoothing, distance));
    }
    return TAILOPT_OK;
}

tailopt_status proposal_make(const solver_run *run, descent_state *state, const site *place,
                             proposal *made)
{
    proposal_clear(made);
    TRY(build(run, state, place, made));
    TRY(made->direct ? solve_direct(state, made) : solve_curved(state, made));
    if (made->unmet && drop_margins(made)) {
        TRY(made->direct ? solve_direct(state, made) : solve_curved(state, made));
    }
    measure_drift(state, made);
    for (size_t t = 0; t < state->term_count; t++) {
        term_state *known = &state->terms[t];
        known->range = made->models[t].range;
        known->allowance =
            limit_allowance(known->range, made->models[t].value, made->models[t].spread);
        known->multiplier = made->weights[t];
        known->edge = made->models[t].edge.edge;
        known->index = made->models[t].edge.index;
        known->slope = made->models[t].edge.slope;
        known->rate = natural_rate(state, made, t);
        made->limit_noise += t > 0 ? fabs(made->weights[t]) * made->models[t].standard_error : 0;
    }
    /* The variants' steps will be about as long as this one. */
    cblas_dscal(state->n, fmax(reach(made), 1), made->scale, 1);
    TRY(measure_bias(run, state, made));
    const size_t variants = variants_for(run, made);
    TRY(variants > 0 ? measure_noise(made, variants, descent_state_is_local(state)) : TAILOPT_OK);
    return allow_for_corner(made);
}
