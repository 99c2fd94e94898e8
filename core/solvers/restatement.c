#include "core/solvers/restatement.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/report/estimate.h"

#define STREAM_BALANCE (STREAM_VALIDATION / 4)

enum { COSTLY_POINTS = 6, LOCAL_POINTS = 32 };
/* Modes whose spreads are within this factor stay as they are. */
static const double ALIKE = 5;

/* ---- Events ---- */

static bool is_lone_event(const tailopt_model *model)
{
    return model->event_count == 1 && !model->rest && !model->events->factor;
}

/* Slopes do see a comparison that x has no part in. */
static bool calls_for_events(const problem_term *term, const tailopt_options *options)
{
    const tailopt_model *model = term->model;
    return model->event_count > 0 && !term->deterministic && risk_is_neutral(&term->risk) &&
           (model->jumps != JUMPS_NONE || is_lone_event(model) ||
            options->task == TAILOPT_EVALUATE);
}

static size_t append(tailopt_problem *problem, problem_term term)
{
    term.min = -INFINITY;
    term.max = INFINITY;
    problem->terms[++problem->limit_count] = term;
    return problem->limit_count;
}

/* An event that lowers the loss is priced as the loss of its not happening. */
static void append_event(tailopt_problem *problem, size_t host, const priced_event *event)
{
    const char *name = problem->terms[host].name;
    const double price = problem->terms[host].sign * event->price;
    const problem_term factor = {
        .name = name, .model = event->factor, .sign = 1, .deterministic = true, .is_hidden = true};
    const term_pricing pricing = {fabs(price), fmin(price, 0), host,
                                  event->factor ? append(problem, factor) : 0};
    const tailopt_risk risk = {TAILOPT_PROBABILITY, .threshold = price > 0 ? 0 : -DBL_TRUE_MIN};
    append(problem, (problem_term){.name = name,
                                   .model = event->margin,
                                   .risk = risk,
                                   .sign = copysign(1, price),
                                   .is_event = true,
                                   .is_hidden = true,
                                   .pricing = pricing});
}

static void restate_events(tailopt_problem *problem, size_t t)
{
    problem_term *term = &problem->terms[t];
    const tailopt_model *model = term->model;
    if (t > 0 && is_lone_event(model) && term_limit_chance(term, model->events->price, 0)) {
        term->model = model->events->margin;
        return;
    }
    size_t needed = model->event_count;
    for (size_t k = 0; k < model->event_count; k++) {
        needed += model->events[k].factor != NULL;
    }
    term->hosts = problem->limit_count + needed <= MAX_LIMITS;
    for (size_t k = 0; term->hosts && k < model->event_count; k++) {
        append_event(problem, t, &model->events[k]);
    }
}

void restatement_outline(const tailopt_problem *stated, const tailopt_options *options,
                         tailopt_problem *problem)
{
    *problem = *stated;
    const bool by_auto = options->task == TAILOPT_OPTIMIZE && !method_is_published(options->method);
    for (size_t t = 0; t <= stated->limit_count; t++) {
        problem_term *term = &problem->terms[t];
        if (term->risk.measure == TAILOPT_QUANTILE && term_is_certain(term)) {
            term->risk = (tailopt_risk){.measure = TAILOPT_EXPECTATION};
            term->is_event = false;
        } else if ((by_auto || options->task == TAILOPT_EVALUATE) && term->model &&
                   calls_for_events(term, options)) {
            restate_events(problem, t);
        }
    }
}

/* ---- Modes ---- */

static tailopt_status balance_term(problem_term *term, term_balance *balance)
{
    term->system = term->model->mode_count > 0 ? term->model : NULL;
    if (!term->is_event || !term->system || risk_is_convex(&term->risk)) {
        return TAILOPT_OK;
    }
    const double threshold = term->sign * term_threshold(term);
    for (size_t k = 0; k < MAX_MODES; k++) {
        balance->scales[k] = 1;
    }
    TRY(model_balanced(term->model, fabs(threshold) < DBL_MIN ? 0 : threshold, balance->scales,
                       &balance->balanced));
    balance->system = term->model;
    return TAILOPT_OK;
}

