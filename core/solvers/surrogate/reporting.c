/* The fit in the final report: as its guide, and on trial. */
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/report/guided.h"
#include "core/solvers/report/report.h"
#include "core/solvers/surrogate/optimum.h"
#include "core/solvers/surrogate/plan.h"
#include "core/solvers/surrogate/progress.h"

/* A study ends once its errors are below this many units, and is of no use above the second. */
static const double STUDIED_ERROR = 0.01, GUIDING_ERROR = 0.3;
/* The most of the validation sample that a study's first round may take, and all of them. */
static const double FIRST_SHARE = 0.35, STUDY_SHARE = 0.45;
enum { LEAST_STUDIED = 24, MOST_STUDIED = 160, LEAST_RETRIAL = 32 /* runs */ };

static tailopt_status report_with(solver_run *run, const surrogate_state *state, bool guided,
                                  final_report *report)
{
    surrogate_fit *fit = NULL;
    tailopt_status status = guided ? fit_make(run, state, &fit) : TAILOPT_OK;
    report_guide guide = {.stand_in = fit ? &fit->run : NULL};
    run->guide = guided ? &guide : NULL;
    run->known_runs = state->runs;
    status = status == TAILOPT_OK ? report_make(report, run) : status;
    for (size_t t = 0; t <= run->problem->limit_count; t++) {
        report->terms[t].surprised = guide.surprised[t];
        report->terms[t].misfitted = guide.errors[t] > state->bearable[t];
    }
    run->guide = NULL;
    run->known_runs = 0;
    fit_free(fit);
    return status;
}

/* ---- After an optimisation ---- */

static bool contradicts_fit(const final_report *report, const tailopt_problem *problem)
{
    bool contradicts = report->terms[0].disputed || report_breaks_limit(report, problem, false);
    for (size_t t = 0; t <= problem->limit_count; t++) {
        contradicts |= report->terms[t].misfitted;
    }
    for (size_t i = 0; i < problem->constraint_count; i++) {
        const tailopt_verdict verdict = report->constraints[i].verdict;
        if (problem->constraints[i].kind == CONSTRAINT_LIMIT && verdict != TAILOPT_MET) {
            const term_notes *notes = &report->terms[1 + problem->constraints[i].index];
            contradicts |= notes->disputed || notes->surprised;
        }
    }
    return contradicts;
}

/* The report's runs become the optimisation's, if the budget has room for them and for more. */
static bool withdraw_claim(solver_run *run, surrogate_state *state, uint64_t runs)
{
    evaluator *shared = &run->evaluator;
    const bool goes_on =
        !shared->out_of_time && runs + LEAST_RETRIAL <= evaluator_remaining(shared);
    run->gap = NAN;
    run->stop = goes_on ? TAILOPT_RUNNING : TAILOPT_MAX_EVALUATIONS;
    if (goes_on) {
        shared->spent.validation -= runs;
        shared->spent.values += runs;
        state->retrials++;
        state->checked_runs = 0;
        state->least_shortfall = state->checked_shortfall = INFINITY;
    }
    return goes_on;
}

tailopt_status surrogate_report(solver_run *run, surrogate_state *state, final_report *report)
{
    size_t counts[MAX_SIMULATORS] = {0};
    const uint64_t known = state->runs, validated = run->evaluator.spent.validation;
    for (size_t k = 0; k < state->subject_count; k++) {
        counts[k] = state->subjects[k].log.count;
    }
    run->evaluator.witness = surrogate_witness(state);
    const tailopt_status status = report_with(run, state, state->is_guide, report);
    run->evaluator.witness = (run_witness){0};
    if (status == TAILOPT_OK && run->stop == TAILOPT_CONVERGED &&
        contradicts_fit(report, run->problem) &&
        withdraw_claim(run, state, run->evaluator.spent.validation - validated)) {
        return TAILOPT_OK;
    }
    /* So the report that is made again asks for the same runs. */
    state->runs = known;
    for (size_t k = 0; k < state->subject_count; k++) {
        state->subjects[k].log.count = counts[k];
    }
    return status;
}

/* ---- For the task evaluate ---- */

static size_t random_width(const tailopt_problem *problem)
{
    const size_t width = surrogate_width(problem), drivers = inputs_drivers(problem->inputs);
    return width < drivers ? width : drivers;
}

static size_t first_round(const solver_run *run)
{
    return (size_t)fmin((double)(2 * random_width(run->problem) + 3),
                        FIRST_SHARE * (double)run->options.validation_samples);
}

bool surrogate_may_study(const solver_run *run)
{
    const tailopt_problem *problem = run->problem;
    const size_t size = run->options.validation_samples,
                 outcomes = inputs_outcomes(problem->inputs);
    const bool allowed =
        run->options.method == TAILOPT_SURROGATE ||
        (run->options.method == TAILOPT_AUTO && random_width(problem) <= USUAL_WIDTH / 2);
    return allowed && run->options.task == TAILOPT_EVALUATE && problem_pays_for_points(problem) &&
           surrogate_check(problem, NULL) == TAILOPT_OK && (outcomes == 0 || outcomes > size) &&
           size >= LEAST_STUDIED && first_round(run) >= random_width(problem) + 2;
}

