/*
 * Every claim gets a brief hearing on a few points, which is enough where the values are smooth and
 * agree with the slopes. Kinks call for a full one, in which the judge measures the gap itself.
 * Where the slopes prove false nothing is upheld, and values alone look for a better point.
 */
#include "core/solvers/judge/judge.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/bundle.h"
#include "core/solvers/judge/compass.h"
#include "core/solvers/judge/jumps.h"
#include "core/solvers/judge/rays.h"
#include "core/solvers/judge/ridges.h"

#define STREAM_JUDGE (STREAM_VALIDATION / 2)

enum {
    BRIEF_POINTS = 4,
    BRIEF_VISITS = 16, /* for values; those for gradients are the answer's and the trials' */
    BRIEF_TRIALS = 2,
    VISITS_A_VARIABLE = 10,
    MOST_POINTS = 256, /* of a brief panel, and of one that confirms a gain */
    FULL_VISITS = 2,   /* to a full panel, that a full hearing may cost */
    WIDER_FACTOR = 32,
    WIDER_CUTS = 3,
    MOST_ROUNDS = 2,
    FEW_VARIABLES = 60,
    LEAST_SWEPT = 8,
    SWEEP_VISITS = 11,
    MOST_UNTILTED = 4096,
    MOST_ROW_ENTRIES = 1 << 20 /* of a brief panel's gradients */
};

/* A brief hearing may cost the first share of what the engine has spent. The second is the most
 * of the budget that is kept for it, and the third the most that all hearings take together. */
static const double BRIEF_SHARE = 0.08, RESERVED_SHARE = 0.1, TOTAL_SHARE = 0.25;
/* The search for jumps in a black box may cost this share of what has been spent. */
static const double SWEEP_SHARE = 0.35;
/* Below this budget a run will hardly converge, and keeps an ever smaller share. */
static const double SMALL_BUDGET = 800;
/* Shares of the tolerance: the gain that beats a claim, and those that searches look for. */
static const double BEATING = 0.5, BRIEF_DEPTH = 0.25, FULL_DEPTH = 1.0 / 16;
/* The best direction may gain this many times as much as the one that a small panel found. */
static const double LINE_MARGIN = 2;

typedef struct {
    arena memory;
    hearing court;
    challenger best;
    double *spare;     /* [n] */
    size_t brief_size; /* of its panel */
    ray_evidence evidence;
    judge_record *record;
} proceedings;

static bool is_affine(const tailopt_problem *problem)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (!problem->terms[t].model->affine) {
            return false;
        }
    }
    return true;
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
    return is_affine(run->problem) ? 0
                                   : (uint64_t)fmin((double)briefest_price(&run->evaluator), most);
}

static uint64_t floor_after(const evaluator *shared, double funds)
{
    const uint64_t remaining = evaluator_remaining(shared);
    return funds < (double)remaining ? remaining - (uint64_t)fmax(funds, 0) : 0;
}

/* The visits that every axis needs. */
static double thorough_visits(size_t n)
{
    return BRIEF_VISITS + VISITS_A_VARIABLE * fmin((double)n, 32);
}

/* Local models get every axis, unless a tolerance shows that the user counts evaluations. */
static double brief_funds(const solver_run *run, const claim *made)
{
    const evaluator *shared = &run->evaluator;
    const double spent = (double)(shared->budget - evaluator_remaining(shared));
    const bool ample =
        !problem_is_costly(run->problem) && (made->whole || run->options.tolerance == 0);
    const double thorough =
        thorough_visits(run->problem->n) *
        (double)evaluator_sample_price(shared, made->whole ? MOST_POINTS : BRIEF_POINTS);
    const double most = BRIEF_SHARE * (double)shared->budget;
    return fmax(fmax(made->slopes_only ? 0 : BRIEF_SHARE * spent, (double)briefest_price(shared)),
                ample ? fmin(thorough, made->slopes_only ? most / 8 : most) : 0);
}

/* Slopes are no better known than on the engine's sample, but values can be. */
static size_t largest_size(const hearing *court)
{
    const claim *made = court->made;
    return court->untilted && !made->whole && made->size < MOST_UNTILTED ? MOST_UNTILTED
                                                                         : made->size;
}

