/*
 * Every stage is made of replicates, each a short Sobol sequence with a scramble of its own, drawn
 * from a proposal that was settled before the stage began. So each is unbiased whatever came
 * before. A term whose pilot stages taught something that pays is judged on the last stage alone,
 * with its sketch as a control variate; any other is judged on all of them.
 */
#include "core/solvers/report/stages.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/report/axes.h"
#include "core/solvers/report/control.h"
#include "core/solvers/report/series.h"

enum {
    LEAST_REPLICATES = 24, /* in the whole sample */
    /* The error of a longer one comes from a few cells at kinks and edges, and is far from normal.
     */
    LONGEST_REPLICATE = 32,
    FEW_REPLICATES = 8,    /* fewer cannot show an error, so their points stand in for them */
    LEAST_CUT_SAMPLE = 16, /* a sample that was cut short says nothing with fewer points */
    LEAST_PILOT = 16,
    AMPLE_PILOT = 4096,
    TRUSTING_STAGE = 100,
    USUAL_PILOTS = 2,
    MOST_PILOTS = 3, /* if the others taught nothing */
    MOST_CLIMBS = 8  /* pilots, until they reach the edge of every quantile and probability */
};
/* The share of the variance that a sketch may leave, if it is to speak for outcomes unseen. */
static const double WELL_SKETCHED = 0.05;
/* After the first stream, which is the unaimed sample's. */
enum { FIRST_STAGE_STREAM = 1 };

typedef struct {
    term_pilot pilot;
    double *pilot_losses;     /* at the pilot's points; NaN if dropped */
    double *values, *weights; /* of all stages' whole replicates */
    size_t count;
    size_t last; /* where the latest stage begins among them */
    size_t drawn;
    double low, high, dropped_weight, weight;
    bool pays;
} term_stages;

typedef struct {
    solver_run *run;
    const term_group *group;
    arena memory;
    term_stages *terms; /* [group->count] */
    pilot_points points;
    axis_probes probes;
    size_t pilot_size;
    bool climbs;         /* some term is a quantile or a probability */
    size_t stage, spent; /* the stages and the points so far */
    size_t last_taught;  /* of the pilot points, those from the last stage */
    bool cut;
    sample_design design; /* of the latest stage */
    sample_proposal proposals[MOST_CLIMBS + 1];
    sample_design designs[MOST_CLIMBS + 1];
    size_t sizes[MOST_CLIMBS + 1]; /* of their whole replicates */
} staging;

static size_t replicate_size(size_t size)
{
    size_t replicate = 1;
    while (replicate < LONGEST_REPLICATE && 2 * replicate * LEAST_REPLICATES <= size) {
        replicate *= 2;
    }
    return replicate;
}

/* About a sixth of the sample, in whole replicates. */
static size_t pilot_size(size_t size)
{
    const size_t replicate = replicate_size(size);
    const size_t sixth = size / 6 < AMPLE_PILOT ? size / 6 : AMPLE_PILOT;
    const size_t wanted = sixth > LEAST_PILOT ? sixth : LEAST_PILOT;
    return wanted > replicate ? wanted - wanted % replicate : replicate;
}

/* More and smaller pilots, where a sample is large enough to have them. */
static size_t climb_size(size_t size)
{
    return size >= 1000 && size < 12 * (size_t)AMPLE_PILOT
               ? pilot_size(size / 2) / replicate_size(size) * replicate_size(size)
               : pilot_size(size);
}

size_t stages_pilot_points(size_t size)
{
    const size_t fitting = size / 2 / pilot_size(size);
    return (fitting < USUAL_PILOTS ? fitting : USUAL_PILOTS) * pilot_size(size);
}

/* A point has its value, its weight, and working copies; so has each of a pool. */
size_t stages_memory_bound(const tailopt_problem *problem, size_t size)
{
    size_t sharing = 1;
    for (size_t t = 1; t <= problem->limit_count; t++) {
        sharing += problem_leading_term(problem, t) != t;
    }
    const bool climbs = !problem_has_convex_measures(problem);
    const size_t pilots = climbs ? MOST_CLIMBS : MOST_PILOTS;
    const size_t drivers = inputs_drivers(problem->inputs);
    const size_t taught = drivers > 0 ? (pilots + 1) * pilot_take(drivers, size) : 0;
    const size_t numbers = (2 * sharing + 2) * size + 3 * (pool_ratio(problem, size) + 1) * size;
    return numbers * sizeof(double) +
           pilot_bytes(drivers, taught,
                       pilots * sharing + (size_t)2 * USUAL_PILOTS * series_mode_count(problem)) +
           (climbs ? pilots * sharing * regions_bytes(drivers) + axes_bytes(drivers, sharing) : 0);
}