typedef struct {
    surrogate_fit *fit;
    vicinity near;
    term_doubt doubts[MAX_TERMS];
    target_set targets;
    sample_proposal proposals[MAX_TERMS];
} study_round;

/* Every other round looks at the limits themselves, whose chances are reported too. */
static tailopt_status survey_design(const surrogate_state *state, study_round *work)
{
    solver_run *stand_in = &work->fit->run;
    tailopt_problem *problem = &work->fit->problem;
    arena *memory = &work->targets.memory;
    sample_design designs[MAX_TERMS] = {0};
    double values[MAX_TERMS];
    for (size_t t = 0; t <= problem->limit_count; t++) {
        problem_term *term = &problem->terms[t];
        values[t] = NAN;
        if (term_is_certain(term)) {
            continue;
        }
        const bool has_chance = isfinite(term->max) && !risk_is_deviation(&term->risk);
        if (state->rounds % 2 == 0 && has_chance && !risk_is_neutral(&term->risk)) {
            term->risk = (tailopt_risk){TAILOPT_PROBABILITY, .threshold = term->max};
        }
        term_pilot pilot;
        TRY(stages_rehearse(stand_in, t, memory, &pilot, &(loss_sample){0}));
        const sample_proposal own = pilot_proposal(&pilot);
        TRY(aiming_combine(1, &own, (const double[]){1}, memory, &work->proposals[t]));
        designs[t] = view_design(stand_in, state->rounds, &work->proposals[t]);
    }
    const double *zeros =
        arena_doubles(memory, problem->n + problem->constraint_count + MAX_LIMITS);
    work->near = (vicinity){&stand_in->evaluator, stand_in->x, zeros, .multipliers = zeros};
    return zeros ? vicinity_survey(&work->near, designs, values) : TAILOPT_NO_MEMORY;
}

/* *error is the worst of the terms', in their units; infinite if the fit is poor. */
static tailopt_status plan_study(solver_run *run, surrogate_state *state, size_t room,
                                 study_round *work, double *error)
{
    TRY(fit_make(run, state, &work->fit));
    fit_keep_settings(work->fit, state);
    TRY(survey_design(state, work));
    TRY(doubt_measure(work->fit, &work->near, run->problem, work->doubts));
    *error = 0;
    for (size_t t = 0; t < work->near.term_count; t++) {
        term_doubt *doubt = &work->doubts[t];
        doubt->worth = isnormal(work->near.views[t].unit) ? 1 / work->near.views[t].unit : 0;
        const double own = doubt->worth * hypot(doubt->error, doubt->noise / 4);
        *error = fmax(*error, own > GUIDING_ERROR && progress_is_misfit(doubt) ? INFINITY : own);
    }
    const size_t size = plan_size(run, state), runs = size < room ? size : room;
    TRY(targets_draw(run, state, work->fit, &work->near, work->doubts, runs, &work->targets));
    plan_by_targets(&work->targets, runs, state);
    return TAILOPT_OK;
}

static tailopt_status take_study_round(solver_run *run, surrogate_state *state, size_t most,
                                       double *error)
{
    TRY(plan_carry_out(run, state));
    state->rounds++;
    const size_t made = state->subjects[0].log.count;
    study_round work = {0};
    *error = INFINITY;
    const tailopt_status status =
        fit_is_possible(state) ? plan_study(run, state, made < most ? most - made : 0, &work, error)
                               : TAILOPT_OK;
    arena_release(&work.near.memory);
    arena_release(&work.targets.memory);
    fit_free(work.fit);
    *error = status == TAILOPT_OK ? *error : INFINITY;
    return status == TAILOPT_NOT_FINITE ? TAILOPT_OK : status;
}

/* A first round is too small to condemn a fit. */
static tailopt_status study(solver_run *run, surrogate_state *state)
{
    const size_t most =
        (size_t)fmin(STUDY_SHARE * (double)run->options.validation_samples, MOST_STUDIED);
    double error = 0, last = INFINITY;
    TRY(plan_spread(run, state, first_round(run)));
    while (!plan_is_empty(state) && fmax(error, last) > STUDIED_ERROR &&
           (isfinite(error) || state->rounds < 3)) {
        last = state->rounds > 0 ? error : INFINITY;
        TRY(take_study_round(run, state, most, &error));
    }
    state->is_guide = error < GUIDING_ERROR;
    return TAILOPT_OK;
}

tailopt_status surrogate_study(solver_run *run, final_report *report)
{
    surrogate_state *state = surrogate_create(run);
    if (!state) {
        return TAILOPT_NO_MEMORY;
    }
    evaluator *shared = &run->evaluator;
    shared->witness = surrogate_witness(state);
    shared->validating = true;
    shared->exhausted = false;
    tailopt_status status = study(run, state);
    shared->witness = (run_witness){0};
    shared->validating = false;
    if (status == TAILOPT_OK || shared->exhausted) {
        const uint64_t size = run->options.validation_samples;
        const uint64_t spent = (state->runs - state->taken_in) / state->subject_count;
        evaluator_forget_error(shared);
        run->options.validation_samples -= spent < size ? spent : 0;
        status = report_with(run, state, state->is_guide, report);
        report->sample_size += report->sample_size > 0 ? size - run->options.validation_samples : 0;
        run->options.validation_samples = size;
    }
    surrogate_destroy(state);
    return status;
}
