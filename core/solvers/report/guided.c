#include "core/solvers/report/guided.h"

#include <cblas.h>
#include <math.h>

#include "core/base/error.h"
#include "core/risk/chance.h"
#include "core/solvers/report/axes.h"
#include "core/solvers/report/control.h"

enum {
    FIRST_FOR_MEANS = 48,
    FIRST_FOR_A_TAIL = 80,
    FURTHER_TAIL = 16,
    LEAST_REPLICATES = 24,
    LONGEST_REPLICATE = 32,
    MOST_LEADS = 4,    /* surprising points that later stages aim at */
    LEAST_REST = 96,   /* points with which stages can start afresh */
    GUIDED_STREAM = 64 /* after those of the stages */
};
/* Of a term's points, these explore: only they can find a failure that the stand-in lacks. */
static const double EXPLORING_SHARE = 0.35;
/* A surprise is an error of this many spreads, from this far on the safe side of the edge. */
static const double SURPRISE = 1, SAFE_SIDE = 0.3;
/* A stand-in explains the losses if its errors are below the first share of their spread, or this
 * share of a limit's slack. Above the last it is of no use. */
static const double EXPLAINED = 0.2, EXPLAINED_SLACK = 0.1, USELESS = 0.7;

typedef struct {
    term_pilot pilot;
    evaluation *real, *guessed;
    double edge, spread, slack; /* on the stand-in; the edge is infinite without a tail */
    double error;               /* the root mean square of its errors */
} guided_term;

typedef struct {
    solver_run *run;
    const term_group *group;
    arena memory;
    guided_term terms[MAX_TERMS];
    sample_proposal mixture;
    sample_design design;
    size_t probed, drawn;
    size_t lead_count, leads[MOST_LEADS];
    bool misled, is_wary, cut;
} guidance;

/* ---- Aiming ---- */

/* Far from its limit, only a run that comes near the limit would be news. */
static void find_edge(guided_term *term)
{
    const problem_term *stated = term->pilot.term;
    const tailopt_risk *risk = &stated->risk;
    const bool has_tail = risk_level(risk) > 0 || !risk_is_convex(risk);
    const double own = risk->measure == TAILOPT_PROBABILITY ? risk->threshold : term->edge;
    term->slack = isfinite(stated->max) && has_tail ? fmax(stated->max - own, 0) : 0;
    term->edge = has_tail ? fmin(own + fmax(term->slack - term->spread, 0), stated->max) : INFINITY;
}

static tailopt_status rehearse(guidance *work, size_t k)
{
    guided_term *term = &work->terms[k];
    loss_sample seen;
    TRY(stages_rehearse(work->run->guide->stand_in, work->group->terms[k], &work->memory,
                        &term->pilot, &seen));
    const double level = risk_level(&term->pilot.term->risk);
    term->spread = shape_of(&seen).spread;
    TRY(level > 0 ? chance_edge(&seen, 1 - level, &term->edge) : TAILOPT_OK);
    find_edge(term);
    return TAILOPT_OK;
}

static size_t replicate_size(size_t size)
{
    size_t replicate = 1;
    while (replicate < LONGEST_REPLICATE && 8 * replicate * LEAST_REPLICATES <= size) {
        replicate *= 2;
    }
    return replicate;
}

static tailopt_status aim(guidance *work)
{
    sample_proposal proposals[2 * MAX_TERMS];
    double claims[2 * MAX_TERMS];
    for (size_t k = 0; k < work->group->count; k++) {
        const term_pilot *pilot = &work->terms[k].pilot;
        TRY(rehearse(work, k));
        proposals[2 * k] = pilot_proposal(pilot);
        proposals[2 * k + 1] = pilot->exploring.proposal;
        claims[2 * k] = (1 - EXPLORING_SHARE) * pilot_claim(pilot);
        claims[2 * k + 1] = EXPLORING_SHARE * pilot_claim(pilot);
    }
    TRY(aiming_combine(2 * work->group->count, proposals, claims, &work->memory, &work->mixture));
    work->design = (sample_design){.kind = SAMPLE_SOBOL,
                                   .seed = work->run->options.seed,
                                   .stream = report_stream(work->run) + GUIDED_STREAM,
                                   .proposal = work->mixture.count > 0 ? &work->mixture : NULL,
                                   .replicate = replicate_size(work->group->size)};
    return TAILOPT_OK;
}

