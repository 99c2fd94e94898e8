#include "core/solvers/judge/panel.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/risk/chance.h"
#include "core/solvers/pricing.h"

static const double NEW_VIOLATION_FACTOR = 4;
static const double TRADED_INDEX = 0.2, TRADE_MARGIN = 1.3;
static const double ON_BOUND = 1e-6; /* in scales */

/* A quantile differs from one panel to the next by more than a better point may gain, and a small
 * change in it can be made good at its multiplier. Gives that gain, and leaves the rest in *value.
 */
static double trade_quantile(const hearing *court, size_t t, double *value)
{
    const claimed_term *term = &court->made->terms[t];
    if (court->run->problem->terms[t].risk.measure != TAILOPT_QUANTILE || term->multiplier <= 0 ||
        court->made->infeasible) {
        return 0;
    }
    const double most = TRADED_INDEX * term->slope,
                 rise = fmin(fmax(*value - term->value, -most), most);
    *value -= rise;
    return -rise * term->multiplier * (rise > 0 ? TRADE_MARGIN : 1 / TRADE_MARGIN);
}

double hearing_gain(const hearing *court, const double *values)
{
    const claimed_term *terms = court->made->terms;
    double gain = terms[0].value - values[0];
    for (size_t t = 1; t < court->term_count; t++) {
        double value = values[t];
        gain += trade_quantile(court, t, &value);
        const double lessened = range_violation(terms[t].range, terms[t].value) -
                                range_violation(terms[t].range, value);
        gain +=
            lessened * (lessened < 0 ? NEW_VIOLATION_FACTOR * court->prices[t] : terms[t].price);
    }
    return gain;
}

bool challenger_offer(const hearing *court, const double *x, const double *values, challenger *best)
{
    const double gain = hearing_gain(court, values);
    if (!(gain > best->gain)) {
        return false;
    }
    best->gain = gain;
    best->breaks = false;
    for (size_t t = 1; t < court->term_count; t++) {
        const claimed_term *term = &court->made->terms[t];
        best->breaks |= range_violation(term->range, values[t]) > term->allowance;
    }
    memcpy(best->x, x, court->n * sizeof *x);
    return true;
}

bool hearing_affords(const hearing *court, size_t size, double visits, bool gradients)
{
    const evaluator *shared = &court->run->evaluator;
    const uint64_t price =
        gradients ? evaluator_sample_price(shared, size) : evaluator_value_price(shared, size);
    return (double)court->floor + visits * (double)price <= (double)evaluator_remaining(shared);
}

uint64_t hearing_floor_after(const evaluator *shared, double funds)
{
    const uint64_t remaining = evaluator_remaining(shared);
    return funds < (double)remaining ? remaining - (uint64_t)fmax(funds, 0) : 0;
}

hearing hearing_with_all_funds(const hearing *court)
{
    hearing funded = *court;
    funded.floor = court->last_floor < court->floor ? court->last_floor : court->floor;
    return funded;
}

/* Slopes are no better known than on the engine's sample, but values can be. */
size_t hearing_largest_size(const hearing *court)
{
    const claim *made = court->made;
    return court->untilted && !made->whole && made->size < MOST_UNTILTED ? MOST_UNTILTED
                                                                         : made->size;
}

size_t hearing_affordable_size(const hearing *court, double size, size_t least, double visits,
                               bool gradients)
{
    size_t found = least;
    while ((double)found < size && found < hearing_largest_size(court) &&
           hearing_affords(court, panel_size(court, 2 * found), visits, gradients)) {
        found *= 2;
    }
    return panel_size(court, found);
}

tailopt_status hearing_move(const hearing *court, const double *x, double length,
                            const double *direction, double *point)
{
    for (size_t j = 0; j < court->n; j++) {
        point[j] = x[j] + length * direction[j];
    }
    return convex_project(&court->run->problem->set, point, point, NULL,
                          court->run->evaluator.error);
}

bool hearing_is_blocked(const hearing *court, size_t j, double heading)
{
    const convex_set *set = &court->run->problem->set;
    const double bound = heading < 0 ? set->lower[j] : set->upper[j];
    return fabs(court->made->x[j] - bound) <= ON_BOUND * court->scale[j];
}

double hearing_draw(const hearing *court, uint64_t index)
{
    uint64_t word = (court->run->options.seed ^ court->stream) + (index + 1) * 0x9e3779b97f4a7c15U;
    for (int round = 0; round < 2; round++) {
        word = (word ^ (word >> 32U)) * 0xd6e8feb86659fd93U;
    }
    return (double)(word >> 11U) * 0x1p-53;
}

void hearing_diagonal(const hearing *court, uint64_t number, double side, double *direction)
{
    for (size_t j = 0; j < court->n; j++) {
        const double draw = hearing_draw(court, number * court->n + j);
        const double heading =
            side * (draw < 0.5 ? 1.5 * draw - 1 : 1.5 * draw - 0.5) * court->scale[j];
        direction[j] = hearing_is_blocked(court, j, heading) ? -heading : heading;
    }
}

