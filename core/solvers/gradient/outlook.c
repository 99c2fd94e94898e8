#include "core/solvers/gradient/outlook.h"

#include <float.h>
#include <math.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/gradient/phases.h"
#include "core/solvers/gradient/scale.h"
#include "core/solvers/gradient/stages.h"

/* Without a tolerance from the user, these shares of the loss's spread stand in: the gap that may
 * be called converged, and the gaps worth pursuing for costly, sampled and exact problems. */
static const double DEFAULT_TOLERANCE = 1e-3, COSTLY_TOLERANCE = 1e-2;
static const double GOAL_COSTLY = 1e-4, GOAL_SAMPLED = 2e-7, GOAL_EXACT = 1e-12, GOAL_DIRECT = 1e-7;
/* Numbers, of x and xi together, that a converged local run may process in pursuit of its goal. */
static const double POLISH_WORK = 1e7, MOST_POLISH_VALUES = 1e5;
/* A costly one leaves the rest of its budget to the judge, and to what may follow a ruling. */
static const double POLISH_BUDGET = 0.6;

/* With independent points and all the noise in one direction, the true loss stays under 5 times its
 * estimate in 89 to 94 cases in 100 (the F distribution, for 4 to 8 groups); with more directions,
 * Sobol points and the gap's other parts, in more. */
static const double NOISE_MARGIN = 5, LIMIT_NOISE_MARGIN = 2;
/* A stage ends when a step promises less than this share of the noise. */
static const double STAGE_END = 0.25;
static const double VALUE_NOISE_SHARE = 0.002;
/* A promise of this many times the noise is not lost in it. */
static const double CLEAR_PROMISE = 100;
/* The limits' errors may take this share of the tolerance, and leave the rest to the judge. */
static const double LIMITS_SHARE = 0.75;
/* After a step that came true, a grain this far above the promise and the noise is out of date. */
static const double MOST_GRAIN = 1e3;

/* An iterate has escaped at this distance in scales, or this fall in the objective's units and
 * in absolute terms: the far tail of a bell is as steep. */
static const double ESCAPED_DISTANCE = 1e20, ESCAPED_FALL = 1e30;

/* A local sample of this size, if the budget is ample, holds a rare loss that bounds the problem.
 */
static const double RARE_LOSS = 4096;

/* The probe begins when the noise is within the first multiple of the tolerance, and ends when the
 * promise is within the second. */
static const double PROBE_NOISE = 30, PROBE_DEPTH = 1e-6;
/* A fall below these shares of the tolerance is no progress, once that is met and before. */
static const double IDLE_POLISH = 1e-6, IDLE_FALL = 1e-3;

enum { FIRST_CHECKED = 16, CHECK_FUNDS = 10 }; /* a sample's points, and the judge's reserves */
enum { MOST_FAILURES = 4, MOST_STUCK = 4, NOISY_STEPS = 2, MOST_PROBES = 30, MOST_IDLE = 100 };

/* How much the term changes as its steepest variable moves by its own size, or by chance. */
static double reach_of(const descent_state *state, const term_model *model)
{
    double change = risk_is_convex(&model->term->risk) ? model->spread : model->unit / 10;
    for (size_t j = 0; j < state->n; j++) {
        const double size = fmax(state->curvature.scale[j], fabs(state->base[j]));
        change = fmax(change, term_model_steepness(model, j) * size);
    }
    return change;
}

/* For an objective without spread: a share of the progress made, unless that was down a cliff. */
static double progress_unit(const descent_state *state, const proposal *made)
{
    const double reached = made->direct ? made->values[0] : made->models[0].value;
    const double progress = fmax(fabs(state->first_value - reached), 1e-3 * state->first_unit);
    const double nearby = fmax(reach_of(state, &made->models[0]), fabs(reached));
    return fmin(1e-3 * progress, fmax(nearby, 1e-12 * progress));
}

