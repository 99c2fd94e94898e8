#include "core/solvers/auto/verdict.h"

#include <float.h>
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/auto/scale.h"
#include "core/solvers/auto/stages.h"

/* Without a tolerance from the user, these shares of the loss's spread stand in: the gap that may
 * be called converged, and the gaps worth pursuing for costly, sampled and exact problems. */
static const double DEFAULT_TOLERANCE = 1e-3;
static const double GOAL_COSTLY = 1e-4, GOAL_SAMPLED = 2e-7, GOAL_EXACT = 1e-12, GOAL_DIRECT = 1e-7;
/* Numbers, of x and xi together, that a converged local run may process in pursuit of its goal. */
static const double POLISH_WORK = 1e7, MOST_POLISH_VALUES = 1e5;

/* With independent points and all the noise in one direction, the true loss stays under 5 times its
 * estimate in 89 to 94 cases in 100 (the F distribution, for 4 to 8 groups); with more directions,
 * Sobol points and the gap's other parts, in more. */
static const double NOISE_MARGIN = 5, LIMIT_NOISE_MARGIN = 2.5;
/* A stage ends when a step promises less than this share of the noise. */
static const double STAGE_END = 0.25;
static const double CLEAR_PROMISE = 100;
static const double MOST_DOUBT = 10;
/* After a step that came true, a grain this far above the promise and the noise is out of date. */
static const double MOST_GRAIN = 1e3;

/* An iterate has escaped at this distance in scales, or this fall in the objective's units. */
static const double ESCAPED_DISTANCE = 1e20, ESCAPED_FALL = 1e30;

/* The probe begins when the noise is within the first multiple of the tolerance, and ends when the
 * promise is within the second. */
static const double PROBE_NOISE = 30, PROBE_DEPTH = 1e-6;
/* On the whole law, a fall below this share of the tolerance or the default one is no progress. */
static const double IDLE_FALL = 1e-6;

enum { MOST_FAILURES = 4, MOST_STUCK = 4, NOISY_STEPS = 2, MOST_PROBES = 30, MOST_IDLE = 20 };

/* The spread of the Lagrangian; if that vanishes, a share of the progress made. */
static double natural_unit(const auto_state *state, const proposal *made)
{
    double spread = 0;
    for (size_t t = 0; t < state->term_count; t++) {
        spread += made->unmet && t > 0 ? 0 : fabs(made->weights[t]) * made->models[t].spread;
    }
    const double progress = fabs(state->first_value - made->values[0]);
    return spread > 0 ? fmax(spread, 1e-15 * progress) : 1e-3 * progress;
}

static double total_noise(const auto_state *state, const proposal *made)
{
    double noise = made->noise + made->smoothing_loss + made->limit_noise;
    for (size_t t = 0; t < state->term_count && !state->whole; t++) {
        const term_model *model = &made->models[t];
        if (model->tail_count < THIN_TAIL) {
            const bool unreached = (1 - risk_level(&model->term->risk)) * (double)state->size < 1;
            noise = fmax(noise, (unreached && model->tail_count < 2 ? 1 : 0.02) *
                                    fabs(made->weights[t]) * model->spread);
        }
    }
    return noise;
}

/* A quasi-Newton model sees only part of a long valley, which steady falls give away. */
static double optimisation_gap(const auto_state *state, const proposal *made)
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
static double resolution(const auto_state *state, const proposal *made)
{
    double size = fabs(made->values[0]) + 1e-6 * state->first_unit;
    for (size_t j = 0; j < state->n; j++) {
        size += fabs(made->models[0].gradients[j] * state->base[j]);
    }
    return 16 * DBL_EPSILON * size;
}

