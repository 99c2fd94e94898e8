#include "core/subproblem/losses.h"

#include <cblas.h>
#include <math.h>

/* Beyond this many widths from the threshold a softplus is straight, to rounding. */
static const double STRAIGHT_WIDTHS = 36;
/* Rows with a smaller share of the weight change no digit of a measure that grows like a power. */
static const double NEGLIGIBLE = 1e-40;
/* The band starts with this many times sqrt(n * tail) rows on each side of the quantile. */
static const double BAND_FACTOR = 4;
static const double BAND_GROWTH = 1.5;
/* Screening stops when it would keep more than this share of the rows. */
static const double MOST_KEPT = 0.5;

enum { FEWEST_SCREENED = 1500 };

static void keep_all(const term_losses *losses, risk_part *part)
{
    const tailopt_measure measure = part->risk.measure;
    const double least = measure == TAILOPT_ENTROPIC || measure == TAILOPT_EVAR ? 0 : NEGLIGIBLE;
    part->kept = 0;
    part->band = 0;
    for (size_t i = 0; i < losses->count; i++) {
        part->roles[i] = losses->probabilities[i] > least ? ROW_KEPT : ROW_ABSENT;
        part->kept += part->roles[i] == ROW_KEPT;
    }
}

static void summarize(term_losses *losses)
{
    const loss_sample *sample = &losses->term->losses;
    const size_t n = losses->n;
    double total = 0;
    for (size_t i = 0; i < sample->count; i++) {
        total += sample->weights ? sample->weights[i] : 1;
    }
    for (size_t i = 0; i < sample->count; i++) {
        const double probability = (sample->weights ? sample->weights[i] : 1) / total;
        if (probability > 0) {
            losses->probabilities[i] = probability;
            losses->center += probability * sample->values[i];
            cblas_daxpy(n, probability, losses->term->gradients + i * n, 1, losses->mean_gradient,
                        1);
        }
    }
    for (size_t i = 0; i < sample->count && losses->part_count > 0; i++) {
        const double probability = losses->probabilities[i];
        const double *row = losses->term->gradients + i * n;
        if (probability > 0) {
            losses->deviation += probability * fabs(sample->values[i] - losses->center);
            for (size_t j = 0; j < n; j++) {
                losses->spread[j] += probability * fabs(row[j] - losses->mean_gradient[j]);
            }
        }
    }
}

tailopt_status losses_prepare(const surrogate *term, size_t n, arena *memory, term_losses *losses)
{
    const size_t count = term->losses.count;
    *losses = (term_losses){.term = term,
                            .n = n,
                            .count = count,
                            .mean_share = count > 0 && risk_is_deviation(term->risk) ? 0 : 1,
                            .probabilities = arena_doubles(memory, count),
                            .mean_gradient = arena_doubles(memory, n),
                            .spread = arena_doubles(memory, n),
                            .moved = arena_doubles(memory, count)};
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    const size_t part_count = count > 0 ? risk_parts(term->risk, parts) : 0;
    for (size_t k = 0; k < part_count; k++) {
        if (!risk_is_neutral(&parts[k])) {
            losses->parts[losses->part_count++] =
                (risk_part){.risk = parts[k], .roles = arena_alloc(memory, count, 1)};
        }
    }
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    summarize(losses);
    for (size_t k = 0; k < losses->part_count; k++) {
        keep_all(losses, &losses->parts[k]);
    }
    return TAILOPT_OK;
}

static loss_sample moved_sample(const term_losses *losses)
{
    return (loss_sample){losses->count, losses->moved, losses->term->losses.weights, 0};
}

double losses_evaluate(term_losses *losses, const double *step, double *slopes)
{
    const surrogate *term = losses->term;
    const double linear = term->linear ? cblas_ddot(losses->n, term->linear, 1, step, 1) : 0;
    if (losses->count == 0) {
        return linear;
    }
    for (size_t i = 0; i < losses->count; i++) {
        losses->moved[i] = term->losses.values[i] - losses->center;
    }
    cblas_dgemv(CblasRowMajor, CblasNoTrans, losses->count, losses->n, 1, term->gradients,
                losses->n, step, 1, 1, losses->moved, 1);
    const loss_sample sample = moved_sample(losses);
    double risk;
    return risk_evaluate(term->risk, &sample, term->smoothing, &risk, slopes) == TAILOPT_OK
               ? linear + risk
               : NAN;
}

