#include "core/risk/risk.h"

#include "core/base/error.h"
#include "core/risk/measure.h"

#include <math.h>
#include <string.h>

/* A level or a weight below this cannot be told from 0 in a sum of weights. */
static const double NEGLIGIBLE = 1e-14;

static const risk_measure *const MEASURES[] = {
    [TAILOPT_EXPECTATION] = &expectation_measure,
    [TAILOPT_CVAR] = &cvar_measure,
    [TAILOPT_ENTROPIC] = &entropic_measure,
    [TAILOPT_EVAR] = &evar_measure,
    [TAILOPT_MEAN_STD] = &mean_std_measure,
    [TAILOPT_MEAN_SEMIDEVIATION] = &mean_semideviation_measure,
    [TAILOPT_MIXTURE] = &mixture_measure,
    [TAILOPT_QUANTILE] = &quantile_measure,
    [TAILOPT_PROBABILITY] = &probability_measure,
    [TAILOPT_STD] = &std_measure,
};

const risk_measure *measure_of(const tailopt_risk *risk)
{
    return risk_is_neutral(risk) ? &expectation_measure : MEASURES[risk->measure];
}

tailopt_status measure_check_level(const tailopt_risk *risk, tailopt_error *error)
{
    const double level = risk->level;
    if (level > 1 && level < 100) {
        return FAIL(error, TAILOPT_INVALID, "level",
                    "level is %.12g, but must be at least 0 and below 1; for %.12g%% write %.12g",
                    level, level, level / 100);
    }
    if (!(level >= 0 && level < 1)) {
        return FAIL(error, TAILOPT_INVALID, "level",
                    "level is %.12g, but must be at least 0 and below 1, such as 0.95", level);
    }
    return TAILOPT_OK;
}

tailopt_status measure_check_weight(const tailopt_risk *risk, tailopt_error *error)
{
    if (!(risk->weight >= 0 && isfinite(risk->weight))) {
        return FAIL(error, TAILOPT_INVALID, "weight",
                    "weight is %.12g, but must be a finite number of at least 0", risk->weight);
    }
    return TAILOPT_OK;
}

bool measure_level_is_zero(const tailopt_risk *risk)
{
    return risk->level < NEGLIGIBLE;
}

bool measure_weight_is_zero(const tailopt_risk *risk)
{
    return risk->weight < NEGLIGIBLE;
}

tailopt_status risk_check(const tailopt_risk *risk, tailopt_error *error)
{
    if ((size_t)risk->measure >= sizeof MEASURES / sizeof(const risk_measure *)) {
        return FAIL(error, TAILOPT_INVALID, "measure", "%d is not a risk measure",
                    (int)risk->measure);
    }
    if (!(risk->smoothing >= 0 && isfinite(risk->smoothing))) {
        return FAIL(error, TAILOPT_INVALID, "smoothing",
                    "smoothing is %.12g, but must be a finite number of at least 0",
                    risk->smoothing);
    }
    const risk_measure *measure = MEASURES[risk->measure];
    return measure->check ? measure->check(risk, error) : TAILOPT_OK;
}

bool risk_is_neutral(const tailopt_risk *risk)
{
    return MEASURES[risk->measure]->is_neutral(risk);
}

size_t risk_parts(const tailopt_risk *risk, tailopt_risk parts[MAX_MIXTURE_TERMS])
{
    if (risk->measure != TAILOPT_MIXTURE) {
        parts[0] = *risk;
        parts[0].share = 1;
        return 1;
    }
    size_t count = 0;
    double total = 0;
    for (size_t k = 0; k < risk->term_count; k++) {
        if (risk->terms[k].share > 0) {
            parts[count++] = risk->terms[k];
            total += risk->terms[k].share;
        }
    }
    for (size_t k = 0; k < count; k++) {
        parts[k].share /= total;
    }
    return count;
}

double risk_level(const tailopt_risk *risk)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    double level = 0;
    for (size_t k = 0, count = risk_parts(risk, parts); k < count; k++) {
        if (MEASURES[parts[k].measure]->has_level) {
            level = fmax(level, parts[k].level);
        }
    }
    return level;
}

tailopt_status risk_evaluate(const tailopt_risk *risk, const loss_sample *losses, double smoothing,
                             double *value, double *slopes)
{
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    if (slopes) {
        memset(slopes, 0, losses->count * sizeof *slopes);
    }
    *value = measure_of(risk)->evaluate(risk, &sample, smoothing, 1, slopes);
    return TAILOPT_OK;
}

tailopt_status risk_influence(const tailopt_risk *risk, const loss_sample *losses,
                              double *influence)
{
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    memset(influence, 0, losses->count * sizeof *influence);
    measure_of(risk)->influence(risk, &sample, 1, influence);
    return TAILOPT_OK;
}

tailopt_status risk_quantile(const loss_sample *losses, double level, double *quantile)
{
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    *quantile = sample_quantile(&sample, level);
    return TAILOPT_OK;
}

/* A mixture has one threshold only if at most one of its parts needs any. */
bool risk_has_regret(const tailopt_risk *risk)
{
    tailopt_risk parts[MAX_MIXTURE_TERMS];
    size_t averse = 0;
    for (size_t k = 0, count = risk_parts(risk, parts); k < count; k++) {
        if (!measure_of(&parts[k])->regret) {
            return false;
        }
        averse += !risk_is_neutral(&parts[k]);
    }
    return averse <= 1;
}

void risk_regret(const tailopt_risk *risk, double smoothing, double t, size_t count,
                 const double *values, double *regret, double *slopes)
{
    const risk_measure *measure = measure_of(risk);
    for (size_t start = 0; start < count; start += RISK_BLOCK) {
        measure->regret(risk, smoothing, t, block_end(start, count) - start, values + start,
                        regret + start, slopes + start);
    }
}

tailopt_status risk_threshold(const tailopt_risk *risk, const loss_sample *losses, double smoothing,
                              double *t)
{
    sample_summary sample;
    TRY(sample_summarize(losses, &sample));
    *t = measure_of(risk)->threshold(risk, &sample, smoothing);
    return TAILOPT_OK;
}