/* The largest power of two up to `size` and the above, at which the visits are affordable; or
 * else `least`. */
static size_t affordable_size(const hearing *court, double size, size_t least, double visits,
                              bool gradients)
{
    size_t found = least;
    while ((double)found < size && found < largest_size(court) &&
           hearing_affords(court, panel_size(court, 2 * found), visits, gradients)) {
        found *= 2;
    }
    return panel_size(court, found);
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
        TRY(ridges_search(court, jury, (ridge_plan){depth, depth, BRIEF_TRIALS}, &trial->best,
                          &end));
    }
    /* Where slopes have led nowhere, the rays get all that there is. */
    court->floor = lines.blind && court->last_floor < floor ? court->last_floor : floor;
    return rays_examine(&lines, &trial->best, &trial->evidence);
}

static tailopt_status hear_briefly(proceedings *trial)
{
    hearing *court = &trial->court;
    const double rows = MOST_ROW_ENTRIES / (double)(2 * court->n * court->term_count);
    const double visits = thorough_visits(court->n);
    court->floor = floor_after(&court->run->evaluator, brief_funds(court->run, court->made));
    const size_t least = affordable_size(court, BRIEF_POINTS, 1, BRIEF_VISITS, false);
    trial->brief_size = affordable_size(court, fmin(MOST_POINTS, rows), least, visits, true);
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

/* What the formulas show of jumps, at the worst. */
static bool any_model(const tailopt_problem *problem, unsigned jumps)
{
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (problem->terms[t].model->jumps == jumps) {
            return true;
        }
    }
    return false;
}

/* A few points seldom hold one that jumps, so more are tried, unless formulas rule it out. */
static tailopt_status seek_jumps(proceedings *trial)
{
    hearing *court = &trial->court;
    const evaluator *shared = &court->run->evaluator;
    const bool likely = any_model(shared->problem, JUMPS_LIKELY);
    const bool possible = any_model(shared->problem, JUMPS_UNKNOWN) && !court->made->slopes_only;
    if (trial->evidence.found != FINDING_UPHELD || court->made->size < LEAST_SWEPT ||
        !(likely || possible)) {
        return TAILOPT_OK;
    }
    const double spent = (double)(shared->budget - evaluator_remaining(shared));
    court->floor = floor_after(shared, fmin(RESERVED_SHARE * (double)shared->budget,
                                            likely ? INFINITY : SWEEP_SHARE * spent));
    const size_t size = affordable_size(court, MOST_POINTS, LEAST_SWEPT, SWEEP_VISITS, false);
    return jumps_sweep(court, size, trial->evidence.stride, &trial->evidence.found);
}

/* The challenger's gain on another panel. A small panel may lack curvature, so the step is cut to a
 * quarter, up to `cuts` times, while it gains less than `wanted` and the cut may help. */
static tailopt_status weigh_on(proceedings *trial, const panel *jury, double wanted, int cuts)
{
    const hearing *court = &trial->court;
    visit seen = {0};
    tailopt_status status = TAILOPT_OK;
    memcpy(trial->spare, trial->best.x, court->n * sizeof *trial->spare);
    trial->best.gain = 0;
    for (bool rising = true;
         cuts-- >= 0 && rising && status == TAILOPT_OK && trial->best.gain < wanted;) {
        status = panel_visit(jury, trial->spare, NULL, &seen);
        const bool better = status == TAILOPT_OK && !seen.failed &&
                            challenger_offer(court, trial->spare, seen.values, &trial->best);
        rising = better || trial->best.gain == 0;
        for (size_t j = 0; j < court->n; j++) {
            trial->spare[j] = court->made->x[j] + (trial->spare[j] - court->made->x[j]) / 4;
        }
    }
    visit_clear(&seen);
    return status;
}

static tailopt_status weigh(proceedings *trial, size_t size, double wanted, int cuts)
{
    panel jury;
    tailopt_status status = panel_open(&trial->court, size, &jury);
    status = status == TAILOPT_OK ? weigh_on(trial, &jury, wanted, cuts) : status;
    panel_close(&jury);
    return status;
}

/* Weighs the challenger on ever larger panels while it keeps its lead. *found is beaten or upheld,
 * unless no panel was affordable. */