/* The spread of the Lagrangian. Limits that nearly repeat each other have multipliers of any size,
 * so none counts for more than the objective's own slope is worth. */
static double natural_unit(const descent_state *state, const proposal *made)
{
    const double reach = reach_of(state, &made->models[0]);
    double spread = made->models[0].unit;
    for (size_t t = 1; t < state->term_count && !made->unmet; t++) {
        const term_model *model = &made->models[t];
        const double slack = fabs(made->values[t] - nearest_limit(model->range, made->values[t]));
        if (model->spread > 0 && slack <= ALLOWANCE_SHARE * model->spread) {
            spread += fmin(fabs(made->weights[t]), reach / reach_of(state, model)) * model->unit;
        }
    }
    /* A spread that is itself minimised may end as mere rounding. */
    const bool keeps_spread =
        made->models[0].spread > 0 && !risk_is_deviation(&made->models[0].risk);
    const double least = made->models[0].term->hosts ? 0.03
                         : keeps_spread              ? 1e-12
                         : spread > 0                ? 1e-3
                                                     : 1;
    return fmax(spread, least * progress_unit(state, made));
}

/* What a unit of term t counts for in the Lagrangian. */
static double bearing_of(const descent_state *state, const proposal *made, size_t t)
{
    const term_pricing *pricing = &state->problem->terms[t].pricing;
    const double factor = pricing->factor ? made->models[pricing->factor].value : 1;
    return fabs(pricing->price > 0 ? made->weights[pricing->host] * pricing->price * factor
                                   : made->weights[t]);
}

static double total_noise(const descent_state *state, const proposal *made)
{
    double noise = made->noise + made->smoothing_loss + made->limit_noise;
    for (size_t t = 0; t < state->term_count && !state->whole; t++) {
        const term_model *model = &made->models[t];
        if (model->tail_count < THIN_TAIL && !term_is_certain(model->term)) {
            const bool unreached = (1 - risk_level(&model->term->risk)) * (double)state->size < 1;
            noise = fmax(noise, (unreached && model->tail_count < 2 ? 1 : 0.02) *
                                    bearing_of(state, made, t) * model->spread);
        }
    }
    return noise;
}

/* A quasi-Newton model sees only part of a long valley, which steady falls give away. */
static double optimisation_gap(const descent_state *state, const proposal *made)
{
    if (!made->direct) {
        const double signal = fmax(made->promise - 2 * made->noise, 0);
        return made->inaccuracy + made->promise + signal + fmin(state->recent, 10 * signal);
    }
    double gap = made->bend + made->inaccuracy;
    for (size_t t = 0; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        if (model->row_count > 0 && model->row_count < model->losses.count) {
            return gap + made->promise / 4;
        }
    }
    return gap;
}

/* The least change in the objective that the rounding of its value and of x leaves visible. */
static double resolution(const descent_state *state, const proposal *made)
{
    double size = fabs(made->values[0]) + 1e-6 * state->first_unit;
    for (size_t j = 0; j < state->n; j++) {
        size += term_model_steepness(&made->models[0], j) * fabs(state->base[j]);
    }
    return 16 * DBL_EPSILON * size;
}

static void set_tolerance(const solver_run *run, descent_state *state, const proposal *made,
                          outlook *view)
{
    const double unit = natural_unit(state, made);
    const double rounding = resolution(state, made);
    const bool costly = problem_is_costly(run->problem);
    const double exact = made->direct ? GOAL_DIRECT : costly ? GOAL_SAMPLED : GOAL_EXACT;
    const double share = state->whole ? exact : costly ? GOAL_COSTLY : GOAL_SAMPLED;
    state->unit = unit;
    state->goal = fmax(share * unit, rounding);
    /* The unit of a costly quantile or probability is coarse already. */
    const bool coarser = costly && !descent_state_is_local(state);
    view->tolerance = fmax((coarser ? COSTLY_TOLERANCE : DEFAULT_TOLERANCE) * unit, 16 * rounding);
    if (costly && descent_state_is_local(state)) {
        state->goal = view->tolerance;
    }
    if (run->options.tolerance > 0) {
        view->tolerance = run->options.tolerance;
        const bool exactly = state->whole && !costly;
        state->goal = exactly ? fmin(state->goal, view->tolerance) : view->tolerance;
    }
}