/* ---- Screening ---- */

static double first_band(const term_losses *losses, const risk_part *part)
{
    const double count = (double)losses->count, n = (double)losses->n + 1;
    const double tail = fmin(part->risk.level, 1 - part->risk.level) * count;
    const double band = BAND_FACTOR * sqrt(n * (tail + n)) / count;
    const bool pays = part->risk.measure == TAILOPT_CVAR && losses->count >= FEWEST_SCREENED &&
                      band + fmin(band, tail / count) < MOST_KEPT;
    return pays ? band : 0;
}

bool losses_worth_screening(const term_losses *losses)
{
    for (size_t k = 0; k < losses->part_count; k++) {
        if (first_band(losses, &losses->parts[k]) > 0) {
            return true;
        }
    }
    return false;
}

/* Losses below edges[0] or above edges[1] are outside `band`, and where the hinge is straight. */
static bool find_edges(const term_losses *losses, double level, double band, double edges[2])
{
    const loss_sample sample = moved_sample(losses);
    const tailopt_risk cvar = {.measure = TAILOPT_CVAR, .level = level};
    const double smoothing = losses->term->smoothing;
    double threshold;
    if (risk_threshold(&cvar, &sample, smoothing, &threshold) != TAILOPT_OK) {
        return false;
    }
    edges[0] = edges[1] = threshold;
    if (band > 0 && (risk_quantile(&sample, level - band, &edges[0]) != TAILOPT_OK ||
                     risk_quantile(&sample, level + band, &edges[1]) != TAILOPT_OK)) {
        return false;
    }
    edges[0] = fmin(edges[0], threshold - STRAIGHT_WIDTHS * smoothing);
    edges[1] = fmax(edges[1], threshold + STRAIGHT_WIDTHS * smoothing);
    return true;
}

static row_role role_of(double loss, const double edges[2])
{
    if (loss < edges[0]) {
        return ROW_ABSENT;
    }
    return loss > edges[1] ? ROW_IN_TAIL : ROW_KEPT;
}

/* With `afresh` false, a row stays out only if it is still out on the same side. */
static void assign_roles(const term_losses *losses, risk_part *part, bool afresh)
{
    double edges[2];
    if (!find_edges(losses, part->risk.level, part->band, edges)) {
        keep_all(losses, part);
        return;
    }
    part->kept = 0;
    for (size_t i = 0; i < losses->count; i++) {
        if (losses->probabilities[i] > NEGLIGIBLE) {
            const row_role role = role_of(losses->moved[i], edges);
            part->roles[i] = afresh || role == part->roles[i] ? role : ROW_KEPT;
            part->kept += part->roles[i] == ROW_KEPT;
        }
    }
    if ((double)part->kept > MOST_KEPT * (double)losses->count) {
        keep_all(losses, part);
    }
}

void losses_screen(term_losses *losses)
{
    for (size_t k = 0; k < losses->part_count; k++) {
        risk_part *part = &losses->parts[k];
        part->band = first_band(losses, part);
        if (part->band > 0) {
            assign_roles(losses, part, true);
        }
    }
}

static bool has_crossed(const term_losses *losses, const risk_part *part)
{
    double edges[2];
    if (!find_edges(losses, part->risk.level, 0, edges)) {
        return true;
    }
    for (size_t i = 0; i < losses->count; i++) {
        if (part->roles[i] != ROW_KEPT && losses->probabilities[i] > NEGLIGIBLE &&
            part->roles[i] != role_of(losses->moved[i], edges)) {
            return true;
        }
    }
    return false;
}

bool losses_readmit(term_losses *losses)
{
    bool changed = false;
    for (size_t k = 0; k < losses->part_count; k++) {
        risk_part *part = &losses->parts[k];
        if (part->band > 0 && has_crossed(losses, part)) {
            assign_roles(losses, part, false);
            part->band *= BAND_GROWTH;
            changed = true;
        }
    }
    return changed;
}
