/* A sentence each on the search, the limits and the objective. None may claim more than the result
 * does: nothing stored says that a problem is convex, so every optimum is called a nearby one. */
#include "server/http/confidence.h"

#include "formats/phrase.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>
#include <strings.h>

/* NaN if it is not a number. */
static double figure(const json_t *object, const char *key)
{
    const json_t *number = json_object_get(object, key);
    return json_is_number(number) ? json_number_value(number) : NAN;
}

static bool says(const json_t *object, const char *key, const char *word)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text && strcasecmp(text, word) == 0;
}

static double interval_end(const json_t *estimate, size_t side)
{
    const json_t *end = json_array_get(json_object_get(estimate, "interval"), side);
    return json_is_number(end) ? json_number_value(end) : NAN;
}

static void begin_sentence(buffer *out, const char *words)
{
    buffer_format(out, "%s%s", out->size > 0 ? " " : "", words);
}

/* ---- The search ---- */

static bool is_infeasible(const job_record *job)
{
    return job->error_code && strcmp(job->error_code, "infeasible") == 0;
}

static void write_interruption(buffer *out, const job_record *job)
{
    begin_sentence(out, job->state == JOB_PAUSED      ? "The job is paused"
                        : job->state == JOB_CANCELLED ? "The job was cancelled"
                        : is_infeasible(job) ? "The job found no design that meets all the limits"
                                             : "The job failed");
    buffer_text(out, ", so this is only the last design that it reached, and not an answer.");
}

/* A result without `method` is from a release whose gaps nothing put to the test. The judge looks
 * for gains as large as the tolerance, so a smaller gap is not promised. */
static void write_convergence(buffer *out, const json_t *result, double gap)
{
    if (!isfinite(gap) || !json_object_get(result, "method")) {
        begin_sentence(out, "The search ended because its steps had ceased to gain, but nothing "
                            "has checked whether a better design exists.");
        return;
    }
    begin_sentence(
        out, "The search finished: no design near this one is likely to improve the objective");
    const double bound = fmax(gap, figure(json_object_get(result, "objective"), "tolerance"));
    if (bound > 0) {
        buffer_format(out, " by more than about %.2g", bound);
    }
    buffer_text(out, ", though a very different one might.");
}

static void write_early_stop(buffer *out, const json_t *result, double gap)
{
    static const char *const CAUSES[][2] = {
        {"stalled", "could get no further, and cannot confirm that this design is the best"},
        {"max_evaluations", "needed more evaluations than it could make"},
        {"max_iterations", "used up its iterations before it finished"},
        {"max_seconds", "ran out of time before it finished"},
    };
    const char *cause = "did not finish";
    for (size_t i = 0; i < sizeof CAUSES / sizeof *CAUSES; i++) {
        cause = says(result, "stop_reason", CAUSES[i][0]) ? CAUSES[i][1] : cause;
    }
    begin_sentence(out, "The search ");
    buffer_text(out, cause);
    if (gap > 0 && json_object_get(result, "method")) {
        buffer_format(out,
                      ": a design nearby may improve the objective by about %.2g, and a very "
                      "different one by more.",
                      gap);
    } else {
        buffer_text(out, ": a better design may exist, and by how much is not known.");
    }
}

static void write_search(buffer *out, const json_t *result)
{
    const double gap = figure(json_object_get(result, "objective"), "gap");
    if (says(result, "stop_reason", "completed")) {
        begin_sentence(out, "The design was evaluated as given, and no better one was looked for.");
    } else if (says(result, "stop_reason", "converged")) {
        write_convergence(out, result, gap);
    } else {
        write_early_stop(out, result, gap);
    }
}

/* ---- The limits ---- */

typedef struct {
    size_t count;
    const char *first; /* its name */
} limit_group;

typedef struct {
    limit_group met, violated, undecided;
    bool sampled; /* some verdict rests on a sample */
    bool dated;   /* the result is from release 1.0, which has only `satisfied` */
} limit_tally;

static limit_tally tally_limits(const json_t *constraints)
{
    limit_tally tally = {0};
    for (size_t i = 0; i < json_array_size(constraints); i++) {
        const json_t *limit = json_array_get(constraints, i);
        const json_t *satisfied = json_object_get(limit, "satisfied");
        const char *name = json_string_value(json_object_get(limit, "name"));
        tally.dated = !json_object_get(limit, "verdict");
        tally.sampled |= interval_end(limit, 1) > interval_end(limit, 0);
        const bool violated =
            tally.dated ? json_is_false(satisfied) : says(limit, "verdict", "violated");
        limit_group *group = json_is_true(satisfied) ? &tally.met
                             : violated              ? &tally.violated
                                                     : &tally.undecided;
        if (group->count++ == 0) {
            group->first = name;
        }
    }
    return tally;
}

static void name_limits(buffer *out, const limit_group *group)
{
    buffer_format(out, "the limit %s", phrase_quoted(group->first ? group->first : "").text);
    if (group->count > 1) {
        buffer_format(out, " and %zu more", group->count - 1);
    }
}

static void write_doubtful_limits(buffer *out, const limit_tally *tally)
{
    if (tally->violated.count > 0) {
        begin_sentence(out, "This design breaks ");
        name_limits(out, &tally->violated);
    }
    if (tally->undecided.count > 0) {
        if (tally->violated.count > 0) {
            buffer_text(out, ", and may break ");
        } else {
            begin_sentence(out, "It is not known whether this design meets ");
        }
        name_limits(out, &tally->undecided);
    }
    buffer_text(out, ".");
}

