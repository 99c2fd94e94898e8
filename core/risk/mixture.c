/* A weighted mean of other measures. */
#include "core/base/error.h"
#include "core/risk/measure.h"

#include <math.h>
#include <string.h>

/* Thirds written to six places still pass; risk_parts makes the sum exact. */
static const double SHARE_TOLERANCE = 1e-5;

static tailopt_status check(const tailopt_risk *risk, tailopt_error *error)
{
    if (risk->term_count < 1 || risk->term_count > MAX_MIXTURE_TERMS || !risk->terms) {
        return FAIL(error, TAILOPT_INVALID, "terms",
                    "the mixture has %zu terms, but must have from 1 to %d",
                    risk->terms ? risk->term_count : 0, MAX_MIXTURE_TERMS);
    }
    double total = 0;
    for (size_t k = 0; k < risk->term_count; k++) {
        const tailopt_risk *term = &risk->terms[k];
        if (term->measure == TAILOPT_MIXTURE) {
            return FAIL(error, TAILOPT_INVALID, "terms",
                        "term %zu is itself a mixture; list its terms here instead", k + 1);
        }
        if (!risk_is_convex(term)) {
            return FAIL(error, TAILOPT_INVALID, "terms",
                        "term %zu is a quantile or a probability, which a mixture cannot hold",
                        k + 1);
        }
        if (risk_is_deviation(term)) {
            return FAIL(error, TAILOPT_INVALID, "terms",
                        "term %zu is std, which a mixture cannot hold; mean_std adds a multiple of "
                        "it to the mean",
                        k + 1);
        }
        if (!(term->share >= 0 && term->share <= 1 + SHARE_TOLERANCE)) {
            return FAIL(error, TAILOPT_INVALID, "terms",
                        "the share of term %zu is %.12g, but must be from 0 to 1", k + 1,
                        term->share);
        }
        TRY(risk_check(term, error));
        total += term->share;
    }
    if (fabs(total - 1) > SHARE_TOLERANCE) {
        return FAIL(error, TAILOPT_INVALID, "terms", "the shares sum to %.12g, but must sum to 1",
                    total);
    }
    return TAILOPT_OK;
}

/* The first part that is not neutral; one with no share if all are. */
static tailopt_risk averse_part(const tailopt_risk *risk)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    for (size_t k = 0, count = risk_parts(risk, parts); k < count; k++) {
        if (!risk_is_neutral(&parts[k])) {
            return parts[k];
        }
    }
    return (tailopt_risk){.measure = TAILOPT_EXPECTATION};
}

static bool is_neutral(const tailopt_risk *risk)
{
    return averse_part(risk).share == 0;
}

static double evaluate(const tailopt_risk *risk, const sample_summary *sample, double smoothing,
                       double share, double *slopes)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    double value = 0;
    for (size_t k = 0, count = risk_parts(risk, parts); k < count; k++) {
        const tailopt_risk *part = &parts[k];
        value += part->share *
                 measure_of(part)->evaluate(part, sample, smoothing, share * part->share, slopes);
    }
    return value;
}

static void add_influence(const tailopt_risk *risk, const sample_summary *sample, double share,
                          double *influence)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    for (size_t k = 0, count = risk_parts(risk, parts); k < count; k++) {
        measure_of(&parts[k])->influence(&parts[k], sample, share * parts[k].share, influence);
    }
}

/* With one averse part, v(y) is its share of that part's regret, and the rest of y itself. */
static void mixed_regret(const tailopt_risk *risk, double smoothing, double t, size_t count,
                         const double *values, double *regret, double *slopes)
{
    const tailopt_risk part = averse_part(risk);
    double losses[RISK_BLOCK]; /* `regret` may be the same array as `values` */
    memcpy(losses, values, count * sizeof *losses);
    measure_of(&part)->regret(&part, smoothing, t, count, losses, regret, slopes);
    for (size_t i = 0; i < count; i++) {
        regret[i] = part.share * regret[i] + (1 - part.share) * (losses[i] - t);
        slopes[i] = part.share * slopes[i] + (1 - part.share);
    }
}

static double threshold(const tailopt_risk *risk, const sample_summary *sample, double smoothing)
{
    const tailopt_risk part = averse_part(risk);
    return measure_of(&part)->threshold(&part, sample, smoothing);
}

const risk_measure mixture_measure = {.check = check,
                                      .is_neutral = is_neutral,
                                      .evaluate = evaluate,
                                      .influence = add_influence,
                                      .regret = mixed_regret,
                                      .threshold = threshold};