static tailopt_status confirm(proceedings *trial, size_t size, finding *found)
{
    hearing *court = &trial->court;
    const double wanted = BEATING * court->made->tolerance;
    *found = trial->best.gain < wanted ? FINDING_UPHELD : FINDING_UNFUNDED;
    for (bool last = false; !last && trial->best.gain >= wanted; size *= 4) {
        size = panel_size(court, size < largest_size(court) ? size : largest_size(court));
        last = size >= MOST_POINTS || size == largest_size(court);
        if (!hearing_affords(court, size, court->untilted ? 3 : 2, !court->untilted) ||
            !hearing_affords(court, size, 3, false)) {
            break;
        }
        TRY(weigh(trial, size, wanted, 1));
        *found = trial->best.gain < wanted ? FINDING_UPHELD : FINDING_BEATEN;
    }
    return TAILOPT_OK;
}

static void forget_challenger(proceedings *trial)
{
    memcpy(trial->best.x, trial->court.made->x, trial->court.n * sizeof *trial->best.x);
    trial->best.gain = 0;
}

/* The search has half of the funds, and a sample of its own, since it fits that. */
static tailopt_status search_by_values(proceedings *trial, ruling *given)
{
    hearing *court = &trial->court;
    finding found;
    court->untilted = true;
    court->floor += (evaluator_remaining(&court->run->evaluator) - court->floor) / 2;
    const size_t size =
        affordable_size(court, MOST_UNTILTED / 4.0, 1, compass_visits(court->n), false);
    if (!hearing_affords(court, size, 3, false)) {
        return TAILOPT_OK;
    }
    panel jury;
    tailopt_status status = panel_open(court, size, &jury);
    status = status == TAILOPT_OK ? weigh_on(trial, &jury, INFINITY, 1) : status;
    if (trial->best.gain == 0) {
        forget_challenger(trial);
    }
    status = status == TAILOPT_OK ? compass_search(&jury, &trial->best) : status;
    panel_close(&jury);
    TRY(status);
    court->floor = court->last_floor;
    court->stream++;
    TRY(confirm(trial, affordable_size(court, 4 * (double)size, 1, 3, false), &found));
    given->found = found == FINDING_BEATEN ? found : given->found;
    return TAILOPT_OK;
}

/* The gap, as a multiple of a gain. On a fresh sample the gain is on average twice the gap, but it
 * has only as many degrees of freedom as there are variables. */
static double gain_margin(const hearing *court)
{
    return court->made->whole ? 1 : 1.5 + 2 / sqrt((double)court->n);
}

static size_t full_trials(const hearing *court)
{
    return 40 + 10 * (court->n < FEW_VARIABLES ? court->n : FEW_VARIABLES);
}

static tailopt_status search_on(proceedings *trial, size_t size, ridge_end *end)
{
    hearing *court = &trial->court;
    const claim *made = court->made;
    const double depth = FULL_DEPTH * made->tolerance;
    const bool exact = made->whole && size == made->size && !problem_is_costly(court->run->problem);
    panel jury;
    forget_challenger(trial);
    tailopt_status status = panel_open(court, size, &jury);
    if (status == TAILOPT_OK) {
        const ridge_plan plan = {depth, exact ? fmin(made->goal, depth) : depth,
                                 full_trials(court)};
        status = ridges_search(court, &jury, plan, &trial->best, end);
    }
    panel_close(&jury);
    return status;
}

/* Searches on a small panel with the slopes of the full one, and on larger ones while a far larger
 * one denies their gains. *gain is the most that the full panel may allow. */
static tailopt_status search_in_full(proceedings *trial, double *gain, ridge_end *end)
{
    hearing *court = &trial->court;
    const claim *made = court->made;
    const double visits = (double)full_trials(court), full = (double)court->full_size;
    const double wanted = made->whole ? full : fmin(fmax(32, 4 * (double)court->n), full);
    size_t size = affordable_size(court, wanted, 1, visits, true);
    for (int round = 0;; round++) {
        TRY(search_on(trial, size, end));
        *gain = trial->best.gain;
        const size_t wider = affordable_size(court, fmin(WIDER_FACTOR * (double)size, full), size,
                                             2 + WIDER_CUTS, true);
        if (wider == size || 2 * gain_margin(court) * *gain < made->tolerance) {
            return TAILOPT_OK;
        }
        TRY(weigh(trial, wider, *gain / 2, WIDER_CUTS));
        const size_t larger =
            affordable_size(court, fmin(4 * (double)size, full), size, 2 * visits, true);
        const bool decided =
            !made->whole && gain_margin(court) * trial->best.gain > made->tolerance;
        const bool borne_out = trial->best.gain >= *gain / (decided ? 8 : 2);
        const bool last = larger == size || (round == MOST_ROUNDS && !made->whole);
        if (borne_out || last) {
            *gain = borne_out || made->whole ? fmax(*gain, trial->best.gain)
                                             : fmin(*gain, LINE_MARGIN * trial->best.gain);
            return TAILOPT_OK;
        }
        size = larger;
    }
}