/* Whether pursuing the goal has stopped being cheap, or possible. */
static bool is_polished(const solver_run *run, const descent_state *state)
{
    if (state->whole) {
        return state->failures >= (problem_is_costly(run->problem) ? 1 : MOST_FAILURES);
    }
    const double numbers = (double)(state->n + inputs_size(run->problem->inputs));
    const uint64_t next = run->evaluator.spent.values + site_price(run, 2 * state->size);
    return (double)next > (problem_is_costly(run->problem)
                               ? POLISH_BUDGET * (double)run->evaluator.budget
                               : fmin(POLISH_WORK / numbers, MOST_POLISH_VALUES));
}

static double distance_from_origin(const descent_state *state)
{
    double distance = 0;
    for (size_t j = 0; j < state->n; j++) {
        distance =
            fmax(distance, fabs(state->base[j] - state->origin[j]) / state->curvature.scale[j]);
    }
    return distance;
}

size_t outlook_size_to_escape(const solver_run *run)
{
    const size_t size = stage_size_to_conclude(run), n = run->problem->n;
    const size_t rare = (size_t)fmin(RARE_LOSS, (double)run->evaluator.budget / 2000);
    const size_t local = size + 8 * (n < 512 ? n : 512);
    return problem_is_costly(run->problem) ? size / 4 : local > rare ? local : rare;
}

/* A small sample can be unbounded when the problem is not, so an escape must be seen on a large
 * one, stand clear of its noise, and keep to the limits. */
static tailopt_status check_bounded(const solver_run *run, const descent_state *state,
                                    const proposal *made, outlook *view)
{
    const term_model *objective = &made->models[0];
    const double fall = state->first_value - objective->value;
    const bool going = made->direct ? made->ray : made->promise > 1e-6 * fall;
    const bool gone = (going && fall > 0 && distance_from_origin(state) > ESCAPED_DISTANCE) ||
                      fall > ESCAPED_FALL * fmax(state->first_unit, 1);
    const bool clear = made->ray && !gone ? made->promise > NOISE_MARGIN * made->noise
                                          : fall > NOISE_MARGIN * objective->standard_error;
    const bool sure = state->whole || (state->size >= outlook_size_to_escape(run) && clear);
    if (gone && sure && standing_holds_far_out(run->problem, view->seen, state->base)) {
        const double sign = run->problem->terms[0].sign;
        return FAIL(run->evaluator.error, TAILOPT_UNBOUNDED, "",
                    "the problem is unbounded: the objective went from %.6g to %.6g and keeps "
                    "improving as x grows; add bounds or constraints",
                    sign * state->first_value, sign * made->models[0].value);
    }
    view->escaping = (gone || made->ray) && !sure;
    return TAILOPT_OK;
}

