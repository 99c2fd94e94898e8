#include "core/sampling/beta_odds.h"

#include <math.h>
#include <stdbool.h>

#define MATHLIB_STANDALONE
#include <Rmath.h>

enum { MAX_STEPS = 200 };
/* Beyond these odds x or 1 - x underflows, and the tail is exactly a power of it. */
static const double FAR_ODDS = 650;
/* Newton's method squares this error in log probability with its last step. */
static const double CLOSE = 1e-8;

static double log_cdf(double a, double b, double log_beta, double y)
{
    if (y < -FAR_ODDS) {
        return a * y - log(a) - log_beta;
    }
    if (y > FAR_ODDS) {
        return log1mexp(b * y + log(b) + log_beta);
    }
    const double nearer = 1 / (1 + exp(fabs(y)));
    return log(y < 0 ? pbeta(nearer, a, b, true, false) : pbeta(nearer, b, a, false, false));
}

/* Y has a log-concave density, so log_cdf is concave and Newton's method converges from anywhere.
 * The bracket is for steps that land where the probability underflows. */
double beta_odds_quantile(double a, double b, double log_p)
{
    const double log_beta = lbeta(a, b), centre = log(a / b);
    double low = -INFINITY, high = INFINITY;
    double y = centre + sqrt(1 / a + 1 / b) * fmax(qnorm(log_p, 0, 1, true, true), -4);
    for (int step = 0; step < MAX_STEPS; step++) {
        const double value = log_cdf(a, b, log_beta, y);
        const double log_density = -a * log1pexp(-y) - b * log1pexp(y) - log_beta;
        double next = y + (log_p - value) * exp(value - log_density);
        if (fabs(log_p - value) < CLOSE) {
            return next;
        }
        *(value < log_p ? &low : &high) = y;
        if (!(next > low && next < high)) {
            next = isinf(high)  ? (y + centre) / 2 + 1
                   : isinf(low) ? y - 1 - fabs(y)
                                : (low + high) / 2;
        }
        if (next == low || next == high) {
            break;
        }
        y = next;
    }
    return y;
}
