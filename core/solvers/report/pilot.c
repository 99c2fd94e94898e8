#include "core/solvers/report/pilot.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/risk/chance.h"

enum { LEAST_POOL_RATIO = 8, MOST_POOL_RATIO = 64 };
/* A sketch that leaves more of the variance than this shows nothing. */
static const double USELESS = 0.9;
/* Predictions flatter an aim, so it must promise this share of the variance or less. */
static const double WORTH_AIMING = 0.8;
/* A limit that is this many standard deviations away is decided even by a thin tail. */
static const double IDLE_SPREADS = 8, IDLE_CLAIM = 0.1;
/* A quantile's claim fades with its distance from its limit, down to this. */
static const double LEAST_CLAIM = 0.03;
/* Regions join an aim that would cost this many times as much without them, and take this share. */
static const double WORTH_REGIONS = 2, REGIONS_SHARE = 0.65;
/* A sketch that leaves less than this is trusted over them; and they may flatter by this much. */
static const double EXACT_SKETCH = 1e-3, SHARP_AIM = 3, MOST_FLATTERY = 20;
/* Points that begin within this much of the index before the edge can judge an aim. */
static const double NEAR_EDGE = 0.5;
static const double MODES_SHARE = 0.9, TRUSTED_MODES_SHARE = 0.4;
/* A stage has reached the edge if this share of its points, and this many, count there. */
static const double REACHED_SHARE = 0.06, REACHED_POINTS = 2;

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

size_t pilot_take(size_t drivers, size_t available)
{
    enum { AMPLE_POINTS = 256, MOST_NUMBERS = 1 << 21 };
    const size_t ample = 2 * drivers > AMPLE_POINTS ? 2 * drivers : AMPLE_POINTS;
    return smaller(available, smaller(ample, MOST_NUMBERS / drivers));
}

size_t pilot_bytes(size_t drivers, size_t count, size_t fits)
{
    enum { WORK_BYTES = 1 << 20, ROW_NUMBERS = 1600, DRIVER_NUMBERS = 64 };
    const size_t fit = 6 * MOST_PLANES * (drivers * sizeof(double) + sizeof(proposal_part));
    const size_t row = 2 * drivers + smaller(ROW_NUMBERS, 64 + 24 * drivers);
    return WORK_BYTES + (count * row + DRIVER_NUMBERS * drivers) * sizeof(double) + fits * fit;
}

static void keep_point(void *context, size_t index, const double *u, double weight)
{
    (void)index, (void)weight;
    pilot_points *points = context;
    memcpy(points->u + points->count++ * points->drivers, u, points->drivers * sizeof *u);
}

tailopt_status pilot_add(pilot_points *points, const random_inputs *inputs,
                         const sample_design *design, size_t count)
{
    return sample_visit(inputs, design, count, keep_point, points);
}

size_t pool_ratio(const tailopt_problem *problem, size_t size)
{
    const bool costly = problem_pays_for_points(problem);
    const size_t numbers = (size_t)1 << (costly ? 26 : 22),
                 drivers = inputs_drivers(problem->inputs);
    const size_t room = smaller((size_t)1 << (costly ? 19 : 15), numbers / (drivers + 1));
    size_t ratio = MOST_POOL_RATIO;
    while (ratio * size > room) {
        ratio /= 2;
    }
    return ratio >= LEAST_POOL_RATIO ? ratio : 0;
}

size_t tails_sharing(const tailopt_problem *problem, size_t t)
{
    const size_t leader = problem_leading_term(problem, t);
    size_t count = 1;
    for (size_t other = leader; other <= problem->limit_count; other++) {
        count += other != t && !risk_is_neutral(&problem->terms[other].risk) &&
                 problem_leading_term(problem, other) == leader;
    }
    return count;
}