static bool is_scaled(const term_balance *balance)
{
    bool scaled = false;
    for (size_t k = 0; k < balance->system->mode_count; k++) {
        scaled |= balance->scales[k] != 1;
    }
    return scaled;
}

/* The report shows the objective's own values, so there it is not balanced. */
void restatement_use_whole_formulas(restatement *made, bool whole)
{
    for (size_t t = 0; t <= made->problem.limit_count; t++) {
        problem_term *term = &made->problem.terms[t];
        const term_balance *balance = &made->balances[t];
        if (term->hosts) {
            tailopt_model *model = made->stated->terms[t].model;
            term->model = whole ? model : model->rest ? model->rest : made->zero;
        } else if (balance->system) {
            term->scales = is_scaled(balance) && !(whole && t == 0) ? balance->scales : NULL;
            term->model = term->scales ? balance->balanced : balance->system;
        }
    }
}

/* 0 if the mode fails there, or the budget has no room. */
static tailopt_status spread_of_mode(solver_run *run, problem_term term, double *spread)
{
    const sample_design design = {
        .kind = SAMPLE_SOBOL, .seed = run->options.seed, .stream = STREAM_BALANCE};
    evaluation *sample;
    TRY(evaluation_create(&run->evaluator, &term, run->x, &design, GRADIENTS_NONE, &sample));
    const tailopt_status status =
        evaluation_extend(sample, term.model->external ? COSTLY_POINTS : LOCAL_POINTS);
    const loss_sample losses = evaluation_losses(sample);
    *spread = status == TAILOPT_OK ? shape_of(&losses).spread : 0;
    evaluation_free(sample);
    const bool harmless = run->evaluator.exhausted || point_is_at_fault(&run->evaluator, status);
    run->evaluator.exhausted = false;
    return harmless ? TAILOPT_OK : status;
}

/* The first mode that has a spread sets the unit. */
static tailopt_status weigh_modes(solver_run *run, problem_term term, term_balance *balance)
{
    double spreads[MAX_MODES], unit = 0, least = INFINITY, most = 0;
    for (size_t k = 0; k < balance->system->mode_count; k++) {
        term.model = balance->system->modes[k];
        TRY(spread_of_mode(run, term, &spreads[k]));
        if (isnormal(spreads[k])) {
            unit = unit > 0 ? unit : spreads[k];
            least = fmin(least, spreads[k]);
            most = fmax(most, spreads[k]);
        }
    }
    for (size_t k = 0; most > ALIKE * least && k < balance->system->mode_count; k++) {
        balance->scales[k] = isnormal(unit / spreads[k]) ? unit / spreads[k] : 1;
    }
    return TAILOPT_OK;
}

/* A mode such as the 0 of max(g, 0) can never fail, and only hides how far the others are from it.
 */
static tailopt_status leave_out_if_idle(solver_run *run, problem_term term, size_t k, double *scale)
{
    term.model = term.system->modes[k];
    term.deterministic = true;
    if (!term.model->ignores_random || !term.model->affine || term.model->external) {
        return TAILOPT_OK;
    }
    evaluation *sample;
    TRY(evaluation_create(&run->evaluator, &term, run->x, &(sample_design){0}, GRADIENTS_ALL,
                          &sample));
    double *gradient = malloc(run->problem->n * sizeof *gradient);
    tailopt_status status = gradient ? evaluation_extend(sample, 1) : TAILOPT_NO_MEMORY;
    status =
        status == TAILOPT_OK ? evaluation_rows(sample, 1, (const size_t[]){0}, gradient) : status;
    if (status == TAILOPT_OK && sum_of_sizes(run->problem->n, gradient, 1) == 0 &&
        evaluation_losses(sample).values[0] <= term_threshold(&term)) {
        *scale = 0;
    }
    free(gradient);
    evaluation_free(sample);
    return status == TAILOPT_NOT_FINITE ? TAILOPT_OK : status;
}