/* ---- Drawing a stage ---- */

uint64_t report_stream(const solver_run *run)
{
    return STREAM_VALIDATION + (run->known_runs << 36);
}

tailopt_status stages_fill(evaluator *shared, evaluation *sample, size_t count, size_t least)
{
    least = least > 0 ? least : LEAST_CUT_SAMPLE;
    do {
        shared->exhausted = false;
        const tailopt_status status = evaluation_extend(sample, count);
        if (!shared->exhausted) {
            return status;
        }
        count -= 1 + count / 32;
    } while (count >= least);
    return TAILOPT_OK;
}

typedef struct {
    const loss_sample *losses;
    term_stages *term;
} dropped_tally;

static void tally_dropped(void *context, size_t index, const double *u, double weight)
{
    (void)u;
    const dropped_tally *tally = context;
    tally->term->weight += weight;
    tally->term->dropped_weight += loss_weight(tally->losses, index) > 0 ? 0 : weight;
}

static tailopt_status keep_losses(const staging *work, const loss_sample *losses, size_t taught,
                                  term_stages *term)
{
    const size_t replicate = work->design.replicate > 0 ? work->design.replicate : 1;
    const size_t whole = losses->count - losses->count % replicate;
    for (size_t i = 0; i < losses->count; i++) {
        const double value = losses->values[i], weight = loss_weight(losses, i);
        term->low = value < term->low ? value : term->low;
        term->high = value > term->high ? value : term->high;
        if (i < whole) {
            term->values[term->count + i] = value;
            term->weights[term->count + i] = weight;
        }
        if (i < taught) {
            term->pilot_losses[work->points.count + i] = weight > 0 ? value : NAN;
        }
    }
    term->last = term->count;
    term->count += whole;
    term->drawn += losses->count;
    if (!term->pilot.term->model->drops_failures || term->pilot.term->deterministic) {
        return TAILOPT_OK;
    }
    return sample_visit(work->run->problem->inputs, &work->design, losses->count, tally_dropped,
                        &(dropped_tally){losses, term});
}

/* The first `taught` of its points are kept for the sketches. */
static tailopt_status draw_stage(staging *work, size_t size, size_t taught)
{
    solver_run *run = work->run;
    const size_t least = work->design.kind == SAMPLE_WHOLE ? size : work->stage > 0;
    run->evaluator.drawn_before = work->spent;
    run->evaluator.drawn_after = work->group->size - work->spent - size;
    for (size_t k = 0; k < work->group->count; k++) {
        term_stages *term = &work->terms[k];
        evaluation *sample;
        TRY(evaluation_create(&run->evaluator, term->pilot.term, run->x, &work->design,
                              GRADIENTS_NONE, &sample));
        tailopt_status status = stages_fill(&run->evaluator, sample, size, least);
        const loss_sample losses = evaluation_losses(sample);
        status = status == TAILOPT_OK ? keep_losses(work, &losses, taught, term) : status;
        evaluation_free(sample);
        TRY(status);
        work->cut |= losses.count < size;
    }
    work->designs[work->stage] = work->design;
    work->sizes[work->stage++] = work->terms->count - work->terms->last;
    work->spent += size;
    return TAILOPT_OK;
}

static loss_sample all_stages(const term_stages *term)
{
    return (loss_sample){term->count, term->values, term->weights, (double)term->count};
}

static tailopt_status add_overlooked_axes(staging *work, size_t size, sample_proposal *mixture)
{
    for (size_t k = 0; k < work->group->count; k++) {
        const loss_sample losses = all_stages(&work->terms[k]);
        TRY(axes_mark(&work->probes, k, work->terms[k].pilot.term, &losses, mixture, size));
    }
    return axes_join(&work->probes, &work->memory, mixture);
}

/* A pilot stage both tests an aim and goes on exploring, since the first may have missed a tail.
 * For it, `last_size` is 0. */
static tailopt_status aim_stage(staging *work, double exploring_share, size_t last_size)
{
    sample_proposal proposals[2 * MAX_TERMS];
    double claims[2 * MAX_TERMS];
    size_t count = 0;
    for (size_t k = 0; k < work->group->count; k++) {
        const term_pilot *pilot = &work->terms[k].pilot;
        const double aimed = work->terms[k].pays ? 1 - exploring_share : 0;
        if (aimed > 0) {
            proposals[count] = pilot->aim.proposal;
            claims[count++] = aimed * pilot_claim(pilot);
        }
        if (aimed < 1) {
            proposals[count] = pilot->exploring.proposal;
            claims[count++] = (1 - aimed) * pilot_claim(pilot);
        }
    }
    sample_proposal *mixture = &work->proposals[work->stage];
    TRY(aiming_combine(count, proposals, claims, &work->memory, mixture));
    TRY(last_size > 0 ? add_overlooked_axes(work, last_size, mixture) : TAILOPT_OK);
    work->design =
        (sample_design){.kind = SAMPLE_SOBOL,
                        .seed = work->run->options.seed,
                        .stream = report_stream(work->run) + FIRST_STAGE_STREAM + work->stage,
                        .proposal = mixture->count > 0 ? mixture : NULL,
                        .replicate = replicate_size(work->group->size)};
    return TAILOPT_OK;
}

