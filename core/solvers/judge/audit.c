#include "core/solvers/judge/audit.h"

#include <math.h>

#include "core/base/error.h"
#include "core/evaluation/losses.h"
#include "core/solvers/judge/ellipsoid.h"

#define STREAM_AUDIT (STREAM_VALIDATION / 8)

enum { LEAST_RIVALS = 4, LEAST_OUTCOMES = 4, ALL_OUTCOMES = 12 };
/* A limit with more slack than this many units gets one run, and is otherwise left to the report.
 */
static const double IDLE_UNITS = 1;
/* So few runs may understate an error: by this factor, and a mean by this many standard errors. */
static const double SAMPLING_MARGIN = 1.25, MEAN_ERRORS = 3;
static const double UNSEEN_JUMPS = 4, MOST_TOLERANCE = 20;

/* A term's runs: its outcomes at the answer, and then each rival on `repeats` of them in turn. */
typedef struct {
    size_t outcomes, rivals, repeats;
    size_t first_rival, *picks;
    double *errors;   /* of the stand-in, at each run */
    double low, high; /* of the real losses */
} term_panel;

typedef struct {
    solver_run *run;
    const vicinity *near;
    arena memory;
    term_panel panels[MAX_TERMS];
    size_t rival_count;
    double *rivals;
} audit;

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

static size_t run_count(const term_panel *panel)
{
    return panel->outcomes + panel->rivals * panel->repeats;
}

/* The terms that bear on the answer share two rivals for each axis, and a dozen outcomes. */
static term_panel plan_panel(const tailopt_problem *problem, const vicinity *near, size_t t,
                             size_t repeats)
{
    const term_view *view = &near->views[t], *owner = &near->views[view->owner];
    const bool certain = term_is_certain(&problem->terms[t]);
    size_t bearing = 0;
    for (size_t other = 0; other < near->term_count; other++) {
        bearing += problem->terms[other].model->external && near->views[other].bearing != 0;
    }
    if (!problem->terms[t].model->external) {
        return (term_panel){0};
    }
    if (view->bearing == 0) {
        const bool idle = owner->slack > IDLE_UNITS * owner->unit;
        return (term_panel){.outcomes = certain || idle ? 1 : LEAST_OUTCOMES};
    }
    const size_t outcomes =
        larger(larger(repeats, LEAST_OUTCOMES), ALL_OUTCOMES / larger(bearing, 1));
    const size_t shared = certain ? 1 : larger(bearing, 1);
    const size_t rivals = larger((2 * near->axis_count + shared - 1) / shared, LEAST_RIVALS);
    return certain ? (term_panel){.outcomes = 1, .rivals = rivals, .repeats = 1}
                   : (term_panel){.outcomes = outcomes,
                                  .rivals = rivals,
                                  .repeats = larger(repeats, outcomes / rivals)};
}

uint64_t audit_price(const tailopt_problem *problem, const vicinity *near, size_t repeats)
{
    uint64_t price = 0;
    for (size_t t = 0; t < near->term_count; t++) {
        const term_panel panel = plan_panel(problem, near, t, repeats);
        const tailopt_model *model = problem->terms[t].model;
        for (size_t k = 0; k < model->simulator_count; k++) {
            price += model->simulators[k]->uncounted ? 0 : run_count(&panel);
        }
    }
    return price;
}

/* Of an error that is linear, and seen along random directions. */
double audit_spread(const vicinity *near)
{
    return SAMPLING_MARGIN * sqrt((double)near->axis_count);
}

/* A rival moves the risk to other outcomes, where the error is another. And scatter may come of
 * jumps, which are too rare between a rival and the answer for a few pairs to meet one. */
static double scatter_share(const term_view *view, const term_panel *panel)
{
    const double pairs = (double)(panel->rivals * panel->repeats);
    return panel->outcomes > 1 && pairs > 0
               ? fmax(view->turnover / 2, fmin(UNSEEN_JUMPS / pairs, 0.5))
               : 0;
}

double audit_scatter_share(const tailopt_problem *problem, const vicinity *near, size_t t,
                           size_t repeats)
{
    const term_panel panel = plan_panel(problem, near, t, repeats);
    return scatter_share(&near->views[t], &panel);
}

/* ---- The runs ---- */

