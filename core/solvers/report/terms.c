#include "core/solvers/report/terms.h"

#include <math.h>

#include "core/base/error.h"
#include "core/solvers/report/chances.h"
#include "core/solvers/report/doubts.h"
#include "core/solvers/report/failures.h"
#include "core/solvers/report/forecast.h"
#include "core/solvers/report/guided.h"
#include "core/solvers/report/priced.h"

/* A local model goes through this many outcomes for an exact answer, however few were asked for. */
enum { AFFORDABLE_OUTCOMES = 2000000 };
enum { LEAST_GUIDED = 8 }; /* points */

typedef struct {
    final_report *report;
    solver_run *run;
    tailopt_estimate *estimates;
    bool exact; /* the sample under way holds every outcome */
    double
        first[MAX_TERMS]; /* each term's loss at one point of its group, unless any was dropped */
    double rest_spreads[MAX_TERMS]; /* of the limits that host priced terms, without those */
} assessment;

static bool takes_every_outcome(const tailopt_problem *problem, const tailopt_options *options)
{
    const size_t outcomes = inputs_outcomes(problem->inputs), size = options->validation_samples;
    const bool cheap = !problem_pays_for_points(problem);
    return size > 0 && outcomes > 0 &&
           (outcomes <= size || (cheap && outcomes <= AFFORDABLE_OUTCOMES));
}

size_t report_sample_size(const tailopt_problem *problem, const tailopt_options *options)
{
    return takes_every_outcome(problem, options) ? inputs_outcomes(problem->inputs)
                                                 : options->validation_samples;
}

/* As a difference of two measures, so that it has the control variate too. */
static tailopt_status find_spread(const replicated_sample *sample, bool exact, double *spread)
{
    const sample_shape shape = shape_of(&sample->losses);
    *spread = shape.spread * (exact || shape.count < 2 ? 1 : sqrt(shape.count / (shape.count - 1)));
    if (sample->pool.count > 0) {
        static const double WEIGHT = 100;
        double mean, sum;
        TRY(estimate_value(&(tailopt_risk){.measure = TAILOPT_EXPECTATION}, sample, &mean));
        TRY(estimate_value(&(tailopt_risk){TAILOPT_MEAN_STD, .weight = WEIGHT}, sample, &sum));
        *spread = fmax((sum - mean) / WEIGHT, shape.spread / 2);
    }
    return TAILOPT_OK;
}

static tailopt_status estimate_term(const problem_term *term, const term_sample *sample,
                                    const double met[2], tailopt_estimate *estimate,
                                    term_notes *notes)
{
    const tailopt_risk *risk = &term->risk;
    if (risk->measure == TAILOPT_PROBABILITY) {
        return estimate_chance(&sample->counted, -INFINITY, risk->threshold, false, estimate);
    }
    TRY((risk_is_convex(risk) ? estimate_risk : estimate_quantile)(risk, &sample->counted, estimate,
                                                                   &notes->thin));
    term_sample widened = *sample;
    if (met[0] < met[1]) {
        widened.low = fmin(sample->low, met[0]);
        widened.high = fmax(sample->high, met[1]);
    }
    return doubt_flatness(term, &widened, estimate, notes);
}

/* Behind a kink or a jump may lie a way to fail that no aim finds. So a rough simulator's limit is
 * not met by a sample too small to show that by itself, unless it is very far off. */
static const double IDLE_SPREADS = 5;

static tailopt_status assess(void *context, size_t t, const term_sample *sample)
{
    assessment *work = context;
    const problem_term *term = &work->run->problem->terms[t];
    final_report *report = work->report;
    tailopt_estimate *estimate = &work->estimates[t];
    term_notes *notes = &report->terms[t];
    if (!term_is_certain(term) && sample->drawn < report->sample_size) {
        report->sample_size = sample->drawn;
    }
    if (sample->counted.losses.count == 0) {
        return TAILOPT_OK;
    }
    const bool whole = sample->last.count > 0 && sample->dropped == 0;
    work->first[t] = whole && loss_weight(&sample->last, 0) > 0 ? sample->last.values[0] : NAN;
    TRY(find_spread(&sample->counted, work->exact, &notes->spread));
    if (work->exact) {
        TRY(risk_evaluate(&term->risk, &sample->counted.losses, 0, &estimate->value, NULL));
        *estimate = estimate_exact(estimate->value);
    } else {
        TRY(estimate_term(term, sample, work->run->mixed_losses[t], estimate, notes));
    }
    notes->unvouched = work->run->defeats_fits && t > 0 && term->model->external && !work->exact &&
                       !term_is_certain(term) && term->risk.measure == TAILOPT_QUANTILE &&
                       (1 - term->risk.level) * (double)sample->drawn < VOUCHING_FAILURES &&
                       estimate->interval[1] > term->max - IDLE_SPREADS * notes->spread;
    if (work->run->is_erratic && term->model->external) {
        *estimate = (tailopt_estimate){estimate->value, NAN, {-INFINITY, INFINITY}};
    }
    if (term->hosts && t > 0) {
        TRY(priced_rest_spread(work->run, t, sample, &work->rest_spreads[t]));
    }
    if (term->is_hidden) {
        return TAILOPT_OK;
    }
    /* Within an atom at its limit, a method's own quantile goes on falling. */
    const bool level = !risk_is_convex(&term->risk) && estimate->value == term->max &&
                       work->run->estimates[t].value < term->max;
    /* What is left of a spread that has been taken away is rounding, which no two samples share. */
    const bool vanished =
        t == 0 && risk_is_deviation(&term->risk) && estimate->value <= work->run->tolerance;
    if (!work->exact && !term->hosts && !level && !vanished) {
        doubt_disagreement(&work->run->estimates[t], estimate, notes);
    }
    TRY(doubt_failures(term, sample, estimate, notes));
    TRY(report_failures(report, work->run->problem, t, sample, work->exact, estimate));
    return t == 0 ? report_loss(report, term, &sample->counted, estimate->value, work->exact)
                  : TAILOPT_OK;
}