void visit_clear(visit *seen)
{
    for (size_t t = 0; t < MAX_TERMS; t++) {
        evaluation_free(seen->samples[t]);
        seen->samples[t] = NULL;
    }
}

static tailopt_status sample_term(const panel *jury, const double *x, size_t t, bool gradients,
                                  evaluation **sample)
{
    solver_run *run = jury->court->run;
    const problem_term *term = &run->problem->terms[t];
    const claimed_term *claimed = &jury->court->made->terms[t];
    const bool certain = term_is_certain(term), whole = jury->whole && !certain;
    const sample_design design = {.kind = whole ? SAMPLE_WHOLE : SAMPLE_SOBOL,
                                  .seed = run->options.seed,
                                  .stream = jury->court->stream,
                                  .aim = whole ? NULL : claimed->aim,
                                  .proposal = whole ? NULL : claimed->proposal};
    TRY(evaluation_create(&run->evaluator, term, x, &design,
                          gradients ? GRADIENTS_SOME : GRADIENTS_NONE, sample));
    evaluation_leave_out_kinks(*sample);
    return evaluation_extend(*sample, certain ? 1 : jury->size);
}

static bool is_likened(const hearing *court, size_t t)
{
    return !risk_is_convex(&court->run->problem->terms[t].risk) && !court->untilted;
}

/* The likeness's change since the claim's x, as a quantile or as a probability. */
static tailopt_status likened_risk(const panel *jury, size_t t, const loss_sample *losses,
                                   double *value, double *slopes)
{
    const claimed_term *term = &jury->court->made->terms[t];
    const loss_sample home = evaluation_losses(jury->home.samples[t]);
    const tail_edge edge = {.edge = term->edge, .index = term->index, .slope = term->slope};
    double *changes = jury->work + jury->size, *weights = changes + jury->size;
    const tailopt_risk likeness =
        chance_likeness(&home, &edge, jury->court->run->problem->terms[t].max, weights);
    for (size_t i = 0; i < home.count; i++) {
        changes[i] = losses->values[i] - home.values[i];
        weights[i] *= loss_weight(losses, i) > 0;
    }
    TRY(risk_evaluate(&likeness, &(loss_sample){home.count, changes, weights, 0}, 0, value,
                      slopes));
    if (jury->court->run->problem->terms[t].risk.measure == TAILOPT_PROBABILITY) {
        const double rate = term->slope > 0 ? 1 / term->slope : 0;
        const double index = term->index - rate * *value;
        *value = chance_of_index(index);
        cblas_dscal(slopes ? home.count : 0, rate * density_of_index(index), slopes, 1);
    }
    return TAILOPT_OK;
}

/* slopes[count] may be NULL. A quantile is taken at the level that the engine could see. */
static tailopt_status literal_risk(const hearing *court, size_t t, const loss_sample *losses,
                                   double *value, double *slopes)
{
    const claimed_term *term = &court->made->terms[t];
    tailopt_risk risk = court->run->problem->terms[t].risk;
    if (risk.measure == TAILOPT_QUANTILE && !court->made->whole) {
        risk.level = chance_of_index(-term->index);
    }
    return risk_evaluate(&risk, losses, risk_is_convex(&risk) ? 0 : term->smoothing, value, slopes);
}

/* gradients[term_count * n] may be NULL. */
static void add_prices(const hearing *court, double *values, double *gradients)
{
    double *rows[MAX_TERMS];
    for (size_t t = 0; gradients && t < court->term_count; t++) {
        rows[t] = gradients + t * court->n;
    }
    for (size_t t = 0; t < court->term_count; t++) {
        pricing_add(court->run->problem, t, values, gradients ? rows : NULL);
    }
}

/* The term's risk, and unless gradient[n] is NULL, that and the slopes behind it. */
static tailopt_status measure_term(const panel *jury, const double *x, size_t t, visit *seen,
                                   double *slopes, double *gradient)
{
    TRY(sample_term(jury, x, t, gradient != NULL, &seen->samples[t]));
    const loss_sample losses = evaluation_losses(seen->samples[t]);
    slopes = gradient ? slopes : NULL;
    TRY(is_likened(jury->court, t)
            ? likened_risk(jury, t, &losses, &seen->values[t], slopes)
            : literal_risk(jury->court, t, &losses, &seen->values[t], slopes));
    seen->values[t] += evaluation_kinks(seen->samples[t], &jury->court->run->problem->terms[t]);
    const double *coefficients = slopes;
    return gradient ? evaluation_sums(seen->samples[t], 1, &coefficients, gradient) : TAILOPT_OK;
}