static void write_met_limits(buffer *out, const limit_tally *tally, uint64_t dropped)
{
    begin_sentence(out, "The design meets ");
    if (tally->met.count > 2) {
        buffer_format(out, "all %zu limits", tally->met.count);
    } else {
        buffer_text(out, tally->met.count == 1 ? "its limit" : "both limits");
    }
    buffer_text(out, !tally->sampled ? "."
                     : dropped > 0   ? ", as far as the runs that did not fail can show."
                     : tally->dated ? " by the test of an earlier release; run it again to be sure."
                                    : " with 95% confidence, to within a small allowance.");
}

/* ---- The objective ---- */

static bool measures_by(const json_t *risk, const char *name, const char *alias)
{
    return says(risk, "measure", name) || (alias && says(risk, "measure", alias));
}

/* False, with nothing written, for a measure that it does not know. */
static bool write_measure(buffer *out, const json_t *risk)
{
    const double tail = 100 * (1 - figure(risk, "level")), weight = figure(risk, "weight");
    if (measures_by(risk, "expectation", "mean")) {
        buffer_text(out, "the mean of all outcomes");
    } else if (measures_by(risk, "cvar", "expected_shortfall")) {
        buffer_format(
            out, "the conditional value at risk (CVaR), the mean of the worst %g%% of outcomes",
            tail);
    } else if (measures_by(risk, "quantile", "value_at_risk")) {
        buffer_format(out, "the value at risk, which %g%% of outcomes are worse than", tail);
    } else if (measures_by(risk, "evar", NULL)) {
        buffer_format(out,
                      "the entropic value at risk (EVaR), a cautious bound on the mean of the "
                      "worst %g%% of outcomes",
                      tail);
    } else if (measures_by(risk, "probability", NULL)) {
        buffer_format(out, "the chance of an outcome above %g", figure(risk, "threshold"));
    } else if (measures_by(risk, "entropic", NULL)) {
        buffer_text(out, "the entropic risk, an average that weighs bad outcomes more");
    } else if (measures_by(risk, "std", NULL)) {
        buffer_text(out, "the standard deviation of the outcomes");
    } else if (measures_by(risk, "mean_std", NULL)) {
        buffer_format(out, "the mean, made worse by %g times the standard deviation", weight);
    } else if (measures_by(risk, "mean_semideviation", NULL)) {
        buffer_format(out, "the mean, made worse by %g times the spread on its bad side", weight);
    } else if (measures_by(risk, "mixture", NULL)) {
        buffer_text(out, "a blend of several measures of risk");
    } else {
        return false;
    }
    return true;
}

static void write_estimate(buffer *out, const json_t *objective)
{
    const double value = figure(objective, "estimate");
    const double low = interval_end(objective, 0), high = interval_end(objective, 1);
    if (high > low) {
        const double side = fmin(value - low, high - value), margin = side > 0 ? side : high - low;
        buffer_format(out, "about %s, and between %s and %s with 95%% confidence",
                      phrase_rounded(value, margin).text, phrase_rounded(low, margin).text,
                      phrase_rounded(high, margin).text);
    } else {
        buffer_format(out, "%s%s", phrase_brief(value).text,
                      high == low ? "" : ", with an error of unknown size");
    }
}

static void write_objective(buffer *out, const json_t *result, const json_t *risk, uint64_t dropped)
{
    const json_t *objective = json_object_get(result, "objective");
    if (!isfinite(figure(objective, "estimate"))) {
        begin_sentence(out, "The objective has not been checked on fresh samples.");
        return;
    }
    const bool is_constant = figure(json_object_get(result, "loss"), "std") == 0;
    begin_sentence(out, "The objective is ");
    const bool is_no_outcome =
        measures_by(risk, "probability", NULL) || measures_by(risk, "std", NULL);
    if ((!is_constant || is_no_outcome) && write_measure(out, risk)) {
        buffer_text(out, ": ");
    }
    write_estimate(out, objective);
    if (dropped > 0) {
        buffer_format(out,
                      "; but the job left out %" PRIu64 " failed run%s, so the risk may be worse",
                      dropped, dropped == 1 ? "" : "s");
    }
    buffer_text(out, ".");
}

/* ---- The whole ---- */

static void write_gradient_check(buffer *out, const json_t *check)
{
    const size_t count = json_array_size(json_object_get(check, "variables"));
    buffer_format(out,
                  "The model's gradient %s the slopes of its values in the %zu variable%s checked",
                  json_is_true(json_object_get(check, "passed")) ? "agrees with" : "does not match",
                  count, count == 1 ? "" : "s");
    if (isfinite(figure(check, "relative_error"))) {
        buffer_format(out, ", with a relative error of %.2g", figure(check, "relative_error"));
    }
    buffer_text(out, ". Only the starting design was tried, and nothing was optimised.");
}

/* What should stop a reader comes first. */
void write_confidence(buffer *out, const job_record *job, const json_t *result, const json_t *risk)
{
    if (json_object_get(result, "gradient_check")) {
        write_gradient_check(out, json_object_get(result, "gradient_check"));
        return;
    }
    const limit_tally tally = tally_limits(json_object_get(result, "constraints"));
    const bool in_doubt = tally.violated.count + tally.undecided.count > 0;
    if (job->state != JOB_SUCCEEDED) {
        write_interruption(out, job);
    }
    if (in_doubt && !is_infeasible(job)) {
        write_doubtful_limits(out, &tally);
    }
    if (job->state == JOB_SUCCEEDED) {
        write_search(out, result);
        if (!in_doubt && tally.met.count > 0) {
            write_met_limits(out, &tally, job->evaluations.dropped);
        }
    }
    write_objective(out, result, risk, job->evaluations.dropped);
}
