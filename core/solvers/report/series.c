#include "core/solvers/report/series.h"

#include <math.h>

#include "core/base/error.h"
#include "core/risk/chance.h"

/* A mode's claim is its chance to this power, and none below this share of the greatest. */
static const double CLAIM_POWER = 0.6, LEAST_CLAIM = 1e-3;
enum { BISECTIONS = 30 };

typedef struct {
    const term_pilot *whole;
    size_t count;
    term_pilot *modes; /* [count]: those that could be sketched */
} system_pilots;

/* losses[count], as the term has them where this mode is the worst. */
static tailopt_status evaluate_mode(solver_run *run, const problem_term *term, size_t k,
                                    const double *x, const sample_design *design, size_t count,
                                    double *losses)
{
    problem_term mode = *term;
    mode.model = term->system->modes[k];
    evaluation *sample;
    TRY(evaluation_create(&run->evaluator, &mode, x, design, GRADIENTS_NONE, &sample));
    const tailopt_status status = evaluation_extend(sample, count);
    const loss_sample found = evaluation_losses(sample);
    const double threshold = term->scales ? term_threshold(term) : 0;
    for (size_t i = 0; i < found.count; i++) {
        const double loss =
            threshold + (term->scales ? term->scales[k] : 1) * (found.values[i] - threshold);
        losses[i] = loss_weight(&found, i) > 0 ? loss : NAN;
    }
    evaluation_free(sample);
    return status;
}

/* Each mode's quantile is taken to be linear in the index, and the modes to be apart. */
static double joint_edge(const system_pilots *system)
{
    const double chance = 1 - system->whole->goal.risk->level, index = index_of_chance(chance);
    double low = -INFINITY, high = -INFINITY;
    for (size_t k = 0; k < system->count; k++) {
        const term_aim *aim = &system->modes[k].aim;
        low = fmax(low, aim->value);
        high = fmax(high, aim->value + 2 * aim->spread);
    }
    for (int step = 0; step < BISECTIONS; step++) {
        const double edge = low / 2 + high / 2;
        double total = 0;
        for (size_t k = 0; k < system->count; k++) {
            const term_aim *aim = &system->modes[k].aim;
            total += chance_of_index(index + (edge - aim->value) / aim->spread);
        }
        *(total > chance ? &low : &high) = edge;
    }
    return low;
}

static tailopt_status combine(const random_inputs *inputs, const system_pilots *system,
                              arena *memory, sample_proposal *mixture)
{
    const tailopt_risk *risk = system->whole->goal.risk;
    const bool is_quantile = risk->measure == TAILOPT_QUANTILE;
    const tailopt_risk passing = {TAILOPT_PROBABILITY,
                                  .threshold = is_quantile ? joint_edge(system) : risk->threshold};
    const aim_goal goal = {&passing, system->whole->goal.limit, 1};
    double claims[MAX_MODES], most = 0;
    sample_proposal proposals[MAX_MODES];
    for (size_t k = 0; k < system->count; k++) {
        term_pilot *mode = &system->modes[k];
        TRY(is_quantile
                ? aiming_plan(inputs, &goal, &mode->fit, &mode->exploring, memory, &mode->aim)
                : TAILOPT_OK);
        most = fmax(most, mode->aim.value);
    }
    size_t count = 0;
    for (size_t k = 0; k < system->count; k++) {
        proposals[count] = system->modes[k].aim.proposal;
        claims[count] = pow(system->modes[k].aim.value / most, CLAIM_POWER);
        count += claims[count] > LEAST_CLAIM;
    }
    return aiming_combine(count, proposals, claims, memory, mixture);
}

static tailopt_status sketch_modes(solver_run *run, const double *x, const sample_design *design,
                                   size_t count, arena *memory, system_pilots *system)
{
    const random_inputs *inputs = run->problem->inputs;
    const problem_term *term = system->whole->term;
    const size_t drivers = inputs_drivers(inputs);
    pilot_points points = {0, drivers, arena_doubles(memory, count * drivers)};
    double *losses = arena_doubles(memory, count);
    system->modes = arena_alloc(memory, term->system->mode_count, sizeof *system->modes);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(pilot_add(&points, inputs, design, count));
    for (size_t k = 0; k < term->system->mode_count; k++) {
        term_pilot *mode = &system->modes[system->count];
        *mode = (term_pilot){.term = term,
                             .goal = system->whole->goal,
                             .exploring = system->whole->exploring,
                             .may_control = true};
        if (!term->system->modes[k]->ignores_random) {
            TRY(evaluate_mode(run, term, k, x, design, count, losses));
            TRY(pilot_learn(mode, inputs, &points, losses, memory));
        }
        system->count += mode->sketched;
    }
    return TAILOPT_OK;
}

tailopt_status series_aim(solver_run *run, const double *x, const sample_design *design,
                          size_t size, arena *memory, term_pilot *pilot)
{
    evaluator *shared = &run->evaluator;
    const size_t count = pilot_take(inputs_drivers(run->problem->inputs), size);
    if (!term_is_series(pilot->term)) {
        return TAILOPT_OK;
    }
    const bool paid = !shared->validating && !problem_counts_runs(run->problem);
    if (paid && count * pilot->term->system->mode_count > evaluator_remaining(shared) / 8) {
        return TAILOPT_OK;
    }
    system_pilots system = {.whole = pilot};
    tailopt_status status = sketch_modes(run, x, design, count, memory, &system);
    if (status == TAILOPT_OK && system.count > 0) {
        status = combine(run->problem->inputs, &system, memory, &pilot->modes);
    }
    /* A mode may be infinite where another is worse, and its sketch may overflow. */
    return status == TAILOPT_NOT_FINITE ? TAILOPT_OK : status;
}

size_t series_mode_count(const tailopt_problem *problem)
{
    size_t count = 0;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const problem_term *term = &problem->terms[t];
        count += risk_is_convex(&term->risk) ? 0 : term->model->mode_count;
    }
    return count;
}
