#include "core/solvers/surrogate/doubt.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/evaluation/losses.h"
#include "core/solvers/report/report.h"

/* The error is read from the risk of losses that are so many deviations worse than the fit's. */
static const double PESSIMISM = 2;
/* A derivative by an output comes from this share of its range. */
static const double NUDGE = 1e-7;
/* Default tolerances, as shares: of the objective's spread; of its change over the reach; and the
 * most that the second may be of the spread, or the least that it may be of itself under a limit.
 */
static const double SPREAD_SHARE = 0.01, CHANGE_SHARE = 1e-3, MOST_SPREAD = 0.05,
                    LEAST_CHANGE = 0.1;
static const double BULK_TAIL = 0.05; /* the chance to either side of the bulk of the losses */

/* ---- One term ---- */

typedef struct {
    surrogate_fit *fit;
    const vicinity *near;
    size_t t, count;
    term_doubt *doubt;
    arena memory;
    double *base, *variances, *noises, *noise_sums; /* [count] */
} inquiry;

static tailopt_status losses_now(const inquiry *work, double *losses)
{
    return losses_at(work->near->model, &work->fit->problem.terms[work->t], work->near->x,
                     work->count, work->near->views[work->t].xi, losses);
}

static tailopt_status add_output(inquiry *work, fitted_subject *fitted, size_t place,
                                 const double *inputs, double *scratch, double *sensitivities)
{
    const process *output = &fitted->processes[place];
    const double step = fitted->shifts[place] = NUDGE * fmin(output->range, output->gap);
    const tailopt_status status = losses_now(work, sensitivities);
    fitted->shifts[place] = 0;
    TRY(status);
    process_doubt(output, work->count, inputs, work->variances, work->noises, NULL, scratch);
    for (size_t i = 0; i < work->count; i++) {
        const double slope = (sensitivities[i] - work->base[i]) / step;
        const double variance = slope * slope * work->variances[i];
        sensitivities[i] = isfinite(variance) ? slope : 0;
        work->doubt->deviations[i] += isfinite(variance) ? variance : 0;
        work->noise_sums[i] += isfinite(variance) ? slope * slope * work->noises[i] : 0;
    }
    work->doubt->misfit = fmax(work->doubt->misfit, output->misfit);
    return TAILOPT_OK;
}

static tailopt_status add_simulator(inquiry *work, const simulator *source, const supply *taken,
                                    double *sensitivities)
{
    fitted_subject *fitted = fit_subject_of(work->fit, source);
    const size_t d = inputs_size(work->fit->problem.inputs), width = source->input_size;
    double *inputs = arena_doubles(&work->memory, work->count * width);
    double *scratch = arena_doubles(&work->memory, process_scratch(fitted->processes, work->count));
    void *room = arena_alloc(&work->memory, source->scratch_bytes, 1);
    if (work->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < work->count; i++) {
        simulator_inputs(source, work->near->x, work->near->views[work->t].xi + i * d, room,
                         inputs + i * width, NULL);
    }
    for (size_t w = 0; w < taken->wanted_count; w++) {
        TRY(add_output(work, fitted, fit_place(source, taken->wanted[w]), inputs, scratch,
                       sensitivities + w * work->count));
    }
    return TAILOPT_OK;
}

/* A point is suspect if the pessimist's risk rests on it, and the fit's own does not. */
static tailopt_status find_suspicion(const inquiry *work, const double *raised)
{
    const term_view *view = &work->near->views[work->t];
    const tailopt_risk *risk = &work->fit->problem.terms[work->t].risk;
    double *suspicion = work->doubt->suspicion;
    loss_sample worse = view->losses;
    worse.values = raised;
    TRY(risk_is_convex(risk) ? risk_evaluate(risk, &worse, view->smoothing, &(double){0}, suspicion)
                             : TAILOPT_OK);
    for (size_t i = 0; i < work->count; i++) {
        const double deviation = work->doubt->deviations[i];
        const double distance = fabs(view->losses.values[i] - view->edge.edge);
        const double chance = deviation > 0 ? normal_cdf(-distance / deviation) : 0;
        suspicion[i] = risk_is_convex(risk) ? fabs(suspicion[i]) * deviation
                                            : loss_weight(&view->losses, i) * chance;
    }
    return TAILOPT_OK;
}

static tailopt_status sum_up(const inquiry *work)
{
    const term_view *view = &work->near->views[work->t];
    term_doubt *doubt = work->doubt;
    double *raised = work->base, linear = 0, rise;
    for (size_t i = 0; i < work->count; i++) {
        doubt->deviations[i] = sqrt(doubt->deviations[i]);
        raised[i] = view->losses.values[i] + PESSIMISM * doubt->deviations[i];
        linear += fabs(view->slopes[i]) * doubt->deviations[i];
        doubt->noise += fabs(view->slopes[i]) * sqrt(work->noise_sums[i]);
    }
    TRY(vicinity_rise_to(view, &work->fit->problem.terms[work->t].risk, raised, &rise));
    doubt->error = fmax(linear, rise / PESSIMISM);
    return find_suspicion(work, raised);
}