static size_t first_size(const guidance *work)
{
    double tails = 0;
    for (size_t k = 0; k < work->group->count; k++) {
        tails += isfinite(work->terms[k].edge) ? pilot_claim(&work->terms[k].pilot) : 0;
    }
    const size_t size = tails > 0 ? FIRST_FOR_A_TAIL + FURTHER_TAIL * (size_t)fmax(tails - 0.5, 0)
                                  : FIRST_FOR_MEANS;
    const size_t least = LEAST_REPLICATES * work->design.replicate;
    return size > least ? size : least;
}

/* ---- Drawing ---- */

static bool is_surprise(const guided_term *term, double loss, double guess)
{
    return loss > term->edge && guess < term->edge - SAFE_SIDE * term->spread &&
           loss - guess > SURPRISE * term->spread;
}

/* Notes in surprised[terms] whose stand-in missed a failure at an end. */
static tailopt_status probe_with(guidance *work,
                                 tailopt_status (*probe)(solver_run *, const term_group *, arena *,
                                                         axis_probes *),
                                 bool *surprised, bool *any)
{
    axis_probes real, guessed;
    work->run->evaluator.drawn_before = work->probed;
    TRY(probe(work->run, work->group, &work->memory, &real));
    TRY(probe(work->run->guide->stand_in, work->group, &work->memory, &guessed));
    work->probed += real.count;
    for (size_t i = 0; i < work->group->count * guessed.count; i++) {
        const size_t k = i / guessed.count;
        if (is_surprise(&work->terms[k], real.losses[i], guessed.losses[i])) {
            *any = surprised[work->group->terms[k]] = true;
        }
    }
    return TAILOPT_OK;
}

/* A failure that lies between the axes shows only far out on them. That may be too rare to matter,
 * but a sample must not stop early before it has looked. */
static tailopt_status probe_axes(guidance *work)
{
    TRY(probe_with(work, axes_probe, work->run->guide->surprised, &work->misled));
    const bool may_stop_early = work->run->options.validation_stops_early && !work->misled &&
                                inputs_drivers(work->run->problem->inputs) > 1 &&
                                2 * work->probed + first_size(work) < work->group->size;
    return may_stop_early ? probe_with(work, axes_probe_far, (bool[MAX_TERMS]){0}, &work->is_wary)
                          : TAILOPT_OK;
}

static void compare(guidance *work, size_t k)
{
    guided_term *term = &work->terms[k];
    const loss_sample real = evaluation_losses(term->real),
                      guessed = evaluation_losses(term->guessed);
    double squares = 0, total = 0, tail_squares = 0, tail_total = 0;
    for (size_t i = 0; i < real.count; i++) {
        const double weight = loss_weight(&real, i);
        const double square = pow(real.values[i] - guessed.values[i], 2);
        const bool carries =
            isinf(term->edge) || fmax(real.values[i], guessed.values[i]) > term->edge;
        squares += weight * square;
        total += weight;
        tail_squares += carries ? weight * square : 0;
        tail_total += carries ? weight : 0;
        if (weight > 0 && is_surprise(term, real.values[i], guessed.values[i])) {
            work->misled = work->run->guide->surprised[work->group->terms[k]] = true;
            work->leads[work->lead_count < MOST_LEADS ? work->lead_count++ : MOST_LEADS - 1] = i;
        }
    }
    term->error = sqrt(squares / total);
    work->run->guide->errors[work->group->terms[k]] =
        tail_total > 0 ? sqrt(tail_squares / tail_total) : 0;
    work->misled |= term->error > USELESS * fmax(term->spread, term->slack) && term->spread > 0 &&
                    shape_of(&real).spread > 1e-9 * term->spread;
}

