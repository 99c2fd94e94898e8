/*
 * The settings take resilient steps (Rprop) down the negative log of the likelihood times a weak
 * prior. Those steps need no line search, and each setting finds a step size of its own.
 */
#include "core/solvers/surrogate/training.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

enum {
    MOST_SETTINGS = LENGTHS + MOST_FITTED_INPUTS,
    FEW_RUNS = 80, /* with which every neighbouring form is tried each time */
    STEPS = 20,
    LEAST_RECENT = 10
};
/* Another form must be better by this much of the log likelihood. */
static const double LOYALTY = 1;
static const double MOST_DISTRUST = 100;

typedef struct {
    double mean, width, least, most, step;
} prior;

static prior prior_of(size_t setting, size_t width)
{
    static const prior priors[] = {[AMPLITUDE] = {0, 4, -25, 14, 0.5},
                                   [SQUARES] = {-3, 4, -25, 8, 0.5},
                                   [NUGGET] = {-14, 8, -30, 8, 1},
                                   [REMOTE] = {-10, 8, -30, 12, 1},
                                   [GAP] = {2, 5, -25, 9, 0.3}};
    return setting < LENGTHS ? priors[setting]
                             : (prior){log(1.5 * sqrt((double)width)), 1.5, -4, 9, 0.2};
}

process_settings training_first_settings(size_t width)
{
    process_settings settings = {.pole = NAN};
    for (size_t k = 0; k < LENGTHS + width; k++) {
        settings.values[k] = prior_of(k, width).mean;
    }
    return settings;
}

size_t training_scratch(size_t count, size_t width)
{
    return count * (count + 2 * width + 2);
}

/* ---- The cost and its gradient ---- */

/* A pole at the least output would make that one infinitely likely, so its gain is taken back. */
static double prior_cost(const process *fit, double *gradient)
{
    const double *values = fit->settings.values;
    double cost = 0, ties = 0;
    for (size_t k = 0; k < LENGTHS + fit->data.width; k++) {
        const prior belief = prior_of(k, fit->data.width);
        gradient[k] = (values[k] - belief.mean) / (belief.width * belief.width);
        cost += gradient[k] * (values[k] - belief.mean) / 2;
    }
    for (size_t i = 0; i < fit->data.count; i++) {
        ties += fit->side * fit->data.outputs[i] == fit->low;
    }
    gradient[GAP] -= ties / (1 + exp(values[GAP]));
    return cost + ties * log1p(exp(-values[GAP]));
}

static double gap_slope(const process *fit)
{
    const size_t count = fit->data.count;
    double mean = 0, total = 0, sum = 0;
    for (size_t i = 0; i < count; i++) {
        const double change = expm1(-fit->bent[i] - fit->mean);
        mean += change / (double)count;
        total += fit->weights[i];
        sum += fit->weights[i] * change;
    }
    return (sum - total * mean) / fit->variance + (double)count * (1 + mean);
}

/* The sum over inputs of p' W p, for the columns p of points[count * width]; each goes to sums. */
static void quadratic_forms(const process *fit, const double *matrix, const double *points,
                            double *product, double *sums)
{
    const size_t count = fit->data.count, width = fit->data.width;
    cblas_dsymm(CblasRowMajor, CblasLeft, CblasLower, count, width, 1, matrix, count, points, width,
                0, product, width);
    for (size_t j = 0; j < width; j++) {
        sums[j] = cblas_ddot(count, points + j, width, product + j, width);
    }
}

/* Each setting's slope is half the sum of W times the covariance's derivative, where W is its
 * inverse less the weights' outer product over the variance. W takes the factor's place. */
static void add_slopes(process *fit, double *scratch, double *gradient)
{
    const size_t count = fit->data.count, width = fit->data.width;
    const double *values = fit->settings.values, amplitude = exp(values[AMPLITUDE]);
    double *matrix = fit->factor, *bends = scratch, *product = bends + count * count;
    double *squares = product + count * width, *rows = squares + count * width;
    double forms[MOST_FITTED_INPUTS];
    LAPACKE_dpotri_work(LAPACK_COL_MAJOR, 'U', (lapack_int)count, matrix, (lapack_int)count);
    cblas_dsyr(CblasRowMajor, CblasLower, count, -1 / fit->variance, fit->weights, 1, matrix,
               count);
    for (size_t i = 0; i < count * width; i++) {
        squares[i] = fit->framed[i] * fit->framed[i];
    }
    quadratic_forms(fit, matrix, squares, product, forms);
    for (size_t j = 0; j < width; j++) {
        gradient[SQUARES] += exp(values[SQUARES]) * forms[j] / (double)width / 2;
    }
    memset(rows, 0, count * sizeof *rows);
    for (size_t i = 0; i < count; i++) {
        double *row = matrix + i * count;
        for (size_t k = 0; k < i; k++) {
            gradient[AMPLITUDE] += amplitude * row[k] * bends[k * count + i];
            row[k] *= bends[i * count + k];
            rows[i] += row[k];
            rows[k] += row[k];
        }
        gradient[AMPLITUDE] += amplitude * row[i] / 2;
        gradient[NUGGET] += exp(values[NUGGET]) * row[i] / 2;
        gradient[REMOTE] += exp(values[REMOTE]) * fit->data.remoteness[i] * row[i] / 2;
        row[i] = 0;
    }
    for (size_t i = 0; i < count; i++) {
        matrix[i * (count + 1)] = -rows[i];
    }
    quadratic_forms(fit, matrix, fit->scaled, product, forms);
    cblas_daxpy(width, -amplitude, forms, 1, gradient + LENGTHS, 1);
    gradient[GAP] += gap_slope(fit);
}

/* ---- The search ---- */

