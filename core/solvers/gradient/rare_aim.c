#include "core/solvers/gradient/rare_aim.h"

#include <math.h>

#include "core/base/error.h"
#include "core/solvers/fitting/regions.h"
#include "core/solvers/report/series.h"

enum { TERM_PARTS = MOST_REGION_PARTS + MOST_PLANES + 5, EXPLORING_SIZE = 200 };
/* A mean that shares the sample claims this much of it, beside a tail's 1. */
static const double MEAN_CLAIM = 0.5;

static bool belongs(const tailopt_problem *problem, size_t t, size_t leader)
{
    return !term_is_certain(&problem->terms[t]) && problem_leading_term(problem, t) == leader;
}

bool rare_aim_is_needed(const tailopt_problem *problem, size_t leader)
{
    for (size_t t = leader; t <= problem->limit_count; t++) {
        if (!risk_is_convex(&problem->terms[t].risk) && belongs(problem, t, leader)) {
            return true;
        }
    }
    return false;
}

/* The state, the driver's copy of it, and a fit for each term. */
size_t rare_aim_bytes(const tailopt_problem *problem)
{
    const size_t drivers = inputs_drivers(problem->inputs), terms = 1 + problem->limit_count;
    if (problem_has_convex_measures(problem) || drivers == 0) {
        return 0;
    }
    const size_t part = sizeof(proposal_part) + drivers * sizeof(double);
    const size_t modes = series_mode_count(problem);
    return 4 * (terms * TERM_PARTS + modes * MOST_PLANES) * part + regions_bytes(drivers) +
           pilot_bytes(drivers, 2 * terms * pilot_take(drivers, SIZE_MAX), terms + 2 * modes);
}

static tailopt_status keep(const sample_proposal *mixture, size_t drivers, rare_aim *aim)
{
    rare_aim kept = {.proposal.count = mixture->count};
    proposal_part *parts = kept.proposal.parts =
        arena_copy(&kept.memory, mixture->parts, mixture->count, sizeof *parts);
    for (size_t k = 0; parts && k < mixture->count; k++) {
        if (parts[k].direction) {
            parts[k].direction =
                arena_copy(&kept.memory, parts[k].direction, drivers, sizeof(double));
        }
    }
    const bool failed = kept.memory.failed;
    arena_release(failed ? &kept.memory : &aim->memory);
    *aim = failed ? *aim : kept;
    return failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

/* The terms' proposals, while they are being gathered. */
typedef struct {
    arena memory;
    size_t count;
    sample_proposal proposals[MAX_TERMS];
    double claims[MAX_TERMS];
} gathering;

static void gather(gathering *work, sample_proposal proposal, double claim)
{
    work->proposals[work->count] = proposal;
    work->claims[work->count++] = claim;
}

static tailopt_status explore_term(const solver_run *run, size_t t, gathering *work)
{
    if (risk_is_neutral(&run->problem->terms[t].risk)) {
        gather(work, (sample_proposal){0}, MEAN_CLAIM);
        return TAILOPT_OK;
    }
    term_pilot pilot;
    TRY(pilot_start(run, t, EXPLORING_SIZE, &work->memory, &pilot));
    gather(work, pilot.exploring.proposal, 1);
    return TAILOPT_OK;
}

static tailopt_status aim_term(solver_run *run, size_t t, const rare_sample *seen, gathering *work)
{
    const loss_sample *losses = &seen->losses[t];
    if (risk_is_neutral(&run->problem->terms[t].risk)) {
        return explore_term(run, t, work);
    }
    term_pilot pilot;
    TRY(pilot_rehearse(run, t, &seen->design, losses, SIZE_MAX, &work->memory, &pilot));
    TRY(series_aim(run, seen->x, &seen->design, losses->count, &work->memory, &pilot));
    TRY(pilot_locate(&pilot, run->problem->inputs,
                     &(staged_losses){*losses, 1, &seen->design, &losses->count}, &work->memory));
    gather(work, pilot_proposal(&pilot), pilot_claim(&pilot));
    return TAILOPT_OK;
}

/* Releases the work, whatever the status so far. */
static tailopt_status finish(const solver_run *run, tailopt_status status, gathering *work,
                             rare_aim *aim)
{
    sample_proposal mixture;
    if (status == TAILOPT_OK) {
        status =
            aiming_combine(work->count, work->proposals, work->claims, &work->memory, &mixture);
    }
    if (status == TAILOPT_OK) {
        status = keep(&mixture, inputs_drivers(run->problem->inputs), aim);
    }
    arena_release(&work->memory);
    return status;
}

tailopt_status rare_aim_explore(const solver_run *run, size_t leader, rare_aim *aim)
{
    gathering work = {0};
    tailopt_status status = TAILOPT_OK;
    for (size_t t = leader; t <= run->problem->limit_count && status == TAILOPT_OK; t++) {
        status = belongs(run->problem, t, leader) ? explore_term(run, t, &work) : TAILOPT_OK;
    }
    return finish(run, status, &work, aim);
}

tailopt_status rare_aim_fit(solver_run *run, size_t leader, const rare_sample *seen, rare_aim *aim)
{
    gathering work = {0};
    tailopt_status status = TAILOPT_OK;
    for (size_t t = leader; t <= run->problem->limit_count && status == TAILOPT_OK; t++) {
        status = belongs(run->problem, t, leader) ? aim_term(run, t, seen, &work) : TAILOPT_OK;
    }
    return finish(run, status, &work, aim);
}

static void transfer_part(proposal_part *part, size_t drivers, arena *memory, archive *store)
{
    bool directed = part->direction != NULL;
    archive_flag(store, &directed);
    if (store->source && directed) {
        part->direction = arena_doubles(memory, drivers);
    }
    archive_doubles(store, (double *)part->direction, part->direction ? drivers : 0);
    archive_double(store, &part->share);
    archive_double(store, &part->width);
    archive_doubles(store, part->density, PROPOSAL_KNOTS);
    archive_doubles(store, part->cumulative, PROPOSAL_KNOTS);
    if (store->source) {
        proposal_part_index(part);
    }
}

void rare_aim_transfer(rare_aim *aim, size_t drivers, archive *store)
{
    sample_proposal *proposal = &aim->proposal;
    size_t count = proposal->count;
    archive_count(store, &count, (size_t)MAX_TERMS * (TERM_PARTS + MAX_MODES * MOST_PLANES));
    if (store->source) {
        arena_release(&aim->memory);
        proposal->parts = arena_alloc(&aim->memory, count, sizeof *proposal->parts);
        proposal->count = proposal->parts && store->status == TAILOPT_OK ? count : 0;
    }
    for (size_t k = 0; k < proposal->count; k++) {
        transfer_part(&proposal->parts[k], drivers, &aim->memory, store);
    }
    store->status = aim->memory.failed ? TAILOPT_NO_MEMORY : store->status;
}
