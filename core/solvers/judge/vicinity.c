#include "core/solvers/judge/vicinity.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/judge/standing.h"
#include "core/solvers/pricing.h"

/* A convex measure's kinks are rounded over this share of the loss's spread. */
static const double SMOOTHING_SHARE = 0.03;

/* ---- One term ---- */

/* A rounded risk, up to a constant, and its slopes[count] on other losses at the view's points.
 * `changes` is overwritten. */
static tailopt_status find_slopes(const term_view *view, const tailopt_risk *risk,
                                  const loss_sample *losses, double *changes, double *value,
                                  double *slopes)
{
    if (risk_is_convex(risk)) {
        return risk_evaluate(risk, losses, view->smoothing, value, slopes);
    }
    for (size_t i = 0; i < losses->count; i++) {
        changes[i] = losses->values[i] - view->losses.values[i];
    }
    TRY(risk_evaluate(&view->likeness, &(loss_sample){losses->count, changes, view->nearness, 0}, 0,
                      value, slopes));
    *value *= view->mass;
    cblas_dscal(losses->count, view->mass, slopes, 1);
    return TAILOPT_OK;
}

static tailopt_status settle_chance(const problem_term *term, arena *memory, term_view *view)
{
    view->nearness = arena_doubles(memory, view->losses.count);
    if (!view->nearness) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(chance_survey(&term->risk, &view->losses, &view->edge));
    const bool quantile = term->risk.measure == TAILOPT_QUANTILE;
    if (quantile && isfinite(term->max)) {
        TRY(chance_leave_atom(&view->losses, term->max, &view->edge, &(bool){false}));
    }
    view->likeness = chance_likeness(&view->losses, &view->edge, term->max, view->nearness);
    const double density = density_of_index(view->edge.index);
    view->unit = quantile ? chance_spread(view->unit, view->edge.slope) : density;
    view->mass = quantile ? 1 : isnormal(view->edge.slope) ? density / view->edge.slope : 0;
    return TAILOPT_OK;
}

static tailopt_status draw_outcomes(const vicinity *near, arena *scratch, term_view *view)
{
    const random_inputs *inputs = near->model->problem->inputs;
    const size_t count = view->losses.count;
    const sample_block block = {view->xi, arena_doubles(scratch, count), NULL};
    void *room = arena_alloc(scratch, sample_scratch_bytes(inputs, count), 1);
    if (scratch->failed) {
        return TAILOPT_NO_MEMORY;
    }
    if (inputs_size(inputs) > 0) {
        sample_draw(inputs, &view->design, 0, count, &block, room);
    }
    return TAILOPT_OK;
}

static tailopt_status describe(vicinity *near, size_t t, evaluation *sample, arena *scratch)
{
    const problem_term *term = &near->model->problem->terms[t];
    term_view *view = &near->views[t];
    const loss_sample losses = evaluation_losses(sample);
    const size_t count = losses.count;
    arena *memory = &near->memory;
    view->losses = (loss_sample){
        count, arena_copy(memory, losses.values, count, sizeof(double)),
        losses.weights ? arena_copy(memory, losses.weights, count, sizeof(double)) : NULL,
        losses.mass};
    view->xi = arena_doubles(memory, count * inputs_size(near->model->problem->inputs));
    view->slopes = arena_doubles(memory, count);
    view->gradient = arena_doubles(memory, near->n);
    double *changes = arena_doubles(scratch, count);
    if (memory->failed || scratch->failed) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(draw_outcomes(near, scratch, view));
    view->unit = shape_of(&losses).spread;
    view->smoothing = SMOOTHING_SHARE * view->unit;
    TRY(risk_evaluate(&term->risk, &losses, 0, &view->value, NULL));
    TRY(risk_is_convex(&term->risk) ? TAILOPT_OK : settle_chance(term, memory, view));
    TRY(find_slopes(view, &term->risk, &losses, changes, &view->rounded, view->slopes));
    view->mass = sum_of_sizes(count, view->slopes, 1);
    return evaluation_sums(sample, 1, (const double *const[]){view->slopes}, view->gradient);
}