static tailopt_status extend(guidance *work, size_t size)
{
    solver_run *run = work->run, *stand_in = run->guide->stand_in;
    run->evaluator.drawn_before = work->probed;
    work->lead_count = 0;
    for (size_t k = 0; k < work->group->count; k++) {
        guided_term *term = &work->terms[k];
        const size_t t = work->group->terms[k];
        if (!term->real) {
            TRY(evaluation_create(&run->evaluator, &run->problem->terms[t], run->x, &work->design,
                                  GRADIENTS_NONE, &term->real));
            TRY(evaluation_create(&stand_in->evaluator, &stand_in->problem->terms[t], run->x,
                                  &work->design, GRADIENTS_NONE, &term->guessed));
        }
        TRY(stages_fill(&run->evaluator, term->real, size, work->drawn > 0 ? work->drawn + 1 : 0));
        const size_t count = evaluation_losses(term->real).count;
        work->cut |= count < size;
        TRY(evaluation_extend(term->guessed, count));
        compare(work, k);
    }
    work->drawn = size;
    return TAILOPT_OK;
}

static bool may_start_afresh(const guidance *work)
{
    const size_t rest = work->group->size - work->drawn;
    return work->misled && !work->cut && (work->drawn == 0 || rest >= LEAST_REST);
}

/* A stand-in that has misled leaves no verdict to a small sample. */
static tailopt_status draw(guidance *work)
{
    report_guide *guide = work->run->guide;
    TRY(probe_axes(work));
    const size_t most = work->group->size - work->probed;
    size_t size = first_size(work);
    for (size_t doubling = 0; work->drawn < most && !work->cut && !may_start_afresh(work) &&
                              (doubling <= guide->doublings || work->misled || work->is_wary);
         doubling++, size *= 2) {
        TRY(extend(work, 3 * size / 2 < most ? size : most));
    }
    guide->is_complete &= work->drawn == most || work->misled || work->cut;
    return TAILOPT_OK;
}

/* ---- Handing over ---- */

static tailopt_status draw_pool(guidance *work, size_t k, size_t count, sample_design *design,
                                evaluation **pool)
{
    solver_run *stand_in = work->run->guide->stand_in;
    const sample_proposal own = pilot_proposal(&work->terms[k].pilot);
    sample_proposal *finished = arena_alloc(&work->memory, 1, sizeof *finished);
    TRY(finished ? aiming_combine(1, &own, (const double[]){1}, &work->memory, finished)
                 : TAILOPT_NO_MEMORY);
    const size_t ratio = pool_ratio(work->run->problem, work->group->size);
    *design = control_pool_design(&work->design, finished->count > 0 ? finished : NULL, ratio);
    TRY(evaluation_create(&stand_in->evaluator, &stand_in->problem->terms[work->group->terms[k]],
                          work->run->x, design, GRADIENTS_NONE, pool));
    return evaluation_extend(*pool, ratio * count);
}

/* Chances are counted against the sum that the weights should have, so those must be there. */
static loss_sample first_points(guidance *work, const evaluation *sample, size_t count)
{
    loss_sample losses = evaluation_losses(sample);
    double *ones = losses.weights ? NULL : arena_doubles(&work->memory, count);
    for (size_t i = 0; ones && i < count; i++) {
        ones[i] = 1;
    }
    return (loss_sample){count, losses.values, losses.weights ? losses.weights : ones,
                         (double)count};
}

static term_sample describe(guidance *work, size_t k, const evaluation *pool, size_t count)
{
    const guided_term *term = &work->terms[k];
    const loss_sample all = evaluation_losses(term->real);
    const double bearable = fmax(EXPLAINED * term->spread, EXPLAINED_SLACK * term->slack);
    term_sample sample = {
        .counted = {.losses = first_points(work, term->real, count),
                    .replicates = count / work->design.replicate,
                    .controls = first_points(work, term->guessed, count),
                    .pool = first_points(work, pool, evaluation_losses(pool).count)},
        .last = all,
        .design = &work->design,
        .drawn = all.count + work->probed,
        .low = INFINITY,
        .high = -INFINITY,
        .explained = !work->misled && term->error <= bearable};
    double total = 0;
    for (size_t i = 0; i < count && !work->memory.failed; i++) {
        const double weight = loss_weight(&sample.counted.controls, i);
        sample.low = fmin(sample.low, all.values[i]);
        sample.high = fmax(sample.high, all.values[i]);
        sample.dropped += loss_weight(&all, i) > 0 ? 0 : weight;
        total += weight;
    }
    sample.dropped /= total > 0 ? total : 1;
    return sample;
}