static size_t outcome_of(const term_panel *panel, size_t run)
{
    return (run < panel->outcomes ? run : run - panel->outcomes) % larger(panel->outcomes, 1);
}

static const double *x_of(const audit *trial, const term_panel *panel, size_t run)
{
    if (run < panel->outcomes) {
        return trial->near->x;
    }
    const size_t rival = panel->first_rival + (run - panel->outcomes) / panel->repeats;
    return trial->rivals + rival % trial->rival_count * trial->near->n;
}

static const double *xi_of(const audit *trial, size_t t, size_t run)
{
    const term_panel *panel = &trial->panels[t];
    return trial->near->views[t].xi +
           panel->picks[outcome_of(panel, run)] * inputs_size(trial->run->problem->inputs);
}

static tailopt_status convene(audit *trial, const audited_claim *made)
{
    const vicinity *near = trial->near;
    sample_design design = {.seed = trial->run->options.seed,
                            .stream = STREAM_AUDIT + 2 * made->hearing};
    double offsets[MAX_TERMS];
    if (!sample_cube(&design, near->term_count, 1, offsets)) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t t = 0, taken = 0; t < near->term_count; t++) {
        term_panel *panel = &trial->panels[t];
        *panel = plan_panel(trial->run->problem, near, t, made->repeats);
        panel->first_rival = taken;
        taken += panel->rivals;
        panel->picks = arena_alloc(&trial->memory, panel->outcomes, sizeof *panel->picks);
        panel->errors = arena_doubles(&trial->memory, run_count(panel));
        if (trial->memory.failed) {
            return TAILOPT_NO_MEMORY;
        }
        const term_view *view = &near->views[t];
        pick_by_weight(view->losses.count, view->slopes, panel->outcomes, offsets[t], panel->picks);
    }
    trial->rival_count = larger(2 * near->axis_count, LEAST_RIVALS);
    trial->rivals = arena_doubles(&trial->memory, trial->rival_count * near->n);
    design.stream++;
    return trial->rivals ? ellipsoid_draw(near, &design, trial->rival_count, trial->rivals)
                         : TAILOPT_NO_MEMORY;
}

/* All at once, so that every worker has some. */
static tailopt_status order_runs(audit *trial, simulator *source)
{
    const tailopt_problem *problem = trial->run->problem;
    size_t room = 0, count = 0;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        room += model_uses(problem->terms[t].model, source) ? run_count(&trial->panels[t]) : 0;
    }
    double *inputs = arena_doubles(&trial->memory, room * source->input_size);
    void *scratch = arena_alloc(&trial->memory, source->scratch_bytes, 1);
    if (trial->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const term_panel *panel = &trial->panels[t];
        for (size_t run = 0; run < run_count(panel) && model_uses(problem->terms[t].model, source);
             run++) {
            TRY(simulator_inputs(source, x_of(trial, panel, run), xi_of(trial, t, run), scratch,
                                 inputs + count++ * source->input_size,
                                 trial->run->evaluator.error));
        }
    }
    return count > 0 ? evaluator_try_runs(&trial->run->evaluator, source, count, inputs)
                     : TAILOPT_OK;
}

static tailopt_status find_errors(audit *trial, size_t t)
{
    term_panel *panel = &trial->panels[t];
    evaluator *real = &trial->run->evaluator, *model = trial->near->model;
    panel->low = INFINITY;
    panel->high = -INFINITY;
    for (size_t run = 0; run < run_count(panel); run++) {
        const double *x = x_of(trial, panel, run), *xi = xi_of(trial, t, run);
        double truth, guess;
        TRY(losses_at(real, &real->problem->terms[t], x, 1, xi, &truth));
        TRY(losses_at(model, &model->problem->terms[t], x, 1, xi, &guess));
        panel->errors[run] = truth - guess;
        panel->low = fmin(panel->low, truth);
        panel->high = fmax(panel->high, truth);
        if (!isfinite(panel->errors[run])) {
            return TAILOPT_NOT_FINITE;
        }
    }
    return TAILOPT_OK;
}

/* ---- The ruling ---- */

/* What the stand-in misses of a term's risk. */
typedef struct {
    double shift, doubt; /* at the answer: its estimate, and how much more it may be */
    double change;       /* the root mean square, over the rivals, of its change */
} term_error;

