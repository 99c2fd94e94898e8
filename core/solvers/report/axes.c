#include "core/solvers/report/axes.h"

#include <math.h>

#include "core/base/error.h"
#include "core/risk/chance.h"
#include "core/solvers/report/aiming.h"

enum { MOST_DRIVERS = 256, MOST_JOINED = 64, POINTS_A_PROBE = 5 };
/* A tail in which plain sampling would put this many points needs no probes. */
static const double AMPLE_POINTS = 4;
/* An end is overlooked if one point there would stand for this share of the tail. */
static const double HEAVY_POINT = 0.05;
static const double END_SHARE = 0.2, MOST_SHARE = 0.6, FARTHEST = 7;

static double tail_of(const problem_term *term)
{
    return term->risk.measure == TAILOPT_QUANTILE ? 1 - term->risk.level : 1;
}

static double rarest_tail(const tailopt_problem *problem, const term_group *group)
{
    double tail = 1;
    for (size_t k = 0; k < group->count; k++) {
        tail = fmin(tail, tail_of(&problem->terms[group->terms[k]]));
    }
    return tail;
}

size_t axes_count(const tailopt_problem *problem, const term_group *group)
{
    const size_t drivers = inputs_drivers(problem->inputs);
    const double tail = rarest_tail(problem, group);
    const bool rare = tail < 0.5 && tail * (double)group->size < AMPLE_POINTS;
    return rare && drivers <= MOST_DRIVERS && 2 * drivers * POINTS_A_PROBE <= group->size
               ? 2 * drivers
               : 0;
}

size_t axes_bytes(size_t drivers, size_t terms)
{
    const size_t numbers = drivers <= MOST_DRIVERS ? (2 * terms + MOST_JOINED + 1) * drivers : 0;
    return numbers * sizeof(double) + (size_t)3 * MOST_JOINED * sizeof(proposal_part);
}

/* A model need not hold so far out. */
static tailopt_status probe_term(solver_run *run, const problem_term *term,
                                 const axis_probes *probes, double *found)
{
    const sample_design design = {.kind = SAMPLE_AXES, .reach = probes->reach};
    evaluator *shared = &run->evaluator;
    evaluation *sample;
    TRY(evaluation_create(shared, term, run->x, &design, GRADIENTS_NONE, &sample));
    const tailopt_status status = evaluation_extend(sample, probes->count);
    const loss_sample losses = evaluation_losses(sample);
    for (size_t i = 0; i < probes->count; i++) {
        found[i] = status == TAILOPT_OK && loss_weight(&losses, i) > 0 ? losses.values[i] : NAN;
    }
    evaluation_free(sample);
    if (status == TAILOPT_OK || !(shared->exhausted || point_is_at_fault(shared, status))) {
        return status;
    }
    evaluator_forget_error(shared);
    return TAILOPT_OK;
}

static tailopt_status probe_at(solver_run *run, const term_group *group, double reach,
                               arena *memory, axis_probes *probes)
{
    const size_t count = axes_count(run->problem, group);
    *probes =
        (axis_probes){count, count > 0 ? reach : 0, arena_doubles(memory, group->count * count),
                      arena_alloc(memory, count, sizeof(bool))};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t k = 0; count > 0 && k < group->count; k++) {
        TRY(probe_term(run, &run->problem->terms[group->terms[k]], probes,
                       probes->losses + k * count));
    }
    return TAILOPT_OK;
}

/* All the ends together have half of the rarest tail beyond them. */
tailopt_status axes_probe(solver_run *run, const term_group *group, arena *memory,
                          axis_probes *probes)
{
    const double ends = 2 * (double)inputs_drivers(run->problem->inputs);
    return probe_at(run, group, index_of_chance(rarest_tail(run->problem, group) / 2 / ends),
                    memory, probes);
}

/* Any unit vector has an entry of at least 1 / sqrt(drivers). */
tailopt_status axes_probe_far(solver_run *run, const term_group *group, arena *memory,
                              axis_probes *probes)
{
    const double index = index_of_chance(rarest_tail(run->problem, group));
    const double reach = index * sqrt((double)inputs_drivers(run->problem->inputs));
    return probe_at(run, group, fmin(reach, FARTHEST), memory, probes);
}

static double side_of(size_t end)
{
    return end % 2 ? -1 : 1;
}

tailopt_status axes_mark(axis_probes *probes, size_t k, const problem_term *term,
                         const loss_sample *losses, const sample_proposal *proposal, size_t size)
{
    const double tail = tail_of(term);
    double edge, u[MOST_DRIVERS] = {0};
    if (probes->count == 0 || losses->count == 0 || tail > 0.5) {
        return TAILOPT_OK;
    }
    TRY(chance_edge(losses, tail, &edge));
    for (size_t end = 0; end < probes->count; end++) {
        if (probes->losses[k * probes->count + end] > fmin(edge, term->max)) {
            u[end / 2] = side_of(end) * probes->reach;
            const double weight =
                proposal->count > 0 ? proposal_weight(proposal, probes->count / 2, u) : 1;
            probes->overlooked[end] |= weight > HEAVY_POINT * tail * (double)size;
            u[end / 2] = 0;
        }
    }
    return TAILOPT_OK;
}

size_t axes_overlooked(const axis_probes *probes)
{
    size_t count = 0;
    for (size_t end = 0; end < probes->count; end++) {
        count += probes->overlooked[end] && count < MOST_JOINED;
    }
    return count;
}

tailopt_status axes_join(const axis_probes *probes, arena *memory, sample_proposal *proposal)
{
    const size_t count = axes_overlooked(probes);
    if (count == 0) {
        return TAILOPT_OK;
    }
    const size_t drivers = probes->count / 2;
    double *directions = arena_doubles(memory, count * drivers);
    sample_proposal ends = {0, arena_alloc(memory, count, sizeof *ends.parts)};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t end = 0; ends.count < count; end++) {
        if (probes->overlooked[end]) {
            double *direction = directions + ends.count * drivers;
            direction[end / 2] = 1;
            aiming_part_towards(drivers > 1 ? direction : NULL, side_of(end) * probes->reach,
                                &ends.parts[ends.count]);
            ends.parts[ends.count++].share = 1 / (double)count;
        }
    }
    const double share = fmin(END_SHARE * (double)count, MOST_SHARE);
    const sample_proposal both[] = {*proposal, ends};
    return aiming_combine(2, both, (const double[]){1 - share, share}, memory, proposal);
}