/* A limit is out of reach if no step lessens its violation, which stands clear of its noise. */
static bool is_out_of_reach(const solver_run *run, descent_state *state, const proposal *made)
{
    const uint64_t stuck = state->stuck;
    state->stuck = 0;
    if (!made->unmet || made->underpriced || state->feasible) {
        return false;
    }
    const term_model *model = &made->models[made->unmet];
    const problem_term *term = model->term;
    const double best = made->direct ? made->values[made->unmet] : model->value;
    const double violation = range_violation(term_range(term), best);
    const bool settled =
        made->direct || made->promise <= 1e-2 * made->penalties[made->unmet] * violation;
    const bool largest = !site_is_affordable(run, 2 * state->size);
    const bool sampled_enough = state->whole || (term_is_certain(term) && !term->hosts) ||
                                state->size >= (largest ? 1 : 4) * stage_size_to_conclude(run);
    /* A smaller sample will do for a violation that is larger than the loss's whole spread. */
    const double unseen = sampled_enough                   ? 0
                          : model->tail_count >= THIN_TAIL ? model->spread
                                                           : INFINITY;
    const double doubt =
        unseen + 6 * model->standard_error + 1e-9 * scale_of_term(model, state->curvature.scale);
    /* A curved limit may be flat at one point, as a sphere is at its centre. */
    state->stuck = violation > doubt ? stuck + settled : 0;
    const bool last = state->stage > 1 && !site_is_affordable(run, state->size);
    return state->stuck > 0 &&
           (made->direct || (last && (settled || state->stuck > 1)) || state->stuck >= MOST_STUCK);
}

/* A sample too small to conclude on may have missed a whole part of the tail. */
static double unseen_tail(const solver_run *run, const descent_state *state, const proposal *made)
{
    const term_model *objective = &made->models[0];
    const bool thin = !state->whole && state->size < stage_size_to_conclude(run);
    return thin && risk_level(&objective->term->risk) > 0
               ? 2 * objective->spread / sqrt(objective->tail_count)
               : 0;
}

/* Steps fitted to a sample hide its noise, so what it showed on arrival still counts. */
static double sampling_gap(descent_state *state, const proposal *made, const outlook *view)
{
    /* An unmet limit's multiplier is only its price, and so is the noise under it. */
    state->last_noise = made->unmet ? 0 : view->noise - made->limit_noise;
    if (state->proven > 0) {
        state->grain = fmin(state->grain, MOST_GRAIN * (made->promise + view->noise));
    }
    state->stage_noise = isnan(state->stage_noise) ? state->last_noise : state->stage_noise;
    return NOISE_MARGIN * fmax(fmax(state->last_noise, state->stage_noise),
                               fmax(state->noise_floor, state->grain));
}

/* A quantile's slopes rest on the few points at its edge, whose noise the groups understate. */
double outlook_noisy_share(const descent_state *state)
{
    return descent_state_is_local(state) ? 8 : 2;
}

/* One step that is no larger than its noise may be a pause in a valley; several are only noise. */
static bool is_lost_in_noise(const descent_state *state, const proposal *made, double noise)
{
    const double share = state->noisy_steps >= NOISY_STEPS ? outlook_noisy_share(state) : STAGE_END;
    const double grain = state->grain_is_fresh ? state->grain : 0;
    return made->promise <= share * fmax(fmax(noise, grain), made->drift) ||
           made->promise <= 1e-3 * state->stage_noise;
}

/* A sample that shows no noise at all may have missed a rare loss. Where samples are cheap, it is
 * believed only once it is large. */
static bool is_suspiciously_quiet(const solver_run *run, const descent_state *state,
                                  const proposal *made, const outlook *view)
{
    if (state->whole || problem_is_costly(run->problem)) {
        return false;
    }
    return run->options.tolerance > 0 ? view->noise == 0 && made->models[0].spread == 0
                                      : view->noise <= resolution(state, made);
}

static bool sets_record(double *record, double value, double least)
{
    const bool lower = value < *record - least;
    *record = lower ? value : *record;
    return lower;
}

/* Whether steps on this sample have long set no record. The merit would not tell, since its prices
 * move. */
