#include "core/sampling/families.h"

#include <math.h>

#define MATHLIB_STANDALONE
#include <Rmath.h>

#include "core/sampling/beta_odds.h"
#include "core/sampling/sampling.h"

/* Below this, exp(x) is lost when added to 1. */
static const double NEGLIGIBLE_LOG = -40;

double normal_cdf(double z)
{
    return 0.5 * erfc(-z * M_SQRT1_2);
}

double normal_quantile(double p)
{
    return qnorm(p, 0, 1, true, false);
}

/* log(1 - p) from log(p). */
static double log_complement(double log_p)
{
    return log1mexp(-log_p);
}

/* ---- Normal and lognormal ---- */

static double normal_tail(const double *p, double x, bool upper)
{
    return pnorm(x, p[0], p[1], !upper, true);
}

static double normal_inverse(const double *p, double log_p, bool upper)
{
    double z = qnorm(log_p, 0, 1, true, true);
    /* Past 37 deviations Rmath keeps only five digits; Newton's method restores the rest. */
    for (int step = 0; z < -37 && step < 3; step++) {
        z += (pnorm(z, 0, 1, true, true) - log_p) / (z + 1 / z);
    }
    return p[0] + p[1] * (upper ? -z : z);
}

static double lognormal_tail(const double *p, double x, bool upper)
{
    return plnorm(x, p[0], p[1], !upper, true);
}

static double lognormal_inverse(const double *p, double log_p, bool upper)
{
    return exp(normal_inverse(p, log_p, upper));
}

/* ---- Uniform and triangular ---- */

static double uniform_tail(const double *p, double x, bool upper)
{
    return punif(x, p[0], p[1], !upper, true);
}

static double uniform_inverse(const double *p, double log_p, bool upper)
{
    const double length = (p[1] - p[0]) * exp(log_p);
    return upper ? p[1] - length : p[0] + length;
}

/* The upper tail is the lower tail of the mirror image, so both measure from their own end. */
static double triangular_tail(const double *p, double x, bool upper)
{
    const double width = p[2] - p[0];
    const double peak = (upper ? p[2] - p[1] : p[1] - p[0]) / width;
    const double t = (upper ? p[2] - x : x - p[0]) / width;
    if (t <= 0 || t >= 1) {
        return t <= 0 ? -INFINITY : 0;
    }
    return t <= peak ? 2 * log(t) - log(peak) : log((t * (2 - t) - peak) / (1 - peak));
}

static double triangular_inverse(const double *p, double log_p, bool upper)
{
    const double width = p[2] - p[0], tail = exp(log_p);
    const double peak = (upper ? p[2] - p[1] : p[1] - p[0]) / width;
    const double t = tail <= peak
                         ? sqrt(tail * peak)
                         : (tail + peak - tail * peak) / (1 + sqrt((1 - tail) * (1 - peak)));
    return upper ? p[2] - width * t : p[0] + width * t;
}

/* ---- Functions of a standard exponential variable E ---- */

static double log_exponential_tail(double log_e, bool upper)
{
    if (upper) {
        return -exp(log_e);
    }
    return log_e < NEGLIGIBLE_LOG ? log_e : log1mexp(exp(log_e));
}

static double log_exponential_inverse(double log_p, bool upper)
{
    if (upper) {
        return log(-log_p);
    }
    return log_p < NEGLIGIBLE_LOG ? log_p : log(-log_complement(log_p));
}

static double exponential_tail(const double *p, double x, bool upper)
{
    return pexp(x * p[0], 1, !upper, true);
}

static double exponential_inverse(const double *p, double log_p, bool upper)
{
    return -(upper ? log_p : log_complement(log_p)) / p[0];
}

/* scale * E^(1 / shape) */
static double weibull_tail(const double *p, double x, bool upper)
{
    return log_exponential_tail(p[0] * log(fmax(x, 0) / p[1]), upper);
}

static double weibull_inverse(const double *p, double log_p, bool upper)
{
    return p[1] * exp(log_exponential_inverse(log_p, upper) / p[0]);
}

/* location - scale * log E: the law of maxima */
static double gumbel_tail(const double *p, double x, bool upper)
{
    return log_exponential_tail((p[0] - x) / p[1], !upper);
}

static double gumbel_inverse(const double *p, double log_p, bool upper)
{
    return p[0] - p[1] * log_exponential_inverse(log_p, !upper);
}

