/* The suggested step, on the sample that the stencil had. */
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/standing.h"
#include "core/solvers/secant/step.h"

enum { BACKTRACKS = 2 };
/* A step is refused if it is worse by so many errors. */
static const double REFUSING_ERRORS = 1, ASTRAY_ERRORS = 4;

/* Whether it ends much further outside a limit than the quadric foretold. */
static bool strays(const workings *work, const double *x, const contrast *change, size_t t)
{
    const quadric *fit = &work->made.fits[t];
    const problem_term *term = &work->run->problem->terms[t];
    const limit_range range = term_range(term);
    const double foretold = quadric_value(fit, x, NULL);
    const double excess =
        range_violation(range, fit->level.value + contrast_value(change, t)) -
        fmax(range_violation(range, foretold), range_violation(range, fit->level.value));
    return !term_is_smooth_formula(term) &&
           excess > 1.5 * contrast_error(&work->sample, change, t) +
                        fmax(work->state->spreads[t], fabs(foretold - fit->level.value)) / 3;
}

/* By the Lagrangian; but while the limits are out of reach, by whether one of them comes nearer. */
static bool is_acceptable(const workings *work, const double *x, const reading *trial)
{
    const secant_state *state = work->state;
    const contrast change = {{&work->found.centre, trial}, {-1, 1}};
    double rise = 0,
           allowed = REFUSING_ERRORS *
                     contrast_joint_error(&work->sample, &change, state->terms, state->multipliers);
    bool comes_nearer = false;
    for (size_t t = 0; t < state->terms; t++) {
        const quadric *fit = &work->made.fits[t];
        const limit_range drawn_in = term_range(&work->made.search.problem.terms[t]);
        const double level = fit->level.value, moved = contrast_value(&change, t);
        if (strays(work, x, &change, t)) {
            return false;
        }
        rise += state->multipliers[t] * moved;
        /* The way to a limit is worth its multiplier twice over. */
        allowed += t > 0 ? fabs(state->multipliers[t] * (quadric_value(fit, x, NULL) - level)) : 0;
        comes_nearer |= range_violation(drawn_in, level + moved) < range_violation(drawn_in, level);
    }
    return work->made.search.unmet ? comes_nearer
                                   : rise < allowed || (rise == allowed && !work->sample.exact);
}

static tailopt_status try_suggestion(workings *work, double *x)
{
    solver_run *run = work->run;
    const secant_state *state = work->state;
    reading trial = {0};
    work->share = 1;
    for (size_t cut = 0; cut <= BACKTRACKS && work->made.length > 0; cut++, work->share /= 3) {
        for (size_t j = 0; j < state->n; j++) {
            const double end = work->made.search.run.x[j];
            x[j] = cut == 0 ? end : state->x[j] + work->share * (end - state->x[j]);
        }
        if (readings_price(run, 1, work->sample.count) > evaluator_remaining(&run->evaluator)) {
            break;
        }
        const tailopt_status status = common_sample_read(&work->sample, x, &trial);
        if (status == TAILOPT_OK && is_acceptable(work, x, &trial)) {
            work->rise = trial.values[0] - work->found.centre.values[0];
            return TAILOPT_OK;
        }
        TRY(point_is_at_fault(&run->evaluator, status) ? TAILOPT_OK : status);
        evaluator_forget_error(&run->evaluator);
    }
    work->share = 0;
    return TAILOPT_OK;
}

/* By how many errors the design is outside a limit, on all samples or the last; negative if inside
 * all. */
static double errors_outside(const workings *work, bool is_pooled)
{
    double most = -1;
    for (size_t t = 1; t < work->state->terms; t++) {
        const limit_range range = term_range(&work->run->problem->terms[t]);
        const figure level = is_pooled ? work->made.fits[t].level : work->state->records->levels[t];
        const double violation = range_violation(range, level.value);
        most = violation > limit_allowance(range, level.value, 0)
                   ? fmax(most, violation / level.error)
                   : most;
    }
    return most;
}

/* Beyond a cliff there may be no slope to lead back. So the design goes most of the way to the last
 * one that kept the limits. */
static bool seeks_haven(workings *work)
{
    secant_state *state = work->state;
    const double outside = errors_outside(work, false);
    work->is_astray = work->made.search.unmet && errors_outside(work, true) > 2;
    if (outside < 0) {
        memcpy(state->haven, state->x, state->n * sizeof *state->x);
    } else if (!isnan(*state->haven) && outside > ASTRAY_ERRORS &&
               (work->is_astray || isfinite(outside))) {
        for (size_t j = 0; j < state->n; j++) {
            state->x[j] += 0.75 * (state->haven[j] - state->x[j]);
        }
        work->is_astray = false;
        work->share = NAN;
        state->radius /= 2;
        return true;
    }
    return false;
}

/* A sample for the levels has no slopes to try a step by, so that follows the regression. */
tailopt_status trial_move(workings *work)
{
    secant_state *state = work->state;
    double *x = arena_copy(&work->sample.memory, work->made.search.run.x, state->n, sizeof *x);
    if (!x) {
        return TAILOPT_NO_MEMORY;
    }
    if (seeks_haven(work)) {
        return TAILOPT_OK;
    }
    work->share = 1;
    TRY(state->wants_level ? TAILOPT_OK : try_suggestion(work, x));
    if (work->found.best_rise < (work->share > 0 ? fmin(work->rise, 0) : 0) &&
        !work->made.search.unmet) {
        memcpy(state->x, work->found.best, state->n * sizeof *x);
        work->share = NAN;
    } else if (work->share > 0) {
        memcpy(state->x, x, state->n * sizeof *x);
        state->has_seen_change |= work->rise < 0;
    }
    return TAILOPT_OK;
}