static void rule_in_full(const proceedings *trial, double gain, ridge_end end, ruling *given)
{
    const claim *made = trial->court.made;
    const double gap = gain_margin(&trial->court) * gain + 2 * FULL_DEPTH * made->tolerance;
    given->searched = end == RIDGES_CLEARED;
    if (gap > made->tolerance) {
        given->found = trial->best.gain > 0 ? FINDING_BEATEN : FINDING_UNPROVEN;
    } else if (given->searched || !(made->unsupported || trial->evidence.kinked)) {
        given->found = FINDING_UPHELD;
        given->gap = gap;
    } else {
        given->found = end == RIDGES_UNFUNDED ? FINDING_UNFUNDED : FINDING_UNPROVEN;
    }
}

static tailopt_status hear_in_full(proceedings *trial, ruling *given)
{
    hearing *court = &trial->court;
    double gain = 0;
    ridge_end end = RIDGES_UNFUNDED;
    panel full;
    tailopt_status status = panel_open(court, court->full_size, &full);
    court->gradients = full.gradients;
    status = status == TAILOPT_OK ? search_in_full(trial, &gain, &end) : status;
    court->gradients = NULL;
    panel_close(&full);
    rule_in_full(trial, gain, end, given);
    trial->record->overmatched |= end == RIDGES_TOO_MANY;
    return status;
}

/* With one variable there is no ridge to follow. */
static bool is_cheap_to_search(const hearing *court)
{
    return court->n > 1 && court->n <= FEW_VARIABLES && !problem_is_costly(court->run->problem);
}

/* A smooth formula's slopes and curvature can be believed beyond what a hearing resolves. */
static bool is_smooth_formula(const proceedings *trial)
{
    const tailopt_problem *problem = trial->court.run->problem;
    return !trial->evidence.cornered && !any_model(problem, JUMPS_UNKNOWN) &&
           !any_model(problem, JUMPS_LIKELY);
}

/* A point that the brief hearing found stands, unless a full one finds a better. */
static tailopt_status go_further(proceedings *trial, ruling *given)
{
    const size_t bytes = trial->court.n * sizeof *given->x;
    const double lead = given->found == FINDING_BEATEN ? trial->best.gain : 0;
    if (lead > 0) {
        memcpy(given->x, trial->best.x, bytes);
    }
    TRY(hear_in_full(trial, given));
    if (lead > 0 && (given->found != FINDING_BEATEN || trial->best.gain < lead)) {
        *given = (ruling){.found = FINDING_BEATEN, .x = given->x};
        memcpy(trial->best.x, given->x, bytes);
    }
    return TAILOPT_OK;
}

/* The values bear the slopes out, or were too few or too flat to tell. */
static tailopt_status contest(proceedings *trial, ruling *given)
{
    hearing *court = &trial->court;
    const bool sound = given->found == FINDING_UPHELD;
    finding found;
    TRY(confirm(trial, 4 * trial->brief_size, &found));
    given->found = found == FINDING_UPHELD ? given->found : found;
    given->gap = is_smooth_formula(trial) ? 0 : BEATING * court->made->tolerance;

    const bool needed = court->made->unsupported || (trial->evidence.kinked && court->n > 1);
    const bool cheap = trial->evidence.cornered && is_cheap_to_search(court);
    const size_t least =
        court->made->whole || !needed ? court->made->size : 1 + (court->made->size - 1) / 8;
    const size_t size = affordable_size(court, INFINITY, least, FULL_VISITS, true);
    if (sound && (needed || cheap) && !trial->record->overmatched &&
        hearing_affords(court, size, needed ? FULL_VISITS : 4 * FULL_VISITS, true)) {
        court->full_size = size;
        return go_further(trial, given);
    }
    if (needed && given->found == FINDING_UPHELD) {
        given->found = trial->record->overmatched ? FINDING_UNPROVEN : FINDING_UNFUNDED;
    }
    return TAILOPT_OK;
}