static void set_tolerance(const solver_run *run, const auto_state *state, const proposal *made,
                          verdict *reached)
{
    const double unit = natural_unit(state, made);
    const double rounding = resolution(state, made);
    const bool costly = problem_is_costly(run->problem);
    const double exact = made->direct ? GOAL_DIRECT : costly ? GOAL_SAMPLED : GOAL_EXACT;
    const double share = state->whole ? exact : costly ? GOAL_COSTLY : GOAL_SAMPLED;
    reached->unit = unit;
    reached->goal = fmax(share * unit, rounding);
    reached->tolerance = fmax(DEFAULT_TOLERANCE * unit, 16 * rounding);
    if (run->options.tolerance > 0) {
        reached->tolerance = run->options.tolerance;
        const bool exactly = state->whole && !costly;
        reached->goal = exactly ? fmin(reached->goal, reached->tolerance) : reached->tolerance;
    }
}

/* Whether pursuing the goal has stopped being cheap, or possible. */
static bool is_polished(const solver_run *run, const auto_state *state)
{
    if (state->whole) {
        return state->failures >= (problem_is_costly(run->problem) ? 1 : MOST_FAILURES);
    }
    const double numbers = (double)(state->n + inputs_size(run->problem->inputs));
    const uint64_t next = run->evaluator.spent.values + site_price(run, 2 * state->size);
    return (double)next > fmin(POLISH_WORK / numbers, MOST_POLISH_VALUES);
}

static double distance_from_origin(const auto_state *state)
{
    double distance = 0;
    for (size_t j = 0; j < state->n; j++) {
        distance =
            fmax(distance, fabs(state->base[j] - state->origin[j]) / state->curvature.scale[j]);
    }
    return distance;
}

size_t verdict_size_to_escape(const solver_run *run)
{
    const size_t size = stage_size_to_conclude(run), n = run->problem->n;
    return problem_is_costly(run->problem) ? size / 4 : size + 8 * (n < 512 ? n : 512);
}

/* A small sample can be unbounded when the problem is not, so an escape must be seen on a large
 * one, and stand clear of its noise. */
static tailopt_status check_bounded(const solver_run *run, const auto_state *state,
                                    const proposal *made, verdict *reached)
{
    const term_model *objective = &made->models[0];
    const double fall = state->first_value - objective->value;
    const bool going = made->direct ? made->ray : made->promise > 1e-6 * fall;
    const bool gone = (going && fall > 0 && distance_from_origin(state) > ESCAPED_DISTANCE) ||
                      fall > ESCAPED_FALL * state->first_unit;
    const bool clear = made->ray && !gone ? made->promise > NOISE_MARGIN * made->noise
                                          : fall > NOISE_MARGIN * objective->standard_error;
    const bool sure = state->whole || (state->size >= verdict_size_to_escape(run) && clear);
    if (gone && sure) {
        const double sign = run->problem->terms[0].sign;
        return FAIL(run->evaluator.error, TAILOPT_UNBOUNDED, "",
                    "the problem is unbounded: the objective went from %.6g to %.6g and keeps "
                    "improving as x grows; add bounds or constraints",
                    sign * state->first_value, sign * made->models[0].value);
    }
    reached->escaping = (gone || made->ray) && !sure;
    return TAILOPT_OK;
}

/* A limit is out of reach if no step lessens its violation, which stands clear of its noise. */
static tailopt_status check_feasible(const solver_run *run, auto_state *state, const proposal *made)
{
    const uint64_t stuck = state->stuck + 1;
    state->stuck = 0;
    if (!made->unmet) {
        return TAILOPT_OK;
    }
    const term_model *model = &made->models[made->unmet];
    const problem_term *term = model->term;
    const double best = made->direct ? made->values[made->unmet] : model->value;
    const double violation = term_violation(term, best);
    const bool settled =
        made->direct || made->promise <= 1e-2 * made->penalties[made->unmet] * violation;
    const bool largest = !site_is_affordable(run, 2 * state->size);
    const bool sampled_enough = state->whole || term_is_certain(term) ||
                                state->size >= (largest ? 1 : 4) * stage_size_to_conclude(run);
    /* A smaller sample will do for a violation that is larger than the loss's whole spread. */
    const double unseen = sampled_enough                   ? 0
                          : model->tail_count >= THIN_TAIL ? model->spread
                                                           : INFINITY;
    const double doubt =
        unseen + 6 * model->standard_error + 1e-9 * scale_of_term(model, state->curvature.scale);
    /* A curved limit may be flat at one point, as a sphere is at its centre. */
    state->stuck = settled && violation > doubt ? stuck : 0;
    const bool last = state->stage > 1 && !site_is_affordable(run, state->size);
    if (state->stuck == 0 || (!made->direct && !last && stuck < MOST_STUCK)) {
        return TAILOPT_OK;
    }
    const bool above = best > term->max;
    return FAIL(run->evaluator.error, TAILOPT_INFEASIBLE, "",
                "constraint \"%.200s\" cannot be met: it must be %s %.8g, and the best value "
                "reached is %.8g%s",
                term->name,
                term->min == term->max      ? "equal to"
                : above == (term->sign > 0) ? "at most"
                                            : "at least",
                term->sign * (above ? term->max : term->min), term->sign * best,
                made->direct ? "" : " (if the problem is not convex, try another start)");
}

