/* The brief hearing that every claim gets, on a few points, and what it may cost. */
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/judge/jumps.h"
#include "core/solvers/judge/proceedings.h"
#include "core/solvers/judge/ridges.h"

enum {
    BRIEF_POINTS = 4,
    BRIEF_VISITS = 16, /* for values; those for gradients are the answer's and the trials' */
    BRIEF_TRIALS = 2,
    ASIDE_TRIALS = 5,
    VISITS_A_VARIABLE = 10,
    LEAST_SWEPT = 8,  /* points */
    SWEEP_VISITS = 11 /* on the largest panel, that are enough */
};

/* Shares of what has been spent: for the hearing, and for its search for jumps in a black box. */
static const double BRIEF_SHARE = 0.08, SWEEP_SHARE = 0.35;
/* The most of the budget that is kept for the hearing, and that the search for jumps takes. Below a
 * small budget a run will hardly converge, and keeps an ever smaller share. */
static const double RESERVED_SHARE = 0.1, SMALL_BUDGET = 800;
/* The gain that its trials look for, as a share of the tolerance. */
static const double BRIEF_DEPTH = 0.25;

bool any_model_jumps(const tailopt_problem *problem, unsigned jumps)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (problem->terms[t].model->jumps == jumps) {
            return true;
        }
    }
    return false;
}

static uint64_t briefest_price(const evaluator *shared)
{
    return BRIEF_VISITS * evaluator_value_price(shared, BRIEF_POINTS) +
           (1 + BRIEF_TRIALS) * evaluator_sample_price(shared, BRIEF_POINTS);
}

uint64_t judge_reserve(const solver_run *run)
{
    const double budget = (double)run->evaluator.budget;
    const double most = RESERVED_SHARE * budget * fmin(budget / SMALL_BUDGET, 1);
    return problem_is_affine(run->problem)
               ? 0
               : (uint64_t)fmin((double)(briefest_price(&run->evaluator) +
                                         weighing_price(&run->evaluator, 4 * BRIEF_POINTS)),
                                most);
}

/* The visits that every axis needs. */
static double thorough_visits(size_t n)
{
    return BRIEF_VISITS + VISITS_A_VARIABLE * fmin((double)n, 32);
}

/* Local models get every axis and more, unless a tolerance shows that the user counts evaluations.
 */
static bool is_ample(const solver_run *run, const claim *made)
{
    return !problem_is_costly(run->problem) && (made->whole || run->options.tolerance == 0);
}

static double brief_funds(const solver_run *run, const claim *made)
{
    const evaluator *shared = &run->evaluator;
    const double spent = (double)(shared->budget - evaluator_remaining(shared));
    const bool ample = is_ample(run, made);
    const double thorough =
        thorough_visits(run->problem->n) *
        (double)evaluator_sample_price(shared, made->whole ? MOST_POINTS : BRIEF_POINTS);
    const double most = BRIEF_SHARE * (double)shared->budget;
    const double least = (double)briefest_price(shared);
    if (made->slopes_only) {
        return ample ? fmax(least, fmin(thorough, most / 8)) : least / 2;
    }
    return fmax(fmax(BRIEF_SHARE * spent, least), ample ? fmin(thorough, most) : 0);
}

/*
 * At a saddle or on a curved limit, the better points may lie along no ray. So a search starts from
 * near a ray's point at which the Lagrangian fell; or, where that is cheap, from a random one.
 */
static tailopt_status descend_from_aside(proceedings *trial, const panel *jury)
{
    hearing *court = &trial->court;
    const claim *made = court->made;
    const bool fell = trial->evidence.sinking > made->tolerance && court->term_count > 1;
    const bool cheap = is_ample(court->run, made) && court->n <= FEW_VARIABLES;
    *court = hearing_with_all_funds(court);
    if (!(fell || cheap) || court->n == 1 || made->slopes_only ||
        trial->best.gain > made->tolerance || trial->evidence.found != FINDING_UPHELD ||
        !hearing_affords(court, jury->size, 2, true)) {
        return TAILOPT_OK;
    }
    double *direction = arena_doubles(&trial->memory, court->n);
    if (!direction) {
        return TAILOPT_NO_MEMORY;
    }
    hearing_diagonal(court, 0, 1, direction);
    TRY(hearing_move(court, fell ? trial->spare : made->x, trial->evidence.stride / (fell ? 2 : 1),
                     direction, trial->spare));
    const double depth = BRIEF_DEPTH * made->tolerance;
    ridge_end end;
    return ridges_search(court, jury, (ridge_plan){depth, depth, ASIDE_TRIALS, trial->spare},
                         &trial->best, &end);
}