static tailopt_status hear(proceedings *trial, ruling *given)
{
    hearing *court = &trial->court;
    const ray_evidence *evidence = &trial->evidence;
    TRY(hear_briefly(trial));
    TRY(seek_jumps(trial));
    const uint64_t remaining = evaluator_remaining(&court->run->evaluator);
    court->floor = court->last_floor =
        court->last_floor < remaining ? court->last_floor : remaining;
    given->found = evidence->found;
    given->kinked = evidence->kinked;
    given->rough = given->found == FINDING_MISMATCH || given->found == FINDING_JUMPS;
    /* What was rough at several points is not smooth because one hearing missed it. */
    if (given->found == FINDING_UPHELD && trial->record->rough > 1) {
        given->found = FINDING_JUMPS;
        given->rough = true;
    }
    if (given->rough) {
        return search_by_values(trial, given);
    }
    if (court->made->slopes_only && !(evidence->kinked && is_cheap_to_search(court))) {
        return TAILOPT_OK;
    }
    return contest(trial, given);
}

static void convene(solver_run *run, judge_record *record, const claim *made, proceedings *trial)
{
    const size_t n = run->problem->n;
    const convex_set *set = &run->problem->set;
    hearing *court = &trial->court;
    *court = (hearing){.run = run,
                       .made = made,
                       .n = n,
                       .term_count = 1 + run->problem->limit_count,
                       .full_size = made->size,
                       .stream = STREAM_JUDGE + 2 * record->hearings,
                       .scale = arena_doubles(&trial->memory, n)};
    trial->best.x = arena_copy(&trial->memory, made->x, n, sizeof *made->x);
    trial->record = record;
    trial->spare = arena_doubles(&trial->memory, n);
    court->last_floor = floor_after(&run->evaluator, TOTAL_SHARE * (double)run->evaluator.budget -
                                                         (double)record->spent);
    for (size_t j = 0; j < n && court->scale; j++) {
        court->scale[j] =
            fmin(fmax(made->scale[j], fabs(made->x[j])), set->upper[j] - set->lower[j]);
    }
    for (size_t t = 1; t < court->term_count; t++) {
        court->prices[t] = made->terms[t].price;
    }
}

tailopt_status judge_hear(solver_run *run, judge_record *record, const claim *made, ruling *given)
{
    const size_t bytes = run->problem->n * sizeof *given->x;
    *given = (ruling){.found = FINDING_UPHELD, .x = memcpy(given->x, made->x, bytes)};
    /* The values of affine models are their tangents, and have nothing to add. */
    if (is_affine(run->problem) && !made->unsupported) {
        return TAILOPT_OK;
    }
    const uint64_t funds = evaluator_remaining(&run->evaluator);
    proceedings trial = {0};
    convene(run, record, made, &trial);
    tailopt_status status = trial.memory.failed ? TAILOPT_NO_MEMORY : hear(&trial, given);
    const bool polished =
        made->whole && given->found == FINDING_UPHELD && given->searched && trial.best.gain > 0;
    if (status == TAILOPT_OK && (given->found == FINDING_BEATEN || polished)) {
        memcpy(given->x, trial.best.x, bytes);
    }
    record->hearings++;
    record->rough += given->rough;
    record->spent += funds - evaluator_remaining(&run->evaluator);
    arena_release(&trial.memory);
    return status;
}

size_t judge_memory_bound(const tailopt_problem *problem, size_t size)
{
    const size_t terms = 1 + problem->limit_count, n = problem->n;
    const size_t rows = MOST_ROW_ENTRIES + BRIEF_POINTS * n * terms;
    const size_t points =
        terms * (size + MOST_UNTILTED) * (4 * EVALUATION_POINT_BYTES + 4 * sizeof(double));
    return (rows + (16 + 4 * terms) * n) * sizeof(double) + points + bundle_bytes(problem);
}
