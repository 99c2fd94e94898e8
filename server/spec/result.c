/* A result as JSON, by the spec's names and labels, and the warnings that it gives cause for. */
#include <inttypes.h>
#include <math.h>

#include "core/solvers/report/thin_tilt.h"
#include "formats/buffer.h"
#include "formats/phrase.h"
#include "server/spec/spec.h"

/* By tailopt_stop. */
static const char *const stop_reasons[] = {
    NULL, "converged", "max_iterations", "max_evaluations", "max_seconds", "completed"};

/* A constraint counts as met unless it is missed by this share of its limit and by so many standard
 * errors that chance would seldom do it, even to one that binds. */
static const double CONSTRAINT_SLACK = 1e-5, CONSTRAINT_ERRORS = 3;

/* Adds a new item to an array, or under `key` to an object. If either is NULL or memory is short,
 * both are released and the result is NULL, so that a chain of calls needs no other check. */
static json_t *with(json_t *container, const char *key, json_t *item)
{
    if ((key ? json_object_set_new(container, key, item)
             : json_array_append_new(container, item)) != 0) {
        json_decref(container);
        return NULL;
    }
    return container;
}

static json_t *figures(const double *values, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        list = with(list, NULL, json_figure(values[i]));
    }
    return list;
}

static const char *text_of(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static size_t size_of(const json_t *block)
{
    return (size_t)json_number_value(json_object_get(block, "size"));
}

static json_t *block_values(const double *x, size_t size, const json_t *labels)
{
    if (!json_is_array(labels)) {
        return size == 1 ? json_figure(x[0]) : figures(x, size);
    }
    json_t *values = json_object();
    for (size_t i = 0; i < size; i++) {
        values = with(values, json_string_value(json_array_get(labels, i)), json_figure(x[i]));
    }
    return values;
}

static json_t *named_variables(const job_spec *spec, const double *x)
{
    const json_t *blocks = json_object_get(spec->filled, "variables");
    json_t *named = json_object();
    for (size_t i = 0; i < json_array_size(blocks); i++) {
        const json_t *block = json_array_get(blocks, i);
        named = with(named, text_of(block, "name"),
                     block_values(x, size_of(block), json_array_get(spec->labels, i)));
        x += size_of(block);
    }
    return named;
}

json_t *spec_variable_names(const job_spec *spec)
{
    const json_t *blocks = json_object_get(spec->filled, "variables");
    json_t *names = json_array();
    for (size_t i = 0; i < json_array_size(blocks); i++) {
        const char *name = text_of(json_array_get(blocks, i), "name");
        const size_t size = size_of(json_array_get(blocks, i));
        for (size_t k = 0; k < size; k++) {
            const json_t *label = json_array_get(json_array_get(spec->labels, i), k);
            names = with(names, NULL,
                         label      ? json_sprintf("%s[%s]", name, json_string_value(label))
                         : size > 1 ? json_sprintf("%s[%zu]", name, k)
                                    : json_string(name));
        }
    }
    return names;
}

static json_t *with_estimate(json_t *report, const char *key, const tailopt_estimate *estimate)
{
    const bool has_interval = isfinite(estimate->interval[0]) && isfinite(estimate->interval[1]);
    report = with(report, key, json_figure(estimate->value));
    report = with(report, "standard_error", json_figure(estimate->standard_error));
    return with(report, "interval", has_interval ? figures(estimate->interval, 2) : json_null());
}

static double shown_tolerance(const tailopt_result *result)
{
    return result->tolerance == SPEC_ZERO_TOLERANCE ? 0 : result->tolerance;
}

static json_t *objective_report(const job_spec *spec, const tailopt_result *result)
{
    json_t *report = with_estimate(json_object(), "estimate", &result->objective);
    if (spec->options.method == TAILOPT_AUTO && spec->options.task == TAILOPT_OPTIMIZE) {
        report = with(report, "gap", json_figure(result->gap));
        report = with(report, "tolerance", json_figure(shown_tolerance(result)));
    }
    return report;
}

static json_t *loss_report(const tailopt_loss *loss)
{
    if (!isfinite(loss->mean)) {
        return json_null();
    }
    json_t *histogram = json_null();
    if (loss->bins > 0) {
        histogram = json_pack("{soso}", "edges", figures(loss->edges, loss->bins + 1),
                              "probabilities", figures(loss->probabilities, loss->bins));
    }
    return json_pack("{sosososososo}", "mean", json_figure(loss->mean), "std",
                     json_figure(loss->std), "level", json_figure(loss->level), "value_at_risk",
                     json_figure(loss->value_at_risk), "cvar", json_figure(loss->cvar), "histogram",
                     histogram);
}

/* The first of two members that is a number. */
static double limit_of(const json_t *constraint, const char *key, const char *other, double absent)
{
    const json_t *limit = json_object_get(constraint, key);
    limit = json_is_number(limit) ? limit : json_object_get(constraint, other);
    return json_is_number(limit) ? json_number_value(limit) : absent;
}

/* The limit that the estimate misses, or NaN. */
static double missed_limit(const json_t *constraint, const tailopt_estimate *estimate)
{
    const double min = limit_of(constraint, "min", "equals", -INFINITY);
    const double max =
        limit_of(constraint, "max", "equals", limit_of(constraint, "radius", "max", INFINITY));
    const double limit = estimate->value < min ? min : max;
    const double slack = CONSTRAINT_SLACK * (limit == 0 ? 1 : fabs(limit)) +
                         CONSTRAINT_ERRORS * fmax(estimate->standard_error, 0);
    return estimate->value > max + slack || estimate->value < min - slack ? limit : NAN;
}

static json_t *constraint_report(json_t *constraint, const tailopt_constraint_report *found)
{
    static const char *const repeated[] = {"name", "type", "min", "max", "equals", "radius"};
    json_t *report = json_object();
    for (size_t i = 0; i < sizeof repeated / sizeof *repeated; i++) {
        json_t *given = json_object_get(constraint, repeated[i]);
        if (given) {
            report = with(report, repeated[i], json_incref(given));
        }
    }
    report = with_estimate(report, "value", &found->estimate);
    const bool is_met = isnan(missed_limit(constraint, &found->estimate));
    report = with(report, "satisfied",
                  isnan(found->estimate.value) ? json_null() : json_boolean(is_met));
    report = with(report, "binding", json_boolean(found->binding));
    return with(report, "multiplier", json_figure(found->multiplier));
}

static json_t *constraint_reports(const job_spec *spec, const tailopt_result *result)
{
    const json_t *constraints = spec->constraints;
    json_t *reports = json_array();
    for (size_t i = 0; i < result->constraint_count; i++) {
        reports = with(reports, NULL,
                       constraint_report(json_array_get(constraints, i), &result->constraints[i]));
    }
    return reports;
}

static json_t *gradient_report(const job_spec *spec, const tailopt_gradient_check *check)
{
    json_t *names = spec_variable_names(spec);
    json_t *checked = json_array();
    for (size_t i = 0; i < check->count; i++) {
        checked = with(checked, NULL, json_incref(json_array_get(names, check->variables[i])));
    }
    json_decref(names);
    return json_pack("{sbsosososo}", "passed", check->passed, "relative_error",
                     json_figure(check->relative_error), "variables", checked, "gradient",
                     figures(check->gradient, check->count), "finite_difference",
                     figures(check->finite_difference, check->count));
}

json_t *spec_result(const job_spec *spec, const tailopt_result *result)
{
    json_t *report = json_pack(
        "{so so so so so ss? sI}", "x", figures(result->x, spec->n), "variables",
        named_variables(spec, result->x), "objective", objective_report(spec, result), "loss",
        loss_report(&result->loss), "constraints", constraint_reports(spec, result), "stop_reason",
        stop_reasons[result->stop_reason], "iterations", (json_int_t)result->iterations);
    if (result->gradient_check.count > 0) {
        report = with(report, "gradient_check", gradient_report(spec, &result->gradient_check));
    }
    return report;
}

__attribute__((format(printf, 2, 3))) static json_t *with_warning(json_t *warnings,
                                                                  const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *sentence = sentence_from(format, arguments);
    va_end(arguments);
    return with(warnings, NULL, sentence);
}

static const char *const ways_on[] = {
    [OBSTACLE_LIMIT] = "To go on, resume the job with a higher limit.",
    [OBSTACLE_DEFAULT_SAMPLE] =
        "The budget was not the limit: the sample is as large as it gets without a tolerance. To "
        "go on, resume the job with a tolerance, and with enough evaluations for a larger sample.",
    [OBSTACLE_LARGEST_SAMPLE] = "The budget was not the limit: the sample is as large as it can "
                                "get, so a higher limit will not help.",
    [OBSTACLE_NO_PROGRESS] = "The budget was not the limit: the sample holds every outcome and "
                             "steps no longer gain anything, so a higher limit will not help.",
    [OBSTACLE_UNMET_CONSTRAINT] =
        "Its last step found no way to meet all the constraints, so they may be out of reach. To "
        "find out, resume the job with a higher limit."};

static json_t *with_early_stop(json_t *warnings, const tailopt_result *result,
                               run_obstacle obstacle)
{
    const tailopt_estimate *objective = &result->objective;
    phrase gap = {"How far the objective is from its optimum is not known"}, value = {""};
    if (isfinite(result->gap)) {
        snprintf(gap.text, sizeof gap.text,
                 "The objective may be about %.2g from its optimum, where the tolerance is %.2g",
                 result->gap, shown_tolerance(result));
    }
    if (objective->interval[1] > objective->interval[0]) {
        snprintf(value.text, sizeof value.text, ", and its value here is %.100s (95%%)",
                 phrase_estimate(objective->value, objective->interval).text);
    }
    return with_warning(warnings, "The run stopped at %s before it converged. %s%s. %s",
                        stop_reasons[result->stop_reason], gap.text, value.text, ways_on[obstacle]);
}

/* `name` is NULL for the objective. */
static json_t *with_thin_tilt(json_t *warnings, const char *name, const problem_term *term,
                              const tailopt_estimate *estimate, uint64_t count)
{
    if (!thin_tilt_shows(term, estimate, (double)count)) {
        return warnings;
    }
    return with_warning(warnings,
                        "The risk in the %s%s is likely understated, since few of the %" PRIu64
                        " validation samples carry it: its value is %s (95%%). Validate on more "
                        "samples, or lower the aversion or the level.",
                        name ? "constraint " : "objective", name ? phrase_quoted(name).text : "",
                        count, phrase_estimate(estimate->value, estimate->interval).text);
}

static json_t *with_thin_tilts(json_t *warnings, const job_spec *spec, const tailopt_result *result)
{
    const tailopt_problem *problem = spec->problem;
    const uint64_t count = result->evaluations.validation;
    warnings = with_thin_tilt(warnings, NULL, problem->terms, &result->objective, count);
    for (size_t i = 0; i < result->constraint_count; i++) {
        if (problem->constraints[i].kind == CONSTRAINT_LIMIT) {
            const problem_term *term = &problem->terms[1 + problem->constraints[i].index];
            warnings =
                with_thin_tilt(warnings, term->name, term, &result->constraints[i].estimate, count);
        }
    }
    return warnings;
}

json_t *spec_result_warnings(const job_spec *spec, const tailopt_result *result,
                             run_obstacle obstacle)
{
    json_t *warnings = json_copy(spec->warnings);
    if (result->evaluations.dropped > 0) {
        warnings = with_warning(warnings,
                                "%" PRIu64 " samples failed and were dropped. Failures often come "
                                "from the tail, so the risk may be worse than reported.",
                                result->evaluations.dropped);
    }
    const tailopt_stop stop = result->stop_reason;
    if (stop != TAILOPT_RUNNING && stop != TAILOPT_CONVERGED && stop != TAILOPT_COMPLETED) {
        warnings = with_early_stop(warnings, result, obstacle);
    }
    warnings = with_thin_tilts(warnings, spec, result);
    const json_t *constraints = spec->constraints;
    for (size_t i = 0; i < result->constraint_count; i++) {
        const json_t *constraint = json_array_get(constraints, i);
        const tailopt_estimate *estimate = &result->constraints[i].estimate;
        const double limit = missed_limit(constraint, estimate);
        if (!isnan(limit)) {
            warnings = with_warning(
                warnings, "The constraint %s is not met: its value is %.7g and its limit is %.7g.",
                phrase_quoted(text_of(constraint, "name")).text, estimate->value, limit);
        }
    }
    if (result->gradient_check.count > 0 && !result->gradient_check.passed) {
        warnings = with_warning(
            warnings, "The model's gradient differs from finite differences by %.2g, relative.",
            result->gradient_check.relative_error);
    }
    return warnings;
}