/* Aimed points reach outcomes far rarer than plain ones do, where a model may not hold. */
static tailopt_status sample_with_retreat(assessment *work, const term_group *group)
{
    const sample_taker taker = {assess, work};
    work->run->evaluator.may_retreat = true;
    const tailopt_problem *problem = work->run->problem;
    bool guided = false;
    for (size_t k = 0; work->run->guide && k < group->count; k++) {
        guided |= problem->terms[group->terms[k]].model->external;
    }
    guided &= problem_pays_for_points(problem) && pool_ratio(problem, group->size) > 0 &&
              group->size >= LEAST_GUIDED;
    const tailopt_status status =
        (guided ? guided_sample : stages_sample)(work->run, group, &taker);
    work->run->evaluator.may_retreat = false;
    if (!point_is_at_fault(&work->run->evaluator, status)) {
        return status;
    }
    evaluator_forget_error(&work->run->evaluator);
    for (size_t k = 0; k < group->count; k++) {
        work->report->terms[group->terms[k]] =
            (term_notes){.spread = NAN, .slope = NAN, .unaimed = true};
    }
    return stages_sample_unaimed(work->run, group, SAMPLE_PLAIN, &taker);
}

static tailopt_status assess_group(assessment *work, const term_group *group)
{
    const tailopt_problem *problem = work->run->problem;
    const bool whole = takes_every_outcome(problem, &work->run->options);
    const bool certain = term_is_certain(&problem->terms[group->terms[0]]);
    work->exact = whole || certain;
    if (!work->exact) {
        return sample_with_retreat(work, group);
    }
    return stages_sample_unaimed(work->run, group, certain ? SAMPLE_PLAIN : SAMPLE_WHOLE,
                                 &(sample_taker){assess, work});
}

/* A term that needs no sample is a group by itself, of one point. */
static term_group group_led_by(const tailopt_problem *problem, const size_t *leaders, size_t leader,
                               size_t size)
{
    const problem_term *first = &problem->terms[leader];
    term_group group = {
        .size = first->deterministic || (size > 0 && term_is_certain(first)) ? 1 : size};
    for (size_t t = leader; t <= problem->limit_count; t++) {
        if (leaders[t] == leader) {
            group.terms[group.count++] = t;
        }
    }
    return group;
}

static void finish_host(const assessment *work, size_t t)
{
    const solver_run *run = work->run;
    term_notes *notes = &work->report->terms[t];
    if (!takes_every_outcome(run->problem, &run->options)) {
        priced_estimate(run->problem, t, work->first, work->estimates);
        doubt_disagreement(&run->estimates[t], &work->estimates[t], notes);
    }
    if (t > 0) {
        const double priced = priced_spread(run->problem, t, work->estimates);
        notes->spread = fmin(notes->spread, hypot(work->rest_spreads[t], priced));
    }
}

tailopt_status report_terms(final_report *report, solver_run *run, tailopt_estimate *estimates)
{
    const tailopt_problem *problem = run->problem;
    const size_t size = report_sample_size(problem, &run->options);
    assessment work = {.report = report, .run = run, .estimates = estimates};
    size_t leaders[MAX_TERMS];
    report->sample_size = size;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        estimates[t] = estimate_exact(NAN);
        leaders[t] = term_is_certain(&problem->terms[t]) ? t : problem_leading_term(problem, t);
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const term_group group = group_led_by(problem, leaders, t, size);
        if (group.count > 0 && group.size > 0) {
            TRY(assess_group(&work, &group));
        }
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (problem->terms[t].hosts && !isnan(estimates[t].value)) {
            finish_host(&work, t);
        }
    }
    return TAILOPT_OK;
}

double report_expected_error(const solver_run *run, size_t t, const sample_design *design,
                             const loss_sample *losses)
{
    const tailopt_problem *problem = run->problem;
    const size_t size = run->options.validation_samples;
    if (term_is_certain(&problem->terms[t]) || takes_every_outcome(problem, &run->options)) {
        return 0;
    }
    return size > 0 ? forecast_error(run, t, size, design, losses) : INFINITY;
}
