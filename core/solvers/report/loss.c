/* The distribution of the objective's model at the answer. */
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/report/report.h"
#include "core/solvers/report/thin_tail.h"

#define DEFAULT_LEVEL 0.95
/* An aimed sample reaches so far that its ends would take most of the bins. So points of less than
 * this weight, times the tail's probability, stretch no bin and count in the outer ones. */
#define SHOWN_WEIGHT 0.02

/* Of the points with more than this weight. */
static void find_range(const loss_sample *losses, double least_weight, double sign, double *low,
                       double *high)
{
    double least = INFINITY, most = -INFINITY;
    for (size_t i = 0; i < losses->count; i++) {
        const double value = sign * losses->values[i];
        if (loss_weight(losses, i) > least_weight) {
            least = value < least ? value : least;
            most = value > most ? value : most;
        }
    }
    *low = least;
    *high = most;
}

/* The bins are even, and about the root of the count in number if that is fewer. */
static size_t fill_histogram(final_report *report, const loss_sample *losses, double sign,
                             double count, double low, double high)
{
    const size_t bins = high > low ? (size_t)fmin(HISTOGRAM_BINS, ceil(1.5 * sqrt(count))) : 1;
    double total = 0;
    const double width = high / (double)bins - low / (double)bins;
    for (size_t k = 0; k < bins; k++) {
        report->edges[k] = low + (double)k * width;
        report->probabilities[k] = 0;
    }
    report->edges[bins] = high;
    for (size_t i = 0; i < losses->count; i++) {
        const double place = width > 0 ? (sign * losses->values[i] - low) / width : 0;
        const size_t bin = place >= (double)bins ? bins - 1 : place > 0 ? (size_t)place : 0;
        total += loss_weight(losses, i);
        report->probabilities[bin] += loss_weight(losses, i);
    }
    for (size_t k = 0; k < bins; k++) {
        report->probabilities[k] /= total;
    }
    return bins;
}

tailopt_status report_loss(final_report *report, const problem_term *objective,
                           const replicated_sample *sample, double risk, bool exact)
{
    const loss_sample *losses = &sample->losses;
    tailopt_loss *loss = &report->result.loss;
    const double level = risk_level(&objective->risk);
    const tailopt_risk tail = {.measure = TAILOPT_CVAR, .level = level > 0 ? level : DEFAULT_LEVEL};
    TRY(risk_quantile(losses, tail.level, &loss->value_at_risk));
    TRY(estimate_value(&(tailopt_risk){.measure = TAILOPT_EXPECTATION}, sample, &loss->mean));
    if (objective->risk.measure == TAILOPT_CVAR && objective->risk.level == tail.level) {
        loss->cvar = risk;
    } else {
        TRY(estimate_value(&tail, sample, &loss->cvar));
    }
    if (objective->risk.measure == TAILOPT_QUANTILE) {
        loss->value_at_risk = risk;
        loss->cvar = fmax(loss->cvar, risk);
    }
    loss->level = tail.level;
    loss->value_at_risk =
        0.0 + objective->sign * fmin(loss->value_at_risk, loss->cvar); /* not -0 */
    loss->cvar *= objective->sign;
    loss->mean *= objective->sign;
    loss->std = report->terms[0].spread;

    const double count = (double)kept_points(losses);
    double low, high;
    find_range(losses, exact ? 0 : SHOWN_WEIGHT * (1 - tail.level), objective->sign, &low, &high);
    if (!(low < high)) {
        find_range(losses, 0, objective->sign, &low, &high);
    }
    loss->bins = fill_histogram(report, losses, objective->sign, count, low, high);
    return TAILOPT_OK;
}