static size_t view_size(const vicinity *near, size_t t)
{
    const tailopt_problem *problem = near->model->problem;
    return term_is_certain(&problem->terms[t])          ? 1
           : near->views[t].design.kind == SAMPLE_WHOLE ? inputs_outcomes(problem->inputs)
                                                        : VIEW_POINTS;
}

/* The caller frees *sample, whatever the status. */
static tailopt_status sample_term(const vicinity *near, size_t t, const double *x,
                                  evaluation **sample)
{
    TRY(evaluation_create(near->model, &near->model->problem->terms[t], x, &near->views[t].design,
                          GRADIENTS_ALL, sample));
    return evaluation_extend(*sample, view_size(near, t));
}

static tailopt_status view_term(vicinity *near, size_t t)
{
    arena scratch = {0};
    evaluation *sample;
    tailopt_status status = sample_term(near, t, near->x, &sample);
    status = status == TAILOPT_OK ? describe(near, t, sample, &scratch) : status;
    evaluation_free(sample);
    arena_release(&scratch);
    return status;
}

/* ---- The Lagrangian ---- */

static double scaled_length(const vicinity *near, const double *gradient)
{
    double length = 0;
    for (size_t j = 0; j < near->n; j++) {
        length = hypot(length, gradient[j] * near->reach[j]);
    }
    return length;
}

/* values[terms] are the views' own, before any priced term is added. A factor comes just before its
 * term. */
static void weigh_term(vicinity *near, size_t t, const double *values)
{
    const tailopt_problem *problem = near->model->problem;
    const problem_term *term = &problem->terms[t];
    const term_pricing *pricing = &term[term->is_hidden && term->pricing.price == 0].pricing;
    term_view *view = &near->views[t];
    view->owner = term->is_hidden ? pricing->host : t;
    view->rate = !term->is_hidden          ? 1
                 : term->pricing.price > 0 ? pricing_rate(problem, t, values)
                                           : pricing->offset + pricing->price * values[t + 1];
    const size_t first = problem->set.row_count + problem->set.ball_count;
    const double multiplier = view->owner == 0 ? 1 : near->multipliers[first + view->owner - 1];
    const bool is_slack =
        view->owner > 0 && !problem->terms[view->owner].hosts &&
        fabs(multiplier) * (view->unit + scaled_length(near, view->gradient)) < near->negligible;
    view->bearing = is_slack ? 0 : view->rate * multiplier;
    near->views[view->owner].unit += term->is_hidden ? fabs(view->rate) * view->unit : 0;
}

static void add_set_gradient(const vicinity *near, const double *x, double *gradient)
{
    const convex_set *set = &near->model->problem->set;
    for (size_t k = 0; k < set->row_count; k++) {
        cblas_daxpy(near->n, near->multipliers[k], set->rows[k].coefficients, 1, gradient, 1);
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        const double pull = near->multipliers[set->row_count + k] / set->balls[k].radius;
        for (size_t j = 0; j < near->n; j++) {
            gradient[j] += pull * (x[j] - set->balls[k].center[j]);
        }
    }
}

static void combine_terms(vicinity *near, const double *known)
{
    const tailopt_problem *problem = near->model->problem;
    double values[MAX_TERMS] = {0}, *gradients[MAX_TERMS];
    for (size_t t = 0; t < near->term_count; t++) {
        values[t] = near->views[t].value;
        gradients[t] = near->views[t].gradient;
    }
    for (size_t t = 0; t < near->term_count; t++) {
        weigh_term(near, t, values);
        cblas_daxpy(near->n, near->views[t].bearing, gradients[t], 1, near->gradient, 1);
    }
    add_set_gradient(near, near->x, near->gradient);
    for (size_t t = 0; t < near->term_count; t++) {
        const problem_term *term = &problem->terms[t];
        term_view *view = &near->views[t];
        pricing_add(problem, t, values, gradients);
        view->value = isnan(known[t]) ? values[t] : known[t];
        view->slack = fmin(term->max - view->value, view->value - term->min);
        view->allowance = limit_allowance(term_range(term), view->value, view->unit);
        const double exchange =
            scaled_length(near, gradients[0]) / scaled_length(near, gradients[t]);
        view->exchange = isfinite(exchange) ? exchange : 0;
    }
}

