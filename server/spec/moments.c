/* Distributions that are stated by their mean and standard deviation. */
#include <math.h>

#include "server/spec/draft.h"

static const double EULER_GAMMA = 0.57721566490153286;
/* Of gamma and Weibull laws: within these, their shapes are ones that are computed accurately. */
static const double LEAST_CV = 1e-4, GREATEST_CV = 30;

/* log(1 + cv^2) of a Weibull law of shape 1 / t. */
static double weibull_spread(double t)
{
    const double first = tgamma(1 + t);
    return log(tgamma(1 + 2 * t) / (first * first));
}

/* Secants, in logarithms. There the slope lies between 1 and 2, which keeps each step safe. */
static double weibull_shape(double cv)
{
    const double target = log1p(cv * cv);
    double t = sqrt(target), miss = log(weibull_spread(t) / target), slope = 1.5;
    for (int i = 0; i < 20 && fabs(miss) > 1e-13; i++) {
        const double step = -miss / slope, last_miss = miss;
        t *= exp(step);
        miss = log(weibull_spread(t) / target);
        slope = fmax(1, fmin(2, (miss - last_miss) / step));
    }
    return 1 / t;
}

static void set_parameters(tailopt_distribution *made, double first, double second)
{
    made->parameters[0] = first;
    made->parameters[1] = second;
}

static bool fit_positive(const moments *stated, double std, tailopt_distribution *made)
{
    const double cv = std / stated->mean;
    if (!(cv >= LEAST_CV && cv <= GREATEST_CV)) {
        node_fault(stated->spread_at,
                   "%s is %s, which makes the standard deviation %.3g times the mean; for this "
                   "distribution it must be %g to %g times the mean",
                   node_name(stated->spread_at).text, node_shown(stated->spread_at).text, cv,
                   LEAST_CV, GREATEST_CV);
        return false;
    }
    if (made->family == TAILOPT_GAMMA) {
        set_parameters(made, 1 / (cv * cv), std * cv);
    } else {
        const double shape = weibull_shape(cv);
        set_parameters(made, shape, stated->mean / tgamma(1 + 1 / shape));
    }
    return true;
}

/* `sum` is alpha + beta, which falls to 0 as the spread rises to its greatest. */
static void refuse_beta_spread(const moments *stated, double lower, double upper, double sum)
{
    const double mean = stated->mean;
    const double greatest =
        sqrt(mean - lower) * sqrt(upper - mean) / (stated->is_relative ? fabs(mean) : 1);
    node_fault(
        stated->spread_at, "%s is %s; with a mean of %s between %s and %s, it must be below %.6g%s",
        node_name(stated->spread_at).text, node_shown(stated->spread_at).text,
        phrase_number(mean).text, phrase_number(lower).text, phrase_number(upper).text, greatest,
        sum > 0 ? ", and not so near that or 0 that alpha or beta leaves 0.001 to 1e9" : "");
}

/* Its bounds are its range, and do not truncate it. */
static bool fit_beta(const moments *stated, double std, tailopt_distribution *made)
{
    const double lower = isfinite(made->lower) ? made->lower : 0;
    const double upper = isfinite(made->upper) ? made->upper : 1;
    const double below = stated->mean - lower, above = upper - stated->mean;
    if (!(below > 0 && above > 0)) {
        node_fault(stated->mean_at,
                   "%s is %s, but this beta distribution lies between %s and %s; give its range "
                   "as lower and upper, with the mean between them",
                   node_name(stated->mean_at).text, node_shown(stated->mean_at).text,
                   phrase_number(lower).text, phrase_number(upper).text);
        return false;
    }
    const double sum = below / std * (above / std) - 1; /* alpha + beta */
    const double alpha = sum * (below / (upper - lower)), beta = sum * (above / (upper - lower));
    if (!(fmin(alpha, beta) >= LEAST_SHAPE && fmax(alpha, beta) <= GREATEST_SHAPE)) {
        refuse_beta_spread(stated, lower, upper, sum);
        return false;
    }
    *made = (tailopt_distribution){TAILOPT_STRETCHED_BETA, {alpha, beta}, false, lower, upper};
    return true;
}

bool fit_moments(const moments *stated, tailopt_distribution *made)
{
    const double mean = stated->mean;
    const double std = stated->is_relative ? stated->spread * fabs(mean) : stated->spread;
    if (stated->is_relative && mean == 0) {
        node_fault(stated->spread_at, "%s is a share of the mean, which is 0; give std instead",
                   node_name(stated->spread_at).text);
        return false;
    }
    if (std == 0 && made->family != TAILOPT_LOGNORMAL) {
        made->family = TAILOPT_NORMAL;
    }
    switch (made->family) {
    case TAILOPT_UNIFORM:
        set_parameters(made, mean - sqrt(3) * std, mean + sqrt(3) * std);
        return true;
    case TAILOPT_LOGNORMAL: {
        const double variance = log1p(std / mean * (std / mean));
        set_parameters(made, log(mean) - variance / 2, sqrt(variance));
        return true;
    }
    case TAILOPT_GUMBEL: {
        const double scale = std * (sqrt(6) / M_PI);
        set_parameters(made, mean - EULER_GAMMA * scale, scale);
        return true;
    }
    case TAILOPT_GAMMA:
    case TAILOPT_WEIBULL:
        return fit_positive(stated, std, made);
    case TAILOPT_BETA:
        return fit_beta(stated, std, made);
    default:
        set_parameters(made, mean, std);
        return true;
    }
}