static tailopt_status hand_over(guidance *work, size_t k, const sample_taker *taker)
{
    const size_t drawn = work->terms[k].real ? evaluation_losses(work->terms[k].real).count : 0;
    const size_t count = drawn - drawn % work->design.replicate;
    if (count == 0) {
        return taker->take(taker->context, work->group->terms[k], &(term_sample){0});
    }
    evaluation *pool = NULL;
    sample_design pool_design;
    tailopt_status status = draw_pool(work, k, count, &pool_design, &pool);
    if (status == TAILOPT_OK) {
        term_sample sample = describe(work, k, pool, count);
        if (sample.explained && sample.dropped == 0 &&
            work->terms[k].error <= EXPLAINED * work->terms[k].spread) {
            sample.likeness_design = &pool_design;
            sample.likeness = evaluation_losses(pool);
        }
        status = work->memory.failed ? TAILOPT_NO_MEMORY
                                     : taker->take(taker->context, work->group->terms[k], &sample);
    }
    evaluation_free(pool);
    return status;
}

/* ---- Starting afresh ---- */

typedef struct {
    const guidance *work;
    size_t drivers;
    double *directions;
    sample_proposal leads;
} lead_search;

static void follow_lead(void *context, size_t index, const double *u, double weight)
{
    (void)weight;
    lead_search *search = context;
    for (size_t k = 0; k < search->work->lead_count; k++) {
        if (search->work->leads[k] == index) {
            const double length = cblas_dnrm2(search->drivers, u, 1);
            double *direction = search->directions + k * search->drivers;
            cblas_daxpy(search->drivers, 1 / length, u, 1, direction, 1);
            proposal_part *part = &search->leads.parts[search->leads.count++];
            aiming_part_towards(search->drivers > 1 ? direction : NULL,
                                search->drivers > 1 ? length : u[0], part);
            part->share = 1 / (double)search->work->lead_count;
        }
    }
}

/* The stages explore where the stand-in aimed, and where it was surprised. */
static tailopt_status start_afresh(guidance *work, const sample_taker *taker)
{
    solver_run *run = work->run;
    const size_t drivers = inputs_drivers(run->problem->inputs);
    lead_search search = {work,
                          drivers,
                          arena_doubles(&work->memory, MOST_LEADS * drivers),
                          {0, arena_alloc(&work->memory, MOST_LEADS, sizeof(proposal_part))}};
    TRY(work->memory.failed
            ? TAILOPT_NO_MEMORY
            : sample_visit(run->problem->inputs, &work->design, work->drawn, follow_lead, &search));
    sample_proposal hint;
    TRY(aiming_combine(search.leads.count > 0 ? 2 : 1,
                       (const sample_proposal[]){work->mixture, search.leads},
                       (const double[]){1, 2}, &work->memory, &hint));
    term_group rest = *work->group;
    rest.size -= work->drawn;
    for (size_t k = 0; k < rest.count; k++) {
        run->tail_proposals[rest.terms[k]] = hint.count > 0 ? &hint : NULL;
    }
    const tailopt_status status = stages_sample(run, &rest, taker);
    for (size_t k = 0; k < rest.count; k++) {
        run->tail_proposals[rest.terms[k]] = NULL;
    }
    return status;
}

static tailopt_status guide_group(guidance *work, const sample_taker *taker)
{
    const tailopt_status aimed = aim(work);
    if (aimed == TAILOPT_NOT_FINITE) {
        evaluator_forget_error(&work->run->evaluator);
        return stages_sample(work->run, work->group, taker);
    }
    TRY(aimed);
    TRY(draw(work));
    if (may_start_afresh(work)) {
        return start_afresh(work, taker);
    }
    for (size_t k = 0; k < work->group->count; k++) {
        TRY(hand_over(work, k, taker));
    }
    return TAILOPT_OK;
}

tailopt_status guided_sample(solver_run *run, const term_group *group, const sample_taker *taker)
{
    guidance work = {.run = run, .group = group};
    const tailopt_status status = guide_group(&work, taker);
    run->evaluator.drawn_before = 0;
    for (size_t k = 0; k < group->count; k++) {
        evaluation_free(work.terms[k].real);
        evaluation_free(work.terms[k].guessed);
    }
    arena_release(&work.memory);
    return status;
}
