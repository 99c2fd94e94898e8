/* The distribution of the objective's model at the answer. */
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/report/estimate.h"
#include "core/solvers/report/report.h"

#define DEFAULT_LEVEL 0.95

/* Even bins from the least value to the greatest; about the root of the count, if that is fewer. */
static size_t fill_histogram(final_report *report, const loss_sample *losses, double sign,
                             double count)
{
    double low = INFINITY, high = -INFINITY, total = 0;
    for (size_t i = 0; i < losses->count; i++) {
        if (loss_weight(losses, i) > 0) {
            low = fmin(low, sign * losses->values[i]);
            high = fmax(high, sign * losses->values[i]);
            total += loss_weight(losses, i);
        }
    }
    const size_t bins = high > low ? (size_t)fmin(HISTOGRAM_BINS, ceil(1.5 * sqrt(count))) : 1;
    const double width = high / (double)bins - low / (double)bins;
    for (size_t k = 0; k < bins; k++) {
        report->edges[k] = low + (double)k * width;
        report->probabilities[k] = 0;
    }
    report->edges[bins] = high;
    for (size_t i = 0; i < losses->count; i++) {
        const double place = width > 0 ? (sign * losses->values[i] - low) / width : 0;
        const size_t bin = (size_t)fmin(fmax(place, 0), (double)bins - 1);
        report->probabilities[bin] += loss_weight(losses, i);
    }
    for (size_t k = 0; k < bins; k++) {
        report->probabilities[k] /= total;
    }
    return bins;
}

tailopt_status report_loss(final_report *report, const problem_term *objective,
                           const loss_sample *losses, bool exact)
{
    tailopt_loss *loss = &report->result.loss;
    const double level = risk_level(&objective->risk);
    const tailopt_risk tail = {.measure = TAILOPT_CVAR, .level = level > 0 ? level : DEFAULT_LEVEL};
    TRY(risk_quantile(losses, tail.level, &loss->value_at_risk));
    TRY(risk_evaluate(&tail, losses, 0, &loss->cvar, NULL));
    const sample_shape shape = shape_of(losses);
    loss->level = tail.level;
    loss->value_at_risk *= objective->sign;
    loss->cvar *= objective->sign;
    loss->mean = objective->sign * shape.mean;
    loss->std = sqrt(exact ? shape.variance : shape.variance * shape.count / (shape.count - 1));
    loss->bins = fill_histogram(report, losses, objective->sign, shape.count);
    return TAILOPT_OK;
}