static tailopt_status inquire(inquiry *work, const tailopt_model *model, arena *kept)
{
    size_t outputs = 0;
    for (size_t k = 0; k < model->simulator_count; k++) {
        outputs += model->supplies[k].wanted_count;
    }
    double *sensitivities = work->doubt->sensitivities = arena_doubles(kept, outputs * work->count);
    work->doubt->deviations = arena_doubles(kept, work->count);
    work->doubt->suspicion = arena_doubles(kept, work->count);
    work->base = arena_doubles(&work->memory, 4 * work->count);
    if (kept->failed || !work->base) {
        return TAILOPT_NO_MEMORY;
    }
    work->variances = work->base + work->count;
    work->noises = work->variances + work->count;
    work->noise_sums = work->noises + work->count;
    TRY(losses_now(work, work->base));
    for (size_t k = 0; k < model->simulator_count; k++) {
        TRY(add_simulator(work, model->simulators[k], &model->supplies[k], sensitivities));
        sensitivities += model->supplies[k].wanted_count * work->count;
    }
    return sum_up(work);
}

tailopt_status doubt_measure(surrogate_fit *fit, vicinity *near, const tailopt_problem *real,
                             term_doubt *doubts)
{
    memset(doubts, 0, near->term_count * sizeof *doubts);
    for (size_t t = 0; t < near->term_count; t++) {
        if (real->terms[t].model->external) {
            inquiry work = {fit, near, t, near->views[t].losses.count, .doubt = &doubts[t]};
            const tailopt_status status = inquire(&work, real->terms[t].model, &near->memory);
            arena_release(&work.memory);
            TRY(status);
        }
    }
    return TAILOPT_OK;
}

/* ---- All terms ---- */

double doubt_total(const vicinity *near, const term_doubt *doubts, size_t t)
{
    double total = 0;
    for (size_t other = 0; other < near->term_count; other++) {
        total +=
            near->views[other].owner == t ? fabs(near->views[other].rate) * doubts[other].error : 0;
    }
    return total;
}

void doubt_weigh(const vicinity *near, double tolerance, term_doubt *doubts)
{
    for (size_t t = 0; t < near->term_count; t++) {
        const term_view *view = &near->views[t], *owner = &near->views[view->owner];
        const double error = doubt_total(near, doubts, view->owner);
        const double room = fmax(owner->slack, 0) + owner->allowance;
        const double threat = error > 0 && view->owner > 0 ? fmin(pow(3 * error / room, 2), 1) : 0;
        const double price = fmax(owner->exchange, tolerance / (owner->allowance + error));
        doubts[t].worth =
            fmax(fabs(view->bearing), threat > 0 ? threat * price * fabs(view->rate) : 0);
    }
}

/* The sum, over the variables, of the objective's lesser change to either side. */
static tailopt_status objective_change(const vicinity *near, double *x, double *change)
{
    const tailopt_problem *problem = near->model->problem;
    const term_view *view = &near->views[0];
    *change = 0;
    for (size_t j = 0; j < near->n; j++) {
        double least = INFINITY, loss;
        for (int side = -1; side <= 1; side += 2) {
            x[j] = fmin(fmax(near->x[j] + side * near->reach[j], problem->set.lower[j]),
                        problem->set.upper[j]);
            TRY(losses_at(near->model, problem->terms, x, 1, view->xi, &loss));
            const double share = fabs(x[j] - near->x[j]) / near->reach[j];
            least = share > 0.1 ? fmin(least, fabs(loss - view->losses.values[0]) / share) : least;
        }
        x[j] = near->x[j];
        *change += isfinite(least) ? least : 0;
    }
    return TAILOPT_OK;
}

/* A fit knows little of the far tails, which may make up most of a standard deviation. */
static tailopt_status steady_spread(const term_view *view, double *spread)
{
    double low, high;
    TRY(chance_edge(&view->losses, 1 - BULK_TAIL, &low));
    TRY(chance_edge(&view->losses, BULK_TAIL, &high));
    *spread = high > low ? fmin(view->unit, high - low) : view->unit;
    return TAILOPT_OK;
}

/* A limit that binds adds what its allowance is worth. Limits that nearly repeat each other have
 * multipliers of any size, so none counts for much more than its rate of exchange. */
tailopt_status doubt_tolerance(const vicinity *near, const term_doubt *doubts, double *tolerance)
{
    arena memory = {0};
    double *x = arena_copy(&memory, near->x, near->n, sizeof *x), change = 0, limits = 0;
    const tailopt_status status = x ? objective_change(near, x, &change) : TAILOPT_NO_MEMORY;
    arena_release(&memory);
    for (size_t t = 1; t < near->term_count; t++) {
        const term_view *limit = &near->views[t];
        const double price =
            limit->owner == t ? fmin(fabs(limit->bearing), 2 * limit->exchange) : 0;
        limits += ALLOWANCE_SHARE * price * limit->unit;
    }
    /* The fit of an output that chance has no part in still has a little spread. But a poor fit
     * hides a true spread too, and then only the value's own size is a safe guide. */
    const term_view *view = near->views;
    const double exact =
        CHANGE_SHARE *
        fmin(change, fmax(fabs(view->value), view->unit > 0 ? view->unit : change / 100));
    const double spurious = fmin(3 * hypot(doubts->error, doubts->noise), exact / 30);
    double spread = view->unit;
    TRY(near->model->problem->terms->hosts || spread == 0 ? TAILOPT_OK
                                                          : steady_spread(view, &spread));
    spread = spread > spurious ? spread : 0;
    const double least = spread > 0   ? fmin(exact, MOST_SPREAD * spread)
                         : limits > 0 ? LEAST_CHANGE * exact
                                      : exact;
    *tolerance = fmax(fmax(SPREAD_SHARE * spread + limits, least),
                      fmax(1e-12 * fabs(near->views[0].value), 1e-200));
    return status;
}