static double signed_error(const term_view *view, const term_panel *panel, size_t run)
{
    return copysign(view->mass, view->slopes[panel->picks[outcome_of(panel, run)]]) *
           panel->errors[run];
}

static term_error weigh_errors(const term_view *view, const term_panel *panel)
{
    const double outcomes = (double)panel->outcomes;
    double shift = 0, scatter = 0, change = 0;
    for (size_t run = 0; run < panel->outcomes; run++) {
        shift += signed_error(view, panel, run) / outcomes;
    }
    for (size_t run = 0; run < panel->outcomes && outcomes > 1; run++) {
        scatter = hypot(scatter, (signed_error(view, panel, run) - shift) / sqrt(outcomes - 1));
    }
    for (size_t rival = 0, run = panel->outcomes; rival < panel->rivals; rival++) {
        double sum = 0;
        for (size_t k = 0; k < panel->repeats; k++, run++) {
            sum +=
                signed_error(view, panel, run) - signed_error(view, panel, outcome_of(panel, run));
        }
        change = hypot(change, sum / (double)panel->repeats / sqrt((double)panel->rivals));
    }
    return (term_error){shift, outcomes > 0 ? MEAN_ERRORS * scatter / sqrt(outcomes) : 0,
                        hypot(change, scatter_share(view, panel) * scatter)};
}

/* A wild fit has a wild spread, and so a tolerance that anything would meet. That of a sound one is
 * far below what the real losses of the hearing differ by, where the fit bears on the answer. */
static bool is_in_proportion(const audit *trial, double tolerance)
{
    double seen = 0;
    bool bears = false;
    for (size_t t = 0; t < trial->near->term_count; t++) {
        const term_view *view = &trial->near->views[t];
        const term_panel *panel = &trial->panels[t];
        bears |= panel->rivals > 0;
        seen += fabs(view->bearing) *
                (panel->rivals > 0 ? view->mass * (panel->high - panel->low) : view->unit);
    }
    return !bears || tolerance <= MOST_TOLERANCE * seen;
}

/* Slack that a binding limit truly has costs its multiplier. */
static void rule(const audit *trial, const audited_claim *made, audit_ruling *given)
{
    const vicinity *near = trial->near;
    double change = 0, shifts[MAX_TERMS] = {0}, doubts[MAX_TERMS] = {0};
    for (size_t t = 0; t < near->term_count; t++) {
        const term_view *view = &near->views[t];
        const term_error error = weigh_errors(view, &trial->panels[t]);
        change = hypot(change, audit_spread(near) * view->bearing * error.change);
        shifts[view->owner] += view->rate * error.shift;
        doubts[view->owner] += fabs(view->rate) * error.doubt;
    }
    given->upheld = change <= near->rise;
    given->gap = made->gap + change;
    for (size_t t = 1; t < near->term_count; t++) {
        const problem_term *term = &trial->run->problem->terms[t];
        const term_view *view = &near->views[t];
        const double value = view->value + shifts[t];
        const double slack = fmin(term->max - value, value - term->min);
        if (view->owner == t) {
            given->upheld &= slack - doubts[t] >= -view->allowance;
            given->gap += fabs(view->bearing) * fmax(slack - view->slack + doubts[t], 0);
        }
    }
    given->upheld &= given->gap <= made->tolerance &&
                     (!made->is_default || is_in_proportion(trial, made->tolerance));
}

static tailopt_status gather_evidence(audit *trial, const audited_claim *made)
{
    const tailopt_problem *problem = trial->run->problem;
    TRY(convene(trial, made));
    for (size_t k = 0; k < problem->simulator_count; k++) {
        TRY(order_runs(trial, problem->simulators[k]));
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        TRY(find_errors(trial, t));
    }
    return TAILOPT_OK;
}

tailopt_status audit_hear(solver_run *run, const audited_claim *made, audit_ruling *given)
{
    audit trial = {.run = run, .near = made->near};
    run->evaluator.strict = true;
    const tailopt_status status = gather_evidence(&trial, made);
    run->evaluator.strict = false;
    *given = (audit_ruling){.failed = point_is_at_fault(&run->evaluator, status), .gap = NAN};
    if (status == TAILOPT_OK) {
        rule(&trial, made, given);
    } else if (given->failed) {
        evaluator_forget_error(&run->evaluator);
    }
    arena_release(&trial.memory);
    return given->failed ? TAILOPT_OK : status;
}
