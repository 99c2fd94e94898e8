#include "core/sampling/marginal.h"

#include <math.h>

#include "core/base/error.h"
#include "core/base/limits.h"

/* The least tail that an unaimed sample reaches. */
static const double FARTHEST_TAIL = 0x1p-33;

static tailopt_status check_parameter(const family_parameter *parameter, double value,
                                      tailopt_error *error)
{
    const char *name = parameter->name;
    if (!isfinite(value)) {
        return FAIL(error, TAILOPT_INVALID, name, "%s is %g; it must be finite", name, value);
    }
    if (parameter->range == NOT_NEGATIVE && value < 0) {
        return FAIL(error, TAILOPT_INVALID, name, "%s is %g; it must be at least 0", name, value);
    }
    if (parameter->range == POSITIVE && value <= 0) {
        return FAIL(error, TAILOPT_INVALID, name, "%s is %g; it must be above 0", name, value);
    }
    if (parameter->range == SHAPE && (value < LEAST_SHAPE || value > GREATEST_SHAPE)) {
        return FAIL(error, TAILOPT_INVALID, name, "%s is %g; it must be between %g and %g", name,
                    value, LEAST_SHAPE, GREATEST_SHAPE);
    }
    return TAILOPT_OK;
}

static tailopt_status check_order(double lower, double upper, tailopt_error *error)
{
    if (!(lower <= upper && lower < INFINITY && upper > -INFINITY)) {
        return FAIL(error, TAILOPT_INVALID, "lower", "no value lies between lower %g and upper %g",
                    lower, upper);
    }
    return TAILOPT_OK;
}

static tailopt_status check_parameters(const marginal *coordinate, tailopt_error *error)
{
    const double *p = coordinate->law.parameters;
    const family_parameter *parameters = coordinate->family->parameters;
    for (size_t i = 0; i < FAMILY_PARAMETERS && parameters[i].name; i++) {
        TRY(check_parameter(&parameters[i], p[i], error));
    }
    if (coordinate->law.family == TAILOPT_UNIFORM) {
        TRY(check_order(p[0], p[1], error));
    }
    if (coordinate->law.family == TAILOPT_TRIANGULAR) {
        TRY(check_order(p[0], p[2], error));
        if (p[1] < p[0] || p[1] > p[2]) {
            return FAIL(error, TAILOPT_INVALID, "mode",
                        "mode is %g; it must be between lower %g and upper %g", p[1], p[0], p[2]);
        }
    }
    return check_order(coordinate->law.lower, coordinate->law.upper, error);
}

/* The one value of a distribution without spread; NaN for any other. */
static double only_value(const tailopt_distribution *law)
{
    const double *p = law->parameters;
    switch (law->family) {
    case TAILOPT_NORMAL:
        return p[1] == 0 ? p[0] : NAN;
    case TAILOPT_LOGNORMAL:
        return p[1] == 0 ? exp(p[0]) : NAN;
    case TAILOPT_UNIFORM:
        return p[0] == p[1] ? p[0] : NAN;
    case TAILOPT_TRIANGULAR:
        return p[0] == p[2] ? p[0] : NAN;
    default:
        return NAN;
    }
}

static double log_tail(const marginal *coordinate, double x, bool upper)
{
    if (isinf(x)) {
        return (x > 0) == upper ? -INFINITY : 0;
    }
    return coordinate->family->log_tail(coordinate->law.parameters, x, upper);
}

static tailopt_status fail_empty(const marginal *coordinate, bool blame_lower, tailopt_error *error)
{
    return FAIL(error, TAILOPT_INVALID, blame_lower ? "lower" : "upper",
                "this %s distribution has no probability between lower %g and upper %g",
                coordinate->family->name, coordinate->law.lower, coordinate->law.upper);
}

