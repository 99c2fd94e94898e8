#include "core/solvers/auto/rare_aim.h"

#include <math.h>

#include "core/base/error.h"
#include "core/solvers/fitting/regions.h"
#include "core/solvers/report/pilot.h"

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
    return 4 * terms * TERM_PARTS * part + regions_bytes(drivers) +
           pilot_bytes(drivers, terms * pilot_take(drivers, SIZE_MAX), terms);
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

static tailopt_status aim_term(const solver_run *run, size_t t, const sample_design *design,
                               const loss_sample *losses, arena *memory, sample_proposal *proposal,
                               double *claim)
{
    term_pilot pilot;
    const bool neutral = risk_is_neutral(&run->problem->terms[t].risk);
    if (!losses || neutral) {
        TRY(pilot_start(run, t, EXPLORING_SIZE, memory, &pilot));
        *proposal = neutral ? (sample_proposal){0} : pilot.exploring.proposal;
        *claim = neutral ? MEAN_CLAIM : 1;
        return TAILOPT_OK;
    }
    TRY(pilot_rehearse(run, t, design, losses, SIZE_MAX, memory, &pilot));
    TRY(pilot_locate(&pilot, run->problem->inputs,
                     &(staged_losses){*losses, 1, design, &losses->count}, memory));
    *proposal = pilot_pays(&pilot, 1) ? pilot.aim.proposal : pilot.exploring.proposal;
    *claim = pilot_claim(&pilot);
    return TAILOPT_OK;
}

static tailopt_status fit_terms(const solver_run *run, size_t leader, const sample_design *design,
                                const loss_sample *losses, arena *memory, rare_aim *aim)
{
    sample_proposal proposals[MAX_TERMS], mixture;
    double claims[MAX_TERMS];
    size_t count = 0;
    for (size_t t = leader; t <= run->problem->limit_count; t++) {
        if (belongs(run->problem, t, leader)) {
            TRY(aim_term(run, t, design, losses ? &losses[t] : NULL, memory, &proposals[count],
                         &claims[count]));
            count++;
        }
    }
    TRY(aiming_combine(count, proposals, claims, memory, &mixture));
    return keep(&mixture, inputs_drivers(run->problem->inputs), aim);
}

tailopt_status rare_aim_fit(const solver_run *run, size_t leader, const sample_design *design,
                            const loss_sample *losses, rare_aim *aim)
{
    arena memory = {0};
    const tailopt_status status = fit_terms(run, leader, design, losses, &memory, aim);
    arena_release(&memory);
    return status;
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
    archive_count(store, &count, (size_t)MAX_TERMS * TERM_PARTS);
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