tailopt_status pilot_start(const solver_run *run, size_t t, size_t size, arena *memory,
                           term_pilot *pilot)
{
    const tailopt_problem *problem = run->problem;
    *pilot = (term_pilot){
        .term = &problem->terms[t],
        .goal = {&problem->terms[t].risk, problem->terms[t].max, tails_sharing(problem, t)},
        .hint = run->tail_directions[t],
        .may_control = pool_ratio(problem, size) > 0};
    TRY(aiming_explore(&pilot->term->risk, inputs_drivers(problem->inputs), size, pilot->hint,
                       memory, &pilot->exploring));
    if (!run->tail_proposals[t]) {
        return TAILOPT_OK;
    }
    const sample_proposal known[] = {*run->tail_proposals[t], pilot->exploring.proposal};
    return aiming_combine(2, known, (const double[]){1, 1}, memory, &pilot->exploring.proposal);
}

tailopt_status pilot_fit(const term_pilot *pilot, const pilot_points *points, const double *losses,
                         const double *emphasis, arena *memory, sketch *fit)
{
    const size_t drivers = points->drivers, room = points->count;
    double *u = malloc((room * (drivers + 2) + 1) * sizeof *u);
    if (!u) {
        return TAILOPT_NO_MEMORY;
    }
    double *kept = u + room * drivers, *stressed = kept + room;
    sketch_data data = {
        0, drivers, u, kept, stressed, pilot->hint, !risk_is_convex(pilot->goal.risk)};
    /* A shortfall that is stuck at its limit does not say how far it is from passing it. */
    const double stuck = risk_is_convex(pilot->goal.risk) ? NAN : pilot->term->max;
    for (size_t i = 0; i < room; i++) {
        if (!isnan(losses[i]) && losses[i] != stuck) {
            memcpy(u + data.count * drivers, points->u + i * drivers, drivers * sizeof *u);
            stressed[data.count] = emphasis ? emphasis[i] : 1;
            kept[data.count++] = losses[i];
        }
    }
    const tailopt_status status = sketch_fit(&data, pilot->may_control, memory, fit);
    free(u);
    return status;
}

tailopt_status pilot_learn(term_pilot *pilot, const random_inputs *inputs,
                           const pilot_points *points, const double *losses, arena *memory)
{
    tailopt_status status = pilot_fit(pilot, points, losses, NULL, memory, &pilot->fit);
    pilot->sketched = pilot->located = false;
    if (status != TAILOPT_OK || !(pilot->fit.unexplained < USELESS)) {
        return status;
    }
    status = aiming_plan(inputs, &pilot->goal, &pilot->fit, &pilot->exploring, memory, &pilot->aim);
    /* A sketch may overflow where the loss does not. */
    pilot->sketched = status == TAILOPT_OK && isfinite(pilot_variance(pilot));
    return status == TAILOPT_NO_MEMORY ? status : TAILOPT_OK;
}

tailopt_status pilot_rehearse(const solver_run *run, size_t t, const sample_design *design,
                              const loss_sample *losses, size_t most, arena *memory,
                              term_pilot *pilot)
{
    enum { USUAL_SIZE = 200 };
    const random_inputs *inputs = run->problem->inputs;
    const size_t drivers = inputs_drivers(inputs);
    const size_t count = pilot_take(drivers, smaller(losses->count, most));
    pilot_points points = {0, drivers, arena_doubles(memory, count * drivers)};
    double *kept = arena_doubles(memory, count);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        kept[i] = loss_weight(losses, i) > 0 ? losses->values[i] : NAN;
    }
    /* A method's own aim is for a sample like its own, and not for the report's. */
    const bool own = most == SIZE_MAX;
    TRY(pilot_add(&points, inputs, design, count));
    TRY(pilot_start(run, t, own ? USUAL_SIZE : run->options.validation_samples, memory, pilot));
    pilot->hint = design->aim ? design->aim->direction : pilot->hint;
    pilot->goal.limit = own ? INFINITY : pilot->goal.limit;
    return pilot_learn(pilot, inputs, &points, kept, memory);
}

/* A loss that levels off may be sketched all but exactly, and its far tail not at all. */
static bool is_trusted(const term_pilot *pilot)
{
    return pilot->sketched && pilot->fit.unexplained < EXACT_SKETCH && pilot->aim.aimed < SHARP_AIM;
}