static tailopt_status check_descends(const solver_run *run, const auto_state *state,
                                     const proposal *made, const verdict *reached)
{
    if (state->failures < MOST_FAILURES || made->promise <= reached->tolerance) {
        return TAILOPT_OK;
    }
    return FAIL(run->evaluator.error, TAILOPT_DIVERGED, "",
                "at iteration %llu no step improves the objective, though its gradient promises "
                "%.3g; the gradient may be wrong (run the task check_gradient), or the model may "
                "jump",
                (unsigned long long)run->evaluator.iteration, made->promise);
}

/* A sample too small to conclude on may have missed a whole part of the tail. */
static double unseen_tail(const solver_run *run, const auto_state *state, const proposal *made)
{
    const term_model *objective = &made->models[0];
    const bool thin = !state->whole && state->size < stage_size_to_conclude(run);
    return thin && risk_level(&objective->term->risk) > 0
               ? 2 * objective->spread / sqrt(objective->tail_count)
               : 0;
}

/* Steps fitted to a sample hide its noise, so what it showed on arrival still counts. */
static double sampling_gap(auto_state *state, const proposal *made, const verdict *reached)
{
    /* An unmet limit's multiplier is only its price, and so is the noise under it. */
    state->last_noise = made->unmet ? 0 : reached->noise - made->limit_noise;
    if (state->proven > 0) {
        state->grain = fmin(state->grain, MOST_GRAIN * (made->promise + reached->noise));
    }
    state->stage_noise = isnan(state->stage_noise) ? state->last_noise : state->stage_noise;
    return NOISE_MARGIN * fmax(fmax(state->last_noise, state->stage_noise),
                               fmax(state->noise_floor, state->grain));
}

/* One step that is no larger than its noise may be a pause in a valley; several are only noise. */
static bool is_lost_in_noise(const auto_state *state, const proposal *made, double noise)
{
    const double share = state->noisy_steps >= NOISY_STEPS ? 2 : STAGE_END;
    const double grain = state->grain_is_fresh ? state->grain : 0;
    return made->promise <= share * fmax(noise, grain) ||
           made->promise <= 1e-3 * state->stage_noise;
}

/* A sample that shows no noise at all may have missed a rare loss. Where samples are cheap, it is
 * believed only once it is large. */
static bool is_suspiciously_quiet(const solver_run *run, const auto_state *state,
                                  const proposal *made, const verdict *reached)
{
    if (state->whole || problem_is_costly(run->problem)) {
        return false;
    }
    return run->options.tolerance > 0 ? reached->noise == 0 && made->models[0].spread == 0
                                      : reached->noise <= resolution(state, made);
}

/* On the whole law no larger sample can follow, so steps that gain nothing must end the run. */
static uint64_t count_idle(auto_state *state, const proposal *made, const verdict *reached)
{
    const double rounding = resolution(state, made);
    const double usual = fmin(reached->tolerance, DEFAULT_TOLERANCE * natural_unit(state, made));
    const double fall = made->direct ? made->promise : state->recent;
    const bool idle =
        state->whole && isfinite(reached->gap) && fall <= fmax(IDLE_FALL * usual, rounding);
    /* A step that promises nothing will only be proposed again. */
    const uint64_t weight = made->direct || made->promise <= rounding ? MOST_IDLE / 2 : 1;
    state->idle = idle ? state->idle + weight : 0;
    return state->idle;
}