static bool is_idle(descent_state *state, const proposal *made, const outlook *view)
{
    const double rounding = resolution(state, made);
    const double usual = fmin(view->tolerance, DEFAULT_TOLERANCE * state->unit);
    const double least = fmax(
        state->acceptable ? IDLE_POLISH * usual : IDLE_FALL * fmax(usual, made->promise), rounding);
    double shortfall = 0;
    for (size_t t = 1; t < state->term_count; t++) {
        shortfall +=
            state->terms[t].rate * range_violation(made->models[t].range, made->models[t].value);
    }
    double *records = state->records;
    bool record = sets_record(&records[state->feasible], made->models[0].value, least);
    record |= !state->feasible && sets_record(&records[2], shortfall, 0.01 * shortfall);
    /* A step that promises nothing will only be proposed again. */
    const bool futile = made->direct || made->promise <= rounding;
    state->idle = record ? 0 : state->idle + (futile ? MOST_IDLE / 2 : state->feasible ? 10 : 1);
    return state->idle >= MOST_IDLE;
}

/* Whether the objective or a broken limit has no slope at all, as a product has at 0. */
static bool lacks_direction(const descent_state *state, const proposal *made)
{
    for (size_t t = 0; t < state->term_count; t++) {
        const term_model *model = &made->models[t];
        if ((t == 0 || range_violation(model->range, model->value) > 0) &&
            !(term_sampled_model(model->term)->affine && !model->term->hosts &&
              model->risk.measure != TAILOPT_PROBABILITY) &&
            sum_of_sizes((1 + model->group_count) * state->n, model->gradients, 1) == 0) {
            return true;
        }
    }
    return false;
}

/* Differences and formulas with steps are checked before much is spent on them, if that is cheap;
 * any slopes are, once many trials have been refused. */
static bool slopes_are_in_doubt(const solver_run *run, const descent_state *state,
                                const outlook *view)
{
    bool suspect = false;
    if (state->whole && descent_state_is_local(state)) {
        return false; /* the judge has no say on a table */
    }
    for (size_t t = 0; t < state->term_count; t++) {
        const tailopt_model *model = run->problem->terms[t].model;
        suspect |= !model->traits.has_gradients || model->jumps == JUMPS_LIKELY;
    }
    const bool unheard = state->record.hearings == state->record.rough &&
                         state->size >= FIRST_CHECKED * (1 + state->record.rough);
    return state->refusals >= state->patience ||
           (suspect && unheard && view->stage_over &&
            site_funds(run) > CHECK_FUNDS * judge_reserve(run));
}

static bool is_fit_to_probe(const descent_state *state, const proposal *made, const outlook *view)
{
    for (size_t t = 0; t < state->term_count && !state->whole; t++) {
        const term_model *model = &made->models[t];
        if (risk_level(&model->term->risk) > 0 && model->tail_count < 8 * THIN_TAIL) {
            return false;
        }
    }
    return !made->direct && !made->unmet && state->n > 1 && state->grain == 0 &&
           view->noise <= PROBE_NOISE * view->tolerance;
}

/*
 * A direction far flatter than any explored promises next to nothing, and shows only when the
 * steep ones are solved. So once in a run, on a sample that is still cheap but no longer misleads,
 * steps go on far below the noise and the tolerance. Says whether to take such a step.
 */
static bool probe_goes_on(const solver_run *run, descent_state *state, const proposal *made,
                          const outlook *view)
{
    const uint64_t price = site_price(run, state->size) * MOST_PROBES;
    if (state->probes >= MOST_PROBES || !is_fit_to_probe(state, made, view) ||
        price > site_funds(run) / 3) {
        return false;
    }
    const double depth = fmax(PROBE_DEPTH * view->tolerance, resolution(state, made));
    const bool done = made->promise <= depth || state->failures > 0;
    state->probes = done ? MOST_PROBES : state->probes + 1;
    return !done;
}

bool outlook_has_evidence(const solver_run *run, const descent_state *state)
{
    return state->whole || (state->stage > 1 && state->size >= stage_size_to_converge(run));
}

