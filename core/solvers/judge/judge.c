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
#include "core/solvers/judge/proceedings.h"

#define STREAM_JUDGE (STREAM_VALIDATION / 2)

enum { SURE_SIZE = 64 };
enum { FULL_VISITS = 2 }; /* to the full panel, that a full hearing needs at the least */
/* The most of the budget that hearings take together, beyond their brief parts. */
static const double TOTAL_SHARE = 0.25;

/* With one variable there is no ridge to follow. */
static bool is_cheap_to_search(const hearing *court)
{
    return court->n > 1 && court->n <= FEW_VARIABLES && !problem_is_costly(court->run->problem);
}

/* A smooth formula's slopes and curvature can be believed beyond what a hearing resolves, unless
 * the curvature is borrowed from a likeness. */
static bool is_smooth_formula(const proceedings *trial)
{
    const tailopt_problem *problem = trial->court.run->problem;
    return problem_has_convex_measures(problem) && !trial->evidence.cornered &&
           !any_model_jumps(problem, JUMPS_UNKNOWN) && !any_model_jumps(problem, JUMPS_LIKELY);
}

/* A point that the brief hearing found stands, unless a full one finds a better. */
static tailopt_status go_further(proceedings *trial, ruling *given)
{
    const size_t bytes = trial->court.n * sizeof *given->x;
    const double lead = given->found == FINDING_BEATEN ? trial->best.gain : 0;
    const bool breaks = trial->best.breaks;
    if (lead > 0) {
        memcpy(given->x, trial->best.x, bytes);
    }
    TRY(hear_in_full(trial, given));
    if (lead > 0 && (given->found != FINDING_BEATEN || trial->best.gain < lead)) {
        *given = (ruling){.found = FINDING_BEATEN, .x = given->x};
        memcpy(trial->best.x, given->x, bytes);
        trial->best.breaks = breaks;
    }
    return TAILOPT_OK;
}

/* The values bear the slopes out, or were too few or too flat to tell. */
static tailopt_status contest(proceedings *trial, ruling *given)
{
    hearing *court = &trial->court;
    const bool sound = given->found == FINDING_UPHELD;
    finding found;
    TRY(challenger_confirm(trial, 4 * trial->brief_size, &found));
    given->found = found == FINDING_UPHELD ? given->found : found;
    given->gap = is_smooth_formula(trial) ? 0 : BEATING * court->made->tolerance;

    const bool needed = court->made->unsupported || (trial->evidence.kinked && court->n > 1);
    const bool cheap = trial->evidence.cornered && is_cheap_to_search(court);
    const size_t least =
        court->made->whole || !needed ? court->made->size : 1 + (court->made->size - 1) / 8;
    const size_t size = hearing_affordable_size(court, INFINITY, least, FULL_VISITS, true);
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
    const uint64_t remaining = evaluator_remaining(&court->run->evaluator);
    court->floor = court->last_floor =
        court->last_floor < remaining ? court->last_floor : remaining;
    given->found = evidence->found;
    given->kinked = evidence->kinked;
    given->contradicted = given->found == FINDING_MISMATCH;
    given->rough = given->found == FINDING_MISMATCH || given->found == FINDING_JUMPS;
    /* What has been rough twice, or once and is level, is not smooth because a hearing missed it.
     */
    if (given->found == FINDING_UPHELD && trial->record->rough > (evidence->level ? 0 : 1)) {
        given->found = FINDING_JUMPS;
        given->rough = true;
    }
    if (given->rough) {
        return court->run->has_secants ? TAILOPT_OK : challenger_seek_by_values(trial, given);
    }
    if (court->made->slopes_only && !(evidence->kinked && is_cheap_to_search(court))) {
        return TAILOPT_OK;
    }
    const bool sound = given->found == FINDING_UPHELD;
    TRY(contest(trial, given));
    const bool needs_more = trial->evidence.kinked && court->n > 1 && !given->searched;
    return challenger_confirm_literally(trial, sound && !needs_more && !court->made->unsupported,
                                        given);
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
    court->last_floor = hearing_floor_after(
        &run->evaluator, TOTAL_SHARE * (double)run->evaluator.budget - (double)record->spent);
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
    if (run->is_hasty || (problem_is_affine(run->problem) && !made->unsupported)) {
        return TAILOPT_OK;
    }
    const uint64_t funds = evaluator_remaining(&run->evaluator);
    const uint64_t dropped = run->evaluator.spent.dropped;
    proceedings trial = {0};
    convene(run, record, made, &trial);
    tailopt_status status = trial.memory.failed ? TAILOPT_NO_MEMORY : hear(&trial, given);
    /* Where failed runs are dropped, a small panel may lose all of its points. */
    if (point_is_at_fault(&run->evaluator, status) && run->evaluator.spent.dropped > dropped) {
        *given = (ruling){.found = FINDING_UNFUNDED, .x = memcpy(given->x, made->x, bytes)};
        status = TAILOPT_OK;
    }
    const bool polished = made->whole && given->found == FINDING_UPHELD && given->searched &&
                          trial.best.gain > 0 && !trial.best.breaks;
    if (status == TAILOPT_OK && (given->found == FINDING_BEATEN || polished)) {
        memcpy(given->x, trial.best.x, bytes);
        given->breaks = trial.best.breaks;
        const size_t size = trial.best.size > 0 ? trial.best.size : trial.court.full_size;
        given->is_guess = 2 * size < made->size && size < SURE_SIZE;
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
    const size_t rows = MOST_ROW_ENTRIES + 4 * n * terms;
    const size_t points =
        terms * (size + MOST_UNTILTED) * (4 * EVALUATION_POINT_BYTES + 4 * sizeof(double));
    return (rows + (16 + 4 * terms) * n) * sizeof(double) + points + bundle_bytes(problem);
}