static tailopt_status measure_tails(marginal *coordinate, tailopt_error *error)
{
    for (int upper = 0; upper < 2; upper++) {
        coordinate->log_tails[upper][0] = log_tail(coordinate, coordinate->law.lower, upper);
        coordinate->log_tails[upper][1] = log_tail(coordinate, coordinate->law.upper, upper);
    }
    const bool none_above = !(coordinate->log_tails[true][0] > -INFINITY);
    const bool none_below = !(coordinate->log_tails[false][1] > -INFINITY);
    if (none_above || none_below) {
        return fail_empty(coordinate, none_above, error);
    }
    if (!isfinite(marginal_quantile(coordinate, FARTHEST_TAIL, true)) ||
        !isfinite(marginal_quantile(coordinate, FARTHEST_TAIL, false))) {
        return FAIL(error, TAILOPT_INVALID, coordinate->family->parameters[0].name,
                    "samples of this %s distribution would exceed 1e308; check its parameters%s",
                    coordinate->family->name,
                    coordinate->law.family == TAILOPT_LOGNORMAL
                        ? ": mu and sigma describe the logarithm"
                        : "");
    }
    return TAILOPT_OK;
}

static tailopt_status check_stretched(const marginal *coordinate, tailopt_error *error)
{
    const tailopt_distribution *law = &coordinate->law;
    if (law->truncated || !isfinite(law->upper - law->lower)) {
        return FAIL(error, TAILOPT_INVALID, "upper",
                    "a stretched beta needs a finite range from lower to upper, and no truncation");
    }
    return check_parameters(coordinate, error);
}

tailopt_status marginal_init(marginal *coordinate, const tailopt_distribution *distribution,
                             tailopt_error *error)
{
    *coordinate = (marginal){.law = *distribution, .family = family_find(distribution->family)};
    tailopt_distribution *law = &coordinate->law;
    if (!coordinate->family) {
        return FAIL(error, TAILOPT_INVALID, "distribution", "there is no family number %d",
                    (int)law->family);
    }
    if (law->family == TAILOPT_STRETCHED_BETA) {
        return check_stretched(coordinate, error);
    }
    if (!law->truncated) {
        law->lower = -INFINITY;
        law->upper = INFINITY;
    }
    TRY(check_parameters(coordinate, error));
    law->truncated = isfinite(law->lower) || isfinite(law->upper);
    const double value = only_value(law);
    if (!isfinite(value)) {
        return measure_tails(coordinate, error);
    }
    if (value < law->lower || value > law->upper) {
        return fail_empty(coordinate, value < law->lower, error);
    }
    law->lower = law->upper = value;
    return TAILOPT_OK;
}

/* log(a exp(log_x) + b exp(log_y)), where one of the logarithms may be -infinity. */
static double log_blend(double a, double log_x, double b, double log_y)
{
    return log_x > log_y ? log_x + log(a + b * exp(log_y - log_x))
                         : log_y + log(b + a * exp(log_x - log_y));
}

double marginal_quantile(const marginal *coordinate, double tail, bool upper)
{
    const tailopt_distribution *law = &coordinate->law;
    if (law->lower == law->upper) {
        return law->lower;
    }
    if (law->family == TAILOPT_STRETCHED_BETA) {
        const double share = coordinate->family->quantile(law->parameters, log(tail), upper);
        return fmin(law->lower + (law->upper - law->lower) * share, law->upper);
    }
    if (!law->truncated) {
        return coordinate->family->quantile(law->parameters, log(tail), upper);
    }
    /* Either tail of the whole law at x blends its values at the bounds. The smaller is exact. */
    const double below = upper ? 1 - tail : tail, above = upper ? tail : 1 - tail;
    const double(*at)[2] = coordinate->log_tails;
    double log_p = log_blend(above, at[upper][0], below, at[upper][1]);
    if (log_p > -M_LN2) {
        upper = !upper;
        log_p = log_blend(above, at[upper][0], below, at[upper][1]);
    }
    const double x = coordinate->family->quantile(law->parameters, log_p, upper);
    return x < law->lower ? law->lower : x > law->upper ? law->upper : x;
}