static loss_sample last_stage(const staging *work, const term_stages *term)
{
    const size_t count = term->count - term->last;
    return (loss_sample){count, term->values + term->last, term->weights + term->last,
                         sample_is_aimed(&work->design) ? (double)count : 0};
}

/* The first also takes the points that would not fill a replicate. */
static tailopt_status run_pilot(staging *work, bool *any_pays)
{
    const random_inputs *inputs = work->run->problem->inputs;
    const size_t total = work->group->size;
    const size_t size = work->pilot_size + (total - work->spent) % replicate_size(total);
    const size_t taught = pilot_take(work->points.drivers, size);
    TRY(aim_stage(work, work->climbs ? 0.3 : 0.5, 0));
    TRY(draw_stage(work, size, taught));
    if (work->cut) {
        return TAILOPT_OK;
    }
    TRY(pilot_add(&work->points, inputs, &work->design, taught));
    *any_pays = false;
    for (size_t k = 0; k < work->group->count; k++) {
        term_stages *term = &work->terms[k];
        TRY(evaluator_poll(&work->run->evaluator));
        TRY(pilot_learn(&term->pilot, inputs, &work->points, term->pilot_losses, &work->memory));
        const staged_losses all = {all_stages(term), work->stage, work->designs, work->sizes};
        if (work->stage <= USUAL_PILOTS) {
            TRY(series_aim(work->run, work->run->x, &work->design, size, &work->memory,
                           &term->pilot));
        }
        TRY(pilot_locate(&term->pilot, inputs, &all, &work->memory));
        term->pays = pilot_pays(&term->pilot, 1 - (double)work->spent / (double)total);
        *any_pays |= term->pays;
    }
    return TAILOPT_OK;
}

static size_t pilots_wanted(const staging *work, bool any_pays)
{
    size_t wanted = any_pays ? USUAL_PILOTS : MOST_PILOTS;
    for (size_t k = 0; work->stage > 0 && k < work->group->count; k++) {
        const term_pilot *pilot = &work->terms[k].pilot;
        if (!pilot->reached) {
            return MOST_CLIMBS;
        }
        wanted = pilot->located ? 2 * USUAL_PILOTS : wanted;
    }
    return wanted;
}

/* Half of the sample is always left for the probes and the last stage. */
static tailopt_status run_pilots(staging *work, bool *any_pays)
{
    while (!work->cut && work->stage < pilots_wanted(work, *any_pays) &&
           2 * (work->spent - work->probes.count + work->pilot_size) <= work->group->size) {
        TRY(run_pilot(work, any_pays));
    }
    return TAILOPT_OK;
}

static tailopt_status run_stages(staging *work)
{
    const size_t total = work->group->size;
    bool any_pays = false;
    work->run->evaluator.drawn_after = total - axes_count(work->run->problem, work->group);
    TRY(axes_probe(work->run, work->group, &work->memory, &work->probes));
    work->spent = work->probes.count;
    TRY(run_pilots(work, &any_pays));
    if (work->cut) {
        return TAILOPT_OK;
    }
    /* In a short stage, an aim's defensive share would be too few points to find anything. */
    const size_t size = total - work->spent;
    TRY(aim_stage(work, fmax(1 - (double)size / TRUSTING_STAGE, 0), size));
    const bool refits = any_pays && pilot_take(work->points.drivers, size) == size;
    TRY(draw_stage(work, size, refits ? size : 0));
    work->last_taught = refits && !work->cut ? size : 0;
    return pilot_add(&work->points, work->run->problem->inputs, &work->design, work->last_taught);
}

/* ---- Handing over ---- */

