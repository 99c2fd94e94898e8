/* Entropic risk: log E[exp(aversion * f)] / aversion. */
#include "core/base/error.h"
#include "core/risk/measure.h"
#include "core/risk/tilt.h"

#include <float.h>
#include <math.h>

/* Below this rate the measure is the mean to the last digit. */
static const double LEAST_RATE = 1e-100;

static tailopt_status check(const tailopt_risk *risk, tailopt_error *error)
{
    if (!(risk->aversion > 0 && isfinite(risk->aversion))) {
        return FAIL(error, TAILOPT_INVALID, "aversion",
                    "aversion is %.12g, but must be a finite number above 0", risk->aversion);
    }
    return TAILOPT_OK;
}

static bool is_neutral(const tailopt_risk *risk)
{
    (void)risk;
    return false;
}

static tilted_sample tilt_of(const tailopt_risk *risk, const sample_summary *sample)
{
    return tilt_sample(sample, fmin(fmax(risk->aversion * sample->range, LEAST_RATE), DBL_MAX));
}

static double evaluate(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes)
{
    (void)smoothing;
    const tilted_sample tilt = tilt_of(risk, sample);
    if (slopes) {
        tilt_add_slopes(sample, &tilt, share, slopes);
    }
    return sample->high + sample->range * (tilt.log_mean / tilt.rate);
}

static void add_influence(const tailopt_risk *risk, const sample_summary *sample, double share,
                          double *influence)
{
    const tilted_sample tilt = tilt_of(risk, sample);
    tilt_add_influence(sample, &tilt, share, influence);
}

static void exponential_regret(const tailopt_risk *risk, double smoothing, double t, size_t count,
                               const double *values, double *regret, double *slopes)
{
    (void)smoothing;
    for (size_t i = 0; i < count; i++) {
        const double gain = capped_expm1(risk->aversion * (values[i] - t));
        regret[i] = gain / risk->aversion;
        slopes[i] = 1 + gain;
    }
}

/* The best t is the measure's own value. */
static double threshold(const tailopt_risk *risk, const sample_summary *sample, double smoothing)
{
    return evaluate(risk, sample, smoothing, 1, NULL);
}

const risk_measure entropic_measure = {.check = check,
                                       .is_neutral = is_neutral,
                                       .evaluate = evaluate,
                                       .influence = add_influence,
                                       .regret = exponential_regret,
                                       .threshold = threshold};
