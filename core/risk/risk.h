/* Risk measures of a weighted sample of losses. Each is convex, but for those of chance.h. Adding c
 * to all losses adds c to any but the probability and the standard deviation. */
#ifndef TAILOPT_RISK_RISK_H
#define TAILOPT_RISK_RISK_H

#include "core/base/limits.h"
#include "core/tailopt.h"

typedef struct {
    size_t count;
    const double *values;
    const double *weights; /* not negative, of any positive sum; NULL if equal */
    double mass;           /* the sum to expect of an aimed sample's weights; otherwise 0 */
} loss_sample;

static inline double loss_weight(const loss_sample *losses, size_t i)
{
    return losses->weights ? losses->weights[i] : 1;
}

tailopt_status risk_check(const tailopt_risk *risk, tailopt_error *error);

/* Whether the measure is the expectation under another name, as CVaR at level 0 is. */
bool risk_is_neutral(const tailopt_risk *risk);
static inline bool risk_is_convex(const tailopt_risk *risk)
{
    return risk->measure != TAILOPT_QUANTILE && risk->measure != TAILOPT_PROBABILITY;
}
/* Whether it ignores a constant added to all losses. Its slopes then sum to 0, and it is the same
 * for -f as for f. */
static inline bool risk_is_deviation(const tailopt_risk *risk)
{
    return risk->measure == TAILOPT_STD;
}
/* The highest level in the measure; 0 if it has none. */
double risk_level(const tailopt_risk *risk);
/* Writes the measure as a sum of others, none a mixture, whose shares are positive and sum to 1.
 * Returns their number. */
size_t risk_parts(const tailopt_risk *risk, tailopt_risk parts[MAX_MIXTURE_TERMS]);

/*
 * Functions of a sample allocate nothing. They give TAILOPT_INVALID if no point has weight, and
 * TAILOPT_NOT_FINITE if a point with weight is not finite.
 *
 * The measure's value and, unless NULL, slopes[count]: its derivatives by the values, which sum
 * to 1 unless it is a probability or a deviation. Kinks and steps are rounded over the width
 * `smoothing`; 0 gives the measure itself and a subgradient. Only a probability reads
 * risk->smoothing, as a least width.
 */
tailopt_status risk_evaluate(const tailopt_risk *risk, const loss_sample *losses, double smoothing,
                             double *value, double *slopes);

/* influence[count]: the derivative of the measure as mass moves to each point. Its weighted mean
 * is 0 if the measure is convex, and its variance over the sample size is that of the estimate. */
tailopt_status risk_influence(const tailopt_risk *risk, const loss_sample *losses,
                              double *influence);

/* The least value with at least `level` of the weight at or below it. */
tailopt_status risk_quantile(const loss_sample *losses, double level, double *quantile);

/* Whether the measure is the least, over t, of t + E[v(f - t)]. */
bool risk_has_regret(const tailopt_risk *risk);
/* For such a measure: regret[i] = v(values[i] - t) and slopes[i] = v'(values[i] - t). */
void risk_regret(const tailopt_risk *risk, double smoothing, double t, size_t count,
                 const double *values, double *regret, double *slopes);
/* For such a measure: the best t. */
tailopt_status risk_threshold(const tailopt_risk *risk, const loss_sample *losses, double smoothing,
                              double *t);

#endif