static tailopt_status hand_over(const staging *work, size_t k, const sample_taker *taker)
{
    const term_stages *term = &work->terms[k];
    const size_t replicate = work->design.replicate > 0 ? work->design.replicate : 1;
    const bool aimed_at = term->pays || term->pilot.term->hosts;
    const bool alone = aimed_at && term->count - term->last >= FEW_REPLICATES * replicate;
    const size_t first = alone ? term->last : 0, count = term->count - first;
    /* A sketch that overlooked an axis is wrong just where it matters. */
    const bool sketched =
        alone && term->pays && term->pilot.sketched && axes_overlooked(&work->probes) == 0;
    term_sample sample = {
        .counted = {.losses = {count, term->values + first, term->weights + first,
                               work->design.kind == SAMPLE_SOBOL ? (double)count : 0},
                    .replicates = count >= FEW_REPLICATES * replicate ? count / replicate : count},
        .last = last_stage(work, term),
        .design = &work->design,
        .drawn = term->drawn + work->probes.count,
        .low = term->low,
        .high = term->high,
        .dropped = term->dropped_weight > 0 ? term->dropped_weight / term->weight : 0,
        .explained = sketched && term->pilot.fit.unexplained < WELL_SKETCHED};
    arena memory = {0};
    tailopt_status status = evaluator_poll(&work->run->evaluator);
    if (status == TAILOPT_OK && sketched && term->pilot.may_control) {
        const control_source source = {.problem = work->run->problem,
                                       .pilot = &term->pilot,
                                       .points = &work->points,
                                       .losses = term->pilot_losses,
                                       .own_points = work->last_taught,
                                       .design = &work->design,
                                       .size = work->group->size};
        status = control_add(&source, &memory, &sample.counted);
    }
    if (status == TAILOPT_OK) {
        status = taker->take(taker->context, work->group->terms[k], &sample);
    }
    arena_release(&memory);
    return status;
}

static tailopt_status prepare(staging *work, bool aimed)
{
    const term_group *group = work->group;
    const size_t drivers = inputs_drivers(work->run->problem->inputs);
    for (size_t k = 0; k < group->count; k++) {
        work->climbs |= !risk_is_convex(&work->run->problem->terms[group->terms[k]].risk);
    }
    work->pilot_size = work->climbs ? climb_size(group->size) : pilot_size(group->size);
    const size_t pilots = work->climbs ? MOST_CLIMBS : MOST_PILOTS;
    const size_t room = aimed ? (pilots + 1) * pilot_take(drivers, group->size) : 0;
    work->points = (pilot_points){0, drivers, arena_doubles(&work->memory, room * drivers)};
    work->terms = arena_alloc(&work->memory, group->count, sizeof *work->terms);
    for (size_t k = 0; work->terms && k < group->count; k++) {
        term_stages *term = &work->terms[k];
        *term = (term_stages){.pilot = {.term = &work->run->problem->terms[group->terms[k]]},
                              .pilot_losses = arena_doubles(&work->memory, room),
                              .values = arena_doubles(&work->memory, group->size),
                              .weights = arena_doubles(&work->memory, group->size),
                              .low = INFINITY,
                              .high = -INFINITY};
        if (aimed) {
            TRY(pilot_start(work->run, group->terms[k], group->size, &work->memory, &term->pilot));
        }
    }
    return work->memory.failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

static tailopt_status sample_group(staging *work, const sample_taker *taker)
{
    const bool aimed = work->design.kind == SAMPLE_SOBOL;
    tailopt_status status = prepare(work, aimed);
    if (status == TAILOPT_OK) {
        status = aimed ? run_stages(work) : draw_stage(work, work->group->size, 0);
    }
    work->run->evaluator.drawn_before = work->run->evaluator.drawn_after = 0;
    for (size_t k = 0; status == TAILOPT_OK && k < work->group->count; k++) {
        status = hand_over(work, k, taker);
    }
    arena_release(&work->memory);
    return status;
}

tailopt_status stages_sample(solver_run *run, const term_group *group, const sample_taker *taker)
{
    staging work = {.run = run, .group = group, .design = {.kind = SAMPLE_SOBOL}};
    return sample_group(&work, taker);
}

tailopt_status stages_rehearse(solver_run *run, size_t t, arena *memory, term_pilot *pilot,
                               loss_sample *seen)
{
    enum { REHEARSED_SIZE = 1600 };
    const term_group group = {1, {t}, REHEARSED_SIZE};
    staging work = {.run = run, .group = &group, .memory = *memory};
    tailopt_status status = prepare(&work, true);
    status = status == TAILOPT_OK ? run_pilots(&work, &(bool){false}) : status;
    if (status == TAILOPT_OK) {
        *pilot = work.terms->pilot;
        *seen = all_stages(work.terms);
    }
    *memory = work.memory;
    return status;
}

tailopt_status stages_sample_unaimed(solver_run *run, const term_group *group, sample_kind kind,
                                     const sample_taker *taker)
{
    staging work = {
        .run = run,
        .group = group,
        .design = {.kind = kind, .seed = run->options.seed, .stream = report_stream(run)}};
    return sample_group(&work, taker);
}