/* ---- Beta, gamma and Student's t ---- */

/* Leaves room below for the tails of a truncated sample. */
static const double LEAST_BETA_TAIL = 1e-250;

static double beta_tail(const double *p, double x, bool upper)
{
    const double tail = pbeta(x, p[0], p[1], !upper, false);
    return tail > LEAST_BETA_TAIL ? log(tail) : -INFINITY;
}

static double beta_inverse(const double *p, double log_p, bool upper)
{
    const double odds =
        upper ? -beta_odds_quantile(p[1], p[0], log_p) : beta_odds_quantile(p[0], p[1], log_p);
    return 1 / (1 + exp(-odds));
}

static double gamma_tail(const double *p, double x, bool upper)
{
    return pgamma(x, p[0], p[1], !upper, true);
}

static double gamma_inverse(const double *p, double log_p, bool upper)
{
    return qgamma(log_p, p[0], p[1], !upper, true);
}

static double student_tail(const double *p, double x, bool upper)
{
    return pt((x - p[1]) / p[2], p[0], !upper, true);
}

/* Rmath's inverse loses the tails below one degree of freedom. There we use that df / (df + t^2)
 * has a beta distribution. */
static double student_inverse(const double *p, double log_p, bool upper)
{
    if (p[0] >= 1) {
        return p[1] + p[2] * qt(log_p, p[0], !upper, true);
    }
    const double log_both = log_p + M_LN2;
    if (log_both >= 0) {
        return p[1];
    }
    const double odds = log_both < -M_LN2
                            ? -beta_odds_quantile(p[0] / 2, 0.5, log_both)
                            : beta_odds_quantile(0.5, p[0] / 2, log_complement(log_both));
    return p[1] + (upper ? p[2] : -p[2]) * sqrt(p[0]) * exp(odds / 2);
}

static const family FAMILIES[] = {
    [TAILOPT_NORMAL] = {"normal",
                        {{"mean", ANY_NUMBER}, {"std", NOT_NEGATIVE}},
                        normal_tail,
                        normal_inverse},
    [TAILOPT_UNIFORM] = {"uniform",
                         {{"lower", ANY_NUMBER}, {"upper", ANY_NUMBER}},
                         uniform_tail,
                         uniform_inverse},
    [TAILOPT_LOGNORMAL] = {"lognormal",
                           {{"mu", ANY_NUMBER}, {"sigma", NOT_NEGATIVE}},
                           lognormal_tail,
                           lognormal_inverse},
    [TAILOPT_TRIANGULAR] = {"triangular",
                            {{"lower", ANY_NUMBER}, {"mode", ANY_NUMBER}, {"upper", ANY_NUMBER}},
                            triangular_tail,
                            triangular_inverse},
    [TAILOPT_BETA] = {"beta", {{"alpha", SHAPE}, {"beta", SHAPE}}, beta_tail, beta_inverse},
    [TAILOPT_GAMMA] = {"gamma", {{"shape", SHAPE}, {"scale", POSITIVE}}, gamma_tail, gamma_inverse},
    [TAILOPT_EXPONENTIAL] = {"exponential",
                             {{"rate", POSITIVE}},
                             exponential_tail,
                             exponential_inverse},
    [TAILOPT_WEIBULL] = {"weibull",
                         {{"shape", POSITIVE}, {"scale", POSITIVE}},
                         weibull_tail,
                         weibull_inverse},
    [TAILOPT_GUMBEL] = {"gumbel",
                        {{"location", ANY_NUMBER}, {"scale", POSITIVE}},
                        gumbel_tail,
                        gumbel_inverse},
    [TAILOPT_STUDENT_T] = {"student_t",
                           {{"df", SHAPE}, {"location", ANY_NUMBER}, {"scale", POSITIVE}},
                           student_tail,
                           student_inverse},
    /* On 0 to 1 here; a marginal stretches it. */
    [TAILOPT_STRETCHED_BETA] = {"beta",
                                {{"alpha", SHAPE}, {"beta", SHAPE}},
                                beta_tail,
                                beta_inverse},
};

const family *family_find(tailopt_family id)
{
    return (size_t)id < sizeof FAMILIES / sizeof *FAMILIES ? &FAMILIES[id] : NULL;
}