static tailopt_status examine(proceedings *trial, const panel *jury)
{
    hearing *court = &trial->court;
    const double depth = BRIEF_DEPTH * court->made->tolerance;
    const uint64_t floor = court->floor;
    tangents lines;
    ridge_end end;
    TRY(tangents_take(jury, &trial->memory, &lines));
    court->floor += (evaluator_remaining(&court->run->evaluator) - floor) / 3 * 2;
    if (!court->made->slopes_only) {
        TRY(ridges_search(court, jury, (ridge_plan){depth, depth, BRIEF_TRIALS, NULL}, &trial->best,
                          &end));
    }
    /* Where slopes have led nowhere, the rays get all but what it takes to weigh their find. */
    const uint64_t lowest =
        court->last_floor + weighing_price(&court->run->evaluator, 4 * jury->size);
    court->floor = lines.blind && lowest < floor ? lowest : floor;
    trial->evidence.sunken = trial->spare;
    TRY(rays_examine(&lines, is_ample(court->run, court->made), &trial->best, &trial->evidence));
    return descend_from_aside(trial, jury);
}

static tailopt_status try_slopes(proceedings *trial)
{
    hearing *court = &trial->court;
    const double rows = MOST_ROW_ENTRIES / (double)(2 * court->n * court->term_count);
    const double visits = thorough_visits(court->n);
    court->floor =
        hearing_floor_after(&court->run->evaluator, brief_funds(court->run, court->made));
    const size_t least = hearing_affordable_size(court, BRIEF_POINTS, 1, BRIEF_VISITS, false);
    trial->brief_size =
        hearing_affordable_size(court, fmin(MOST_POINTS, rows), least, visits, true);
    trial->evidence.found = FINDING_UNFUNDED;
    if (!hearing_affords(court, trial->brief_size, 1, true)) {
        return TAILOPT_OK;
    }
    panel jury;
    tailopt_status status = panel_open(court, trial->brief_size, &jury);
    status = status == TAILOPT_OK ? examine(trial, &jury) : status;
    panel_close(&jury);
    return status;
}

/* A few points seldom hold one that jumps, so more are tried, unless formulas rule it out. */
static tailopt_status seek_jumps(proceedings *trial)
{
    hearing *court = &trial->court;
    const evaluator *shared = &court->run->evaluator;
    const bool likely = any_model_jumps(shared->problem, JUMPS_LIKELY);
    const bool possible =
        any_model_jumps(shared->problem, JUMPS_UNKNOWN) && !court->made->slopes_only;
    if (trial->evidence.found != FINDING_UPHELD || court->made->size < LEAST_SWEPT ||
        !(likely || possible)) {
        return TAILOPT_OK;
    }
    const double spent = (double)(shared->budget - evaluator_remaining(shared));
    const double most = RESERVED_SHARE * (double)shared->budget;
    const double funds = likely || court->made->quiet ? most : fmax(SWEEP_SHARE * spent, most / 2);
    const double enough = SWEEP_VISITS * (double)evaluator_value_price(shared, MOST_POINTS);
    court->floor = hearing_floor_after(shared, fmin(fmin(funds, most), likely ? INFINITY : enough));
    /* A challenger must not go unweighed for it. */
    const uint64_t weighing = weighing_price(shared, 4 * trial->brief_size);
    if (trial->best.gain >= BEATING * court->made->tolerance && court->floor < weighing) {
        court->floor = weighing;
    }
    const double visits = 1 + 2 * (double)jumps_least_sweeps(court->n);
    size_t size = hearing_affordable_size(court, MOST_POINTS, LEAST_SWEPT, visits, false);
    const size_t more = size + size / 2;
    size = more < court->made->size / (court->made->whole ? 2 : 1) &&
                   hearing_affords(court, more, visits, false)
               ? more
               : size;
    return jumps_sweep(court, size, trial->evidence.stride, &trial->evidence.found);
}

tailopt_status hear_briefly(proceedings *trial)
{
    TRY(try_slopes(trial));
    return seek_jumps(trial);
}