typedef struct {
    process_settings settings;
    double cost;
} candidate;

static void step_setting(prior belief, double slope, double *last_slope, double *step,
                         double *value)
{
    const double agreement = slope * *last_slope;
    *step = fmin(*step * (agreement > 0 ? 1.4 : agreement < 0 ? 0.5 : 1), 6 * belief.step);
    *last_slope = agreement < 0 ? 0 : slope;
    if (agreement >= 0 && slope != 0) {
        *value = fmin(fmax(*value - copysign(*step, slope), belief.least), belief.most);
    }
}

static size_t recent_count(size_t count)
{
    const size_t wanted = count / 3 > LEAST_RECENT ? count / 3 : LEAST_RECENT;
    return wanted < count ? wanted : count;
}

/* No prediction passes the pole. So that the fit can still expect better than it has seen, the pole
 * keeps half as far from the least output as the latest runs do on the whole, unless it is at 0. */
static prior gap_prior(const process *fit)
{
    const size_t count = fit->data.count, recent = recent_count(count);
    double logs = 0, above = 0;
    for (size_t i = count - recent; i < count; i++) {
        const double height = (fit->side * fit->data.outputs[i] - fit->low) / fit->range;
        logs += height > 0 ? log(height / 2) : 0;
        above += height > 0;
    }
    prior belief = prior_of(GAP, fit->data.width);
    const double to_zero = fit->low > 0 ? log(fit->low / fit->range) : INFINITY;
    belief.least = fmax(belief.least, fmin(above > 0 ? logs / above : 0, to_zero));
    return belief;
}

static candidate descend(process *fit, const process_settings *start, double *scratch)
{
    const size_t width = fit->data.width;
    double steps[MOST_SETTINGS], last[MOST_SETTINGS] = {0}, gradient[MOST_SETTINGS] = {0};
    double *values = fit->settings.values;
    fit->settings = *start;
    process_frame(fit);
    const prior gaps = gap_prior(fit);
    values[GAP] = start->pole < fit->low ? log((fit->low - start->pole) / fit->range) : values[GAP];
    values[GAP] = fmin(fmax(values[GAP], gaps.least), gaps.most);
    for (size_t k = 0; k < LENGTHS + width; k++) {
        steps[k] = prior_of(k, width).step;
    }
    candidate best = {*start, INFINITY};
    for (size_t step = 0; step < STEPS; step++) {
        const double cost = process_condition(fit, scratch) + prior_cost(fit, gradient);
        if (!isfinite(cost)) {
            values[NUGGET] += 3;
            continue;
        }
        best = cost < best.cost ? (candidate){fit->settings, cost} : best;
        add_slopes(fit, scratch, gradient);
        for (size_t k = 0; k < LENGTHS + width; k++) {
            step_setting(k == GAP ? gaps : prior_of(k, width), gradient[k], &last[k], &steps[k],
                         &values[k]);
        }
    }
    return best;
}

/* The gap of a power law is often that which puts the pole at 0. */
static process_settings neighbour(const process *fit, const process_settings *settings, size_t bits)
{
    process_settings other = *settings;
    other.form ^= bits;
    if (bits & (FORM_MIRRORED | FORM_LOGS)) {
        const double side = other.form & FORM_MIRRORED ? -1 : 1;
        other.pole = side * fit->data.outputs[0] > 0 && (other.form & FORM_LOGS) ? 0 : NAN;
        other.values[GAP] = 0;
    }
    return other;
}

/* Leaving one run out gives it the error weight / inverse's diagonal. The latest runs lie where the
 * fit matters. */
static void cross_validate(process *fit, double *inverse)
{
    const size_t count = fit->data.count;
    const size_t recent = recent_count(count);
    double standard = 0, errors = 0, sum = 0, squares = 0;
    memcpy(inverse, fit->factor, count * count * sizeof *inverse);
    LAPACKE_dpotri_work(LAPACK_COL_MAJOR, 'U', (lapack_int)count, inverse, (lapack_int)count);
    for (size_t i = count - recent; i < count; i++) {
        const double error = fit->weights[i] / inverse[i * (count + 1)];
        standard += error * fit->weights[i] / fit->variance / (double)recent;
        errors += error * error;
        sum += fit->bent[i];
        squares += fit->bent[i] * fit->bent[i];
    }
    fit->distrust = fmin(fmax(standard, 1), MOST_DISTRUST);
    fit->misfit = fmin(errors / fmax(squares - sum * sum / (double)recent, 0), 1);
}

void training_run(process *fit, uint64_t turn, double *scratch)
{
    static const size_t CHANGES[] = {FORM_LOGS, FORM_ROUGH, FORM_MIRRORED,
                                     FORM_LOGS | FORM_MIRRORED};
    enum { CHANGE_COUNT = sizeof CHANGES / sizeof *CHANGES };
    const process_settings former = fit->settings;
    fit->distrust = 1;
    fit->misfit = fit->variance = 0;
    process_frame(fit);
    if (fit->range == 0) {
        return;
    }
    candidate best = descend(fit, &former, scratch);
    for (size_t k = 0; k < CHANGE_COUNT; k++) {
        if (fit->data.count <= FEW_RUNS || isnan(former.pole) || k == turn % CHANGE_COUNT) {
            const process_settings start = neighbour(fit, &best.settings, CHANGES[k]);
            const candidate other = descend(fit, &start, scratch);
            best = other.cost < best.cost - LOYALTY ? other : best;
        }
    }
    fit->settings = best.settings;
    process_frame(fit);
    fit->misfit = 1;
    if (isfinite(process_condition(fit, NULL))) {
        process_finish(fit);
        cross_validate(fit, scratch);
    }
}