static tailopt_status settle_scales(solver_run *run, const problem_term *term,
                                    term_balance *balance)
{
    TRY(weigh_modes(run, *term, balance));
    for (size_t k = 0;
         term_is_series(term) && !term_is_certain(term) && k < term->system->mode_count; k++) {
        TRY(leave_out_if_idle(run, *term, k, &balance->scales[k]));
    }
    return TAILOPT_OK;
}

tailopt_status restatement_weigh(restatement *made, solver_run *run)
{
    for (size_t t = 0; !made->is_weighed && t <= made->problem.limit_count; t++) {
        if (made->balances[t].system) {
            TRY(settle_scales(run, &made->problem.terms[t], &made->balances[t]));
        }
    }
    made->is_weighed = true;
    restatement_use_whole_formulas(made, false);
    return TAILOPT_OK;
}

/* ---- The whole ---- */

tailopt_status restatement_make(const tailopt_problem *stated, const tailopt_options *options,
                                restatement *made)
{
    tailopt_problem *problem = &made->problem;
    made->stated = stated;
    restatement_outline(stated, options, problem);
    if (problem->limit_count > stated->limit_count) {
        TRY(tailopt_model_expression(stated->n, inputs_size(stated->inputs), "0", NULL, 0,
                                     &made->zero, NULL));
    }
    restatement_use_whole_formulas(made, false);
    for (size_t t = 0; options->task != TAILOPT_CHECK_GRADIENT && t <= problem->limit_count; t++) {
        TRY(balance_term(&problem->terms[t], &made->balances[t]));
    }
    return TAILOPT_OK;
}

void restatement_free(restatement *made)
{
    tailopt_model_free(made->zero);
    for (size_t t = 0; t < MAX_TERMS; t++) {
        tailopt_model_free(made->balances[t].balanced);
    }
}

bool restatement_withdraw(restatement *made)
{
    bool had_events = false;
    for (size_t t = 0; t <= made->stated->limit_count; t++) {
        const problem_term *stated = &made->stated->terms[t];
        if (stated->model->event_count > 0 && risk_is_neutral(&stated->risk)) {
            had_events = true;
            made->problem.terms[t] = *stated;
            made->balances[t].system = NULL;
        }
    }
    made->problem.limit_count = made->stated->limit_count;
    made->is_withdrawn = true;
    return had_events;
}

static tailopt_status open_model(tailopt_model *model, evaluator *shared)
{
    return model && model->kind->open ? model->kind->open(model, &shared->host, shared->error)
                                      : TAILOPT_OK;
}

tailopt_status restatement_open(restatement *made, evaluator *shared)
{
    for (size_t t = 0; t <= made->problem.limit_count; t++) {
        const term_balance *balance = &made->balances[t];
        tailopt_model *own = made->problem.terms[t].model;
        tailopt_model *stated = t <= made->stated->limit_count ? made->stated->terms[t].model : own;
        TRY(open_model(stated, shared));
        TRY(open_model(own != stated ? own : NULL, shared));
        for (size_t k = 0; balance->system && k < balance->system->mode_count; k++) {
            TRY(open_model(balance->system->modes[k], shared));
        }
        TRY(open_model(balance->balanced, shared));
    }
    return TAILOPT_OK;
}

void restatement_transfer(restatement *made, archive *store)
{
    if (!archive_has(store, 2)) {
        return;
    }
    archive_flag(store, &made->is_withdrawn);
    if (made->is_withdrawn) {
        restatement_withdraw(made);
    }
    archive_flag(store, &made->is_weighed);
    for (size_t t = 0; t <= made->problem.limit_count; t++) {
        term_balance *balance = &made->balances[t];
        archive_doubles(store, balance->scales, balance->system ? balance->system->mode_count : 0);
    }
    restatement_use_whole_formulas(made, false);
}