tailopt_status vicinity_survey(vicinity *near, const sample_design *designs, const double *values)
{
    near->n = near->model->problem->n;
    near->term_count = 1 + near->model->problem->limit_count;
    near->gradient = arena_doubles(&near->memory, near->n);
    near->axes = arena_doubles(&near->memory, near->n * near->n);
    for (size_t j = 0; j < near->n; j++) {
        near->axis_count += near->reach[j] > 0;
    }
    for (size_t t = 0; t < near->term_count; t++) {
        near->views[t].design = designs[t];
        TRY(view_term(near, t));
    }
    combine_terms(near, values);
    return TAILOPT_OK;
}

static tailopt_status add_term_at(vicinity *near, size_t t, evaluation *sample, double *work,
                                  double *rise, double *gradient)
{
    term_view *view = &near->views[t];
    const loss_sample losses = evaluation_losses(sample);
    double *slopes = work + losses.count, *own = slopes + losses.count, moved = 0, value;
    TRY(find_slopes(view, &near->model->problem->terms[t].risk, &losses, work, &value, slopes));
    TRY(evaluation_sums(sample, 1, (const double *const[]){slopes}, own));
    cblas_daxpy(near->n, view->bearing, own, 1, gradient, 1);
    *rise += view->bearing * (value - view->rounded);
    for (size_t i = 0; i < losses.count; i++) {
        moved += fabs(slopes[i] - view->slopes[i]);
    }
    view->turnover = fmax(view->turnover, moved / view->mass);
    return TAILOPT_OK;
}

/* The set's part is quadratic, so its rise is that of its mean gradient. */
tailopt_status vicinity_visit(vicinity *near, const double *x, double *rise, double *gradient)
{
    memset(gradient, 0, near->n * sizeof *gradient);
    add_set_gradient(near, near->x, gradient);
    add_set_gradient(near, x, gradient);
    *rise = 0;
    for (size_t j = 0; j < near->n; j++) {
        *rise += gradient[j] * (x[j] - near->x[j]) / 2;
        gradient[j] = 0;
    }
    add_set_gradient(near, x, gradient);
    arena scratch = {0};
    double *work = arena_doubles(&scratch, (size_t)2 * VIEW_POINTS + near->n);
    tailopt_status status = work ? TAILOPT_OK : TAILOPT_NO_MEMORY;
    for (size_t t = 0; status == TAILOPT_OK && t < near->term_count; t++) {
        if (near->views[t].bearing != 0) {
            evaluation *sample;
            status = sample_term(near, t, x, &sample);
            status =
                status == TAILOPT_OK ? add_term_at(near, t, sample, work, rise, gradient) : status;
            evaluation_free(sample);
        }
    }
    arena_release(&scratch);
    return status;
}

tailopt_status vicinity_rise_to(const term_view *view, const tailopt_risk *risk,
                                const double *raised, double *rise)
{
    loss_sample other = view->losses;
    other.values = raised;
    double before, after;
    if (risk_is_convex(risk)) {
        TRY(risk_evaluate(risk, &view->losses, 0, &before, NULL));
        TRY(risk_evaluate(risk, &other, 0, &after, NULL));
        *rise = fabs(after - before);
        return TAILOPT_OK;
    }
    TRY(chance_edge(&view->losses, view->edge.chance, &before));
    TRY(chance_edge(&other, view->edge.chance, &after));
    *rise = view->mass * (after - before);
    return TAILOPT_OK;
}

void pick_by_weight(size_t size, const double *weights, size_t count, double offset, size_t *picks)
{
    const double total = sum_of_sizes(size, weights, 1);
    double passed = 0;
    for (size_t k = 0, i = 0; k < count; k++) {
        const double target = total * ((double)k + offset) / (double)count;
        while (i + 1 < size && passed + fabs(weights[i]) <= target) {
            passed += fabs(weights[i++]);
        }
        picks[k] = i;
    }
}