static tailopt_status visit_terms(const panel *jury, const double *x, double *gradients,
                                  visit *seen)
{
    const claim *made = jury->court->made;
    const size_t n = jury->court->n;
    for (size_t t = 0; t < jury->court->term_count; t++) {
        TRY(measure_term(jury, x, t, seen, jury->work, gradients ? gradients + t * n : NULL));
    }
    add_prices(jury->court, seen->values, gradients);
    for (size_t t = 0; t < jury->court->term_count; t++) {
        const double *tilt = jury->tilts + t * n;
        double change = seen->values[t] - jury->risks[t];
        for (size_t j = 0; j < n && !jury->court->untilted; j++) {
            change += tilt[j] * (x[j] - made->x[j]);
        }
        /* Values alone also say what a limit is, and the worse of the two stands. */
        const claimed_term *term = &made->terms[t];
        const double shifted = term->value + change;
        const bool worse =
            jury->court->untilted && jury->size >= made->size &&
            risk_is_convex(&jury->court->run->problem->terms[t].risk) &&
            range_violation(term->range, seen->values[t]) > range_violation(term->range, shifted);
        seen->values[t] = worse ? seen->values[t] : shifted;
        if (gradients) {
            cblas_daxpy(n, 1, tilt, 1, gradients + t * n, 1);
        }
    }
    return TAILOPT_OK;
}

/* A point must not gain by the runs that it drops. */
tailopt_status panel_visit(const panel *jury, const double *x, double *gradients, visit *seen)
{
    evaluator *shared = &jury->court->run->evaluator;
    visit_clear(seen);
    shared->strict = shared->spent.dropped == 0;
    const tailopt_status status = visit_terms(jury, x, gradients, seen);
    shared->strict = false;
    seen->failed = point_is_at_fault(shared, status);
    return seen->failed ? TAILOPT_OK : status;
}

/* The gradients of the measures themselves, on the panel. */
static tailopt_status find_own_gradients(panel *jury, double *gradients)
{
    const hearing *court = jury->court;
    double values[MAX_TERMS];
    for (size_t t = 0; t < court->term_count; t++) {
        const loss_sample losses = evaluation_losses(jury->home.samples[t]);
        const double *slopes = jury->work;
        TRY(literal_risk(court, t, &losses, &values[t], jury->work));
        TRY(evaluation_sums(jury->home.samples[t], 1, &slopes, gradients + t * court->n));
    }
    add_prices(court, values, gradients);
    return TAILOPT_OK;
}

static tailopt_status set_tilts(panel *jury)
{
    const hearing *court = jury->court;
    const size_t n = court->n, entries = court->term_count * n;
    const bool full = jury->size >= court->full_size;
    if ((full && problem_has_convex_measures(court->run->problem)) || court->untilted) {
        return TAILOPT_OK;
    }
    if (full) {
        TRY(find_own_gradients(jury, jury->tilts));
        cblas_daxpy(entries, -1, jury->gradients, 1, jury->tilts, 1);
    } else if (court->gradients) {
        memcpy(jury->tilts, court->gradients, entries * sizeof *jury->tilts);
        cblas_daxpy(entries, -1, jury->gradients, 1, jury->tilts, 1);
    } else {
        memcpy(jury->tilts, court->made->gradient, n * sizeof *jury->tilts);
        for (size_t t = 0; t < court->term_count && !court->run->problem->terms[t].is_hidden; t++) {
            cblas_daxpy(n, -court->made->terms[t].multiplier, jury->gradients + t * n, 1,
                        jury->tilts, 1);
        }
    }
    cblas_daxpy(entries, 1, jury->tilts, 1, jury->gradients, 1);
    return TAILOPT_OK;
}

size_t panel_size(const hearing *court, size_t size)
{
    const claim *made = court->made;
    return made->whole && 2 * size > made->size ? made->size : size;
}

tailopt_status panel_open(const hearing *court, size_t size, panel *jury)
{
    const claim *made = court->made;
    size = panel_size(court, size);
    *jury = (panel){.court = court, .size = size, .whole = made->whole && size == made->size};
    jury->gradients = arena_doubles(&jury->memory, court->term_count * court->n);
    jury->tilts = arena_doubles(&jury->memory, court->term_count * court->n);
    const bool convex = problem_has_convex_measures(court->run->problem);
    jury->work = arena_doubles(&jury->memory, (convex ? 1 : 3) * size);
    for (size_t t = 0; t < court->term_count; t++) {
        const bool certain = term_is_certain(&court->run->problem->terms[t]);
        jury->slopes[t] = arena_doubles(&jury->memory, certain ? 1 : size);
    }
    if (jury->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t t = 0; t < court->term_count; t++) {
        double *gradient = court->untilted ? NULL : jury->gradients + t * court->n;
        TRY(measure_term(jury, made->x, t, &jury->home, jury->slopes[t], gradient));
    }
    add_prices(court, jury->home.values, court->untilted ? NULL : jury->gradients);
    for (size_t t = 0; t < court->term_count; t++) {
        jury->risks[t] = jury->home.values[t];
        jury->home.values[t] = made->terms[t].value;
    }
    return set_tilts(jury);
}

void panel_close(panel *jury)
{
    visit_clear(&jury->home);
    arena_release(&jury->memory);
}