/* Regions join an aim that has not reached the edge, or that they beat. */
static tailopt_status join_regions(term_pilot *pilot, const tail_points *tail, arena *memory)
{
    const sample_proposal *exploring = &pilot->exploring.proposal;
    const sample_proposal former = pilot_proposal(pilot);
    sample_proposal proposals[] = {{0}, former, *exploring}, joined;
    const double claims[] = {REGIONS_SHARE, 0.7 * (1 - REGIONS_SHARE), 0.3 * (1 - REGIONS_SHARE)};
    double flattery;
    TRY(regions_fit(tail, &former, memory, proposals, &flattery));
    TRY(aiming_combine(3, proposals, claims, memory, &joined));
    const bool exact = is_trusted(pilot) || pilot->modes.count > 0;
    const double worth = exact ? WORTH_REGIONS : 1;
    const double gain = tail_points_cost(tail, &former) / tail_points_cost(tail, &joined);
    const bool climbs = tail->shortfall > NEAR_EDGE && flattery < MOST_FLATTERY &&
                        !is_trusted(pilot) && !(pilot->modes.count > 0 && pilot->reached);
    if (climbs || (tail->shortfall <= NEAR_EDGE && gain > worth * flattery)) {
        pilot->located = true;
        pilot->aim.proposal = joined;
    }
    return TAILOPT_OK;
}

static tailopt_status join_modes(term_pilot *pilot, arena *memory)
{
    const double share = is_trusted(pilot) ? TRUSTED_MODES_SHARE : MODES_SHARE;
    const sample_proposal proposals[] = {pilot->modes, pilot_proposal(pilot)};
    pilot->located = true;
    return aiming_combine(2, proposals, (const double[]){share, 1 - share}, memory,
                          &pilot->aim.proposal);
}

sample_proposal pilot_proposal(const term_pilot *pilot)
{
    return pilot_pays(pilot, 1) ? pilot->aim.proposal : pilot->exploring.proposal;
}

tailopt_status pilot_locate(term_pilot *pilot, const random_inputs *inputs,
                            const staged_losses *sample, arena *memory)
{
    const tailopt_risk *risk = pilot->goal.risk;
    const loss_sample *losses = &sample->losses;
    pilot->reached = risk_is_convex(risk);
    if (pilot->reached) {
        return TAILOPT_OK;
    }
    const size_t count = sample->sizes[sample->stages - 1], first = losses->count - count;
    const loss_sample last = {count, losses->values + first,
                              losses->weights ? losses->weights + first : NULL,
                              losses->mass > 0 ? (double)count : 0};
    tail_edge found;
    TRY(chance_survey(risk, &last, &found));
    const double share = REACHED_SHARE / (double)pilot->goal.sharing;
    pilot->reached =
        is_trusted(pilot) || found.effective >= fmax(share * (double)count, REACHED_POINTS);
    TRY(pilot->modes.count > 0 ? join_modes(pilot, memory) : TAILOPT_OK);
    arena scratch = {0};
    tail_points tail;
    tailopt_status status = tail_points_gather(inputs, sample, risk, &scratch, &tail);
    if (status == TAILOPT_OK && tail.count > 0) {
        status = join_regions(pilot, &tail, memory);
    }
    arena_release(&scratch);
    return status;
}

double pilot_variance(const term_pilot *pilot)
{
    return pilot->may_control ? pilot->aim.controlled : pilot->aim.aimed;
}

bool pilot_pays(const term_pilot *pilot, double share_left)
{
    return pilot->located || (pilot->sketched && pilot_variance(pilot) < WORTH_AIMING * share_left *
                                                                             pilot->aim.explored);
}

double pilot_claim(const term_pilot *pilot)
{
    const problem_term *term = pilot->term;
    const double room =
        fmin(fabs(pilot->aim.value - term->min), fabs(pilot->aim.value - term->max));
    const double spreads = pilot->sketched && isfinite(room) ? room / pilot->aim.spread : 0;
    if (spreads > 0 && !risk_is_convex(&term->risk)) {
        return fmax(2 / (2 + spreads * spreads), LEAST_CLAIM);
    }
    return spreads > IDLE_SPREADS || pilot->fit.scale == 0 ? IDLE_CLAIM : 1;
}