static bool is_fit_to_probe(const auto_state *state, const proposal *made, const verdict *reached)
{
    for (size_t t = 0; t < state->term_count && !state->whole; t++) {
        const term_model *model = &made->models[t];
        if (risk_level(&model->term->risk) > 0 && model->tail_count < 8 * THIN_TAIL) {
            return false;
        }
    }
    return !made->direct && !made->unmet && state->n > 1 && state->grain == 0 &&
           reached->noise <= PROBE_NOISE * reached->tolerance;
}

/*
 * A direction far flatter than any explored promises next to nothing, and shows only when the
 * steep ones are solved. So once in a run, on a sample that is still cheap but no longer misleads,
 * steps go on far below the noise and the tolerance. Says whether to take such a step.
 */
static bool probe_goes_on(const solver_run *run, auto_state *state, const proposal *made,
                          const verdict *reached)
{
    const uint64_t price = site_price(run, state->size) * MOST_PROBES;
    if (state->probes >= MOST_PROBES || !is_fit_to_probe(state, made, reached) ||
        price > evaluator_remaining(&run->evaluator) / 3) {
        return false;
    }
    const double depth = fmax(PROBE_DEPTH * reached->tolerance, resolution(state, made));
    const bool done = made->promise <= depth || state->failures > 0;
    state->probes = done ? MOST_PROBES : state->probes + 1;
    return !done;
}

/* A small promise far above its noise may only mean that the curvature was learnt at a kink. */
static bool awaits_trial(const solver_run *run, const auto_state *state, const proposal *made,
                         const verdict *reached)
{
    return !made->direct && !state->whole && state->tangent_count > 0 && state->failures == 0 &&
           made->promise > fmax(CLEAR_PROMISE * reached->noise, 1e-3 * reached->goal) &&
           made->promise > resolution(state, made) && site_is_affordable(run, 4 * state->size);
}

bool verdict_has_evidence(const solver_run *run, const auto_state *state)
{
    return state->whole || (state->stage > 1 && state->size >= stage_size_to_converge(run));
}

tailopt_status verdict_reach(const solver_run *run, auto_state *state, proposal *made,
                             verdict *reached)
{
    *reached = (verdict){.noise = total_noise(state, made)};
    set_tolerance(run, state, made, reached);
    TRY(check_bounded(run, state, made, reached));
    TRY(check_feasible(run, state, made));
    TRY(check_descends(run, state, made, reached));

    double doubt;
    TRY(proposal_doubt(state, made, &doubt));
    doubt = fmin(doubt, MOST_DOUBT);
    const double unsolved = doubt * optimisation_gap(state, made);
    reached->gap = unsolved + doubt * sampling_gap(state, made, reached) +
                   LIMIT_NOISE_MARGIN * made->limit_noise + unseen_tail(run, state, made);
    if (reached->escaping || made->ray || made->unmet) {
        reached->gap = INFINITY;
    }

    reached->stalled = count_idle(state, made, reached) >= MOST_IDLE;
    const bool at_goal =
        reached->gap <= reached->goal && !is_suspiciously_quiet(run, state, made, reached);
    reached->acceptable = verdict_has_evidence(run, state) && reached->gap <= reached->tolerance;
    reached->finished = reached->acceptable && !stage_awaits_whole(run, state) &&
                        (at_goal || reached->stalled || is_polished(run, state));
    reached->stage_over =
        !state->whole && state->stuck == 0 &&
        (is_lost_in_noise(state, made, reached->noise) || unsolved <= reached->goal / 4);
    if ((reached->finished || reached->stage_over) &&
        (probe_goes_on(run, state, made, reached) || awaits_trial(run, state, made, reached))) {
        reached->finished = reached->stage_over = reached->stalled = false;
    }
    return TAILOPT_OK;
}