static void estimate_gap(const solver_run *run, descent_state *state, const proposal *made,
                         const outlook *view)
{
    state->limit_gap = LIMIT_NOISE_MARGIN * made->limit_noise + unseen_tail(run, state, made);
    for (size_t t = 1; t < state->term_count; t++) {
        state->limit_gap += fabs(made->weights[t]) * term_model_margin(&made->models[t]);
    }
    state->gap = optimisation_gap(state, made) + sampling_gap(state, made, view) +
                 state->limit_gap + NOISE_MARGIN * made->bias;
    if (view->escaping || made->ray || made->unmet || view->stands.astray) {
        state->gap = INFINITY;
    }
    state->acceptable =
        outlook_has_evidence(run, state) && state->feasible && state->gap <= view->tolerance;
}

/* Where the judge takes the steps, the sample only has to be large enough for its claim. */
static void await_judge(const solver_run *run, const descent_state *state, outlook *view)
{
    view->stage_over = !state->whole && (!outlook_has_evidence(run, state) ||
                                         state->limit_gap > LIMITS_SHARE * view->tolerance);
    const bool grows = view->stage_over && stage_next(run, state, 2 * state->size, true).size > 0;
    view->ending = grows ? PLEA_NONE : PLEA_STUCK;
}

static bool is_stuck(const descent_state *state, const proposal *made, const outlook *view)
{
    const bool clear =
        !made->direct && made->promise > fmax(CLEAR_PROMISE * view->noise, view->tolerance);
    return (view->idle && (state->whole || clear) && !view->escaping) ||
           (state->failures >= MOST_FAILURES && !state->acceptable) ||
           (state->record.hearings == 0 && !descent_state_is_local(state) &&
            lacks_direction(state, made));
}

static void choose_course(const solver_run *run, descent_state *state, const proposal *made,
                          outlook *view)
{
    view->idle = is_idle(state, made, view);
    const bool at_goal =
        state->gap <= state->goal && !is_suspiciously_quiet(run, state, made, view);
    const bool finished = state->acceptable && !stage_awaits_whole(run, state) &&
                          (at_goal || (view->idle && state->whole) || is_polished(run, state));
    view->stage_over = !state->whole && state->stuck == 0 &&
                       (view->idle || is_lost_in_noise(state, made, view->step_noise) ||
                        optimisation_gap(state, made) <= state->goal / 4);
    if ((finished || view->stage_over) && probe_goes_on(run, state, made, view)) {
        view->stage_over = false;
    } else if (finished) {
        view->ending = PLEA_CONVERGED;
    } else if (is_stuck(state, made, view)) {
        view->ending = PLEA_STUCK;
    } else if (slopes_are_in_doubt(run, state, view)) {
        view->ending = PLEA_DOUBT;
    }
}

tailopt_status outlook_form(const solver_run *run, descent_state *state, proposal *made,
                            outlook *view)
{
    *view = (outlook){.noise = total_noise(state, made)};
    /* A quantile's value is far noisier than its slopes, which lead along flat valleys. */
    const bool follows = descent_state_is_local(state) && !problem_is_costly(run->problem);
    view->step_noise = view->noise - (follows ? (1 - VALUE_NOISE_SHARE) * made->limit_noise : 0);
    set_tolerance(run, state, made, view);
    for (size_t t = 0; t < state->term_count; t++) {
        view->seen[t] = term_model_sighting(&made->models[t]);
        view->seen[t].value = made->direct ? made->values[t] : view->seen[t].value;
    }
    view->stands = standing_of(run->problem, view->seen);
    state->feasible = view->stands.feasible;
    TRY(check_bounded(run, state, made, view));
    estimate_gap(run, state, made, view);
    if (is_out_of_reach(run, state, made)) {
        view->ending = PLEA_INFEASIBLE;
    } else if (phase_is_on_plateau(state, made) && lacks_direction(state, made)) {
        view->ending = PLEA_FLAT;
    } else if (state->kinked && state->feasible && !made->unmet && !view->escaping) {
        await_judge(run, state, view);
    } else {
        choose_course(run, state, made, view);
    }
    return TAILOPT_OK;
}
