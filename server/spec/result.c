/* A result as JSON, by the spec's names and labels. */
#include "server/spec/result.h"

#include <math.h>
#include <string.h>

#include "core/solvers/method.h"
#include "formats/buffer.h"

const char *const stop_reasons[] = {NULL,          "converged", "max_iterations", "max_evaluations",
                                    "max_seconds", "completed", "stalled"};

/* By tailopt_verdict. */
static const char *const verdicts[] = {"undecided", "met", "violated"};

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

static json_t *entry_names(const json_t *blocks, const json_t *labels)
{
    json_t *names = json_array();
    for (size_t i = 0; i < json_array_size(blocks); i++) {
        const char *name = text_of(json_array_get(blocks, i), "name");
        const size_t size = size_of(json_array_get(blocks, i));
        for (size_t k = 0; k < size; k++) {
            const json_t *label = json_array_get(json_array_get(labels, i), k);
            names = with(names, NULL,
                         label      ? json_sprintf("%s[%s]", name, json_string_value(label))
                         : size > 1 ? json_sprintf("%s[%zu]", name, k)
                                    : json_string(name));
        }
    }
    return names;
}

json_t *spec_variable_names(const job_spec *spec)
{
    return entry_names(json_object_get(spec->filled, "variables"), spec->labels);
}

static json_t *with_estimate(json_t *report, const char *key, const tailopt_estimate *estimate)
{
    const bool has_interval = isfinite(estimate->interval[0]) && isfinite(estimate->interval[1]);
    report = with(report, key, json_figure(estimate->value));
    report = with(report, "standard_error", json_figure(estimate->standard_error));
    return with(report, "interval", has_interval ? figures(estimate->interval, 2) : json_null());
}

double shown_tolerance(const tailopt_result *result)
{
    return result->tolerance == SPEC_ZERO_TOLERANCE ? 0 : result->tolerance;
}

static json_t *objective_report(const job_spec *spec, const tailopt_result *result)
{
    json_t *report = with_estimate(json_object(), "estimate", &result->objective);
    if (!method_is_published(spec->options.method) && spec->options.task == TAILOPT_OPTIMIZE) {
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

/* Infinite for a chance of 0 or 1. The subtraction keeps one half from giving -0. */
static double reliability_index(double chance)
{
    return 0 - normal_quantile(chance);
}

/* A limit of NaN is left out. */
static json_t *chance_report(double estimate, double low, double high, double limit)
{
    if (isnan(estimate)) {
        return json_null();
    }
    json_t *report = with(json_object(), "estimate", json_figure(estimate));
    report = with(report, "interval",
                  isnan(low) || isnan(high) ? json_null() : figures((double[]){low, high}, 2));
    return isnan(limit) ? report : with(report, "limit", json_figure(limit));
}

static json_t *with_chances(json_t *report, const json_t *constraint, const tailopt_estimate *found)
{
    const double limit = stated_chance(constraint);
    if (json_object_get(constraint, "equals") ||
        (isnan(limit) && !json_object_get(constraint, "risk"))) {
        return report;
    }
    const json_t *index = json_object_get(constraint, "reliability_index");
    const double low = found->interval[0], high = found->interval[1];
    report = with(report, "failure_probability", chance_report(found->value, low, high, limit));
    return with(report, "reliability_index",
                chance_report(reliability_index(found->value), reliability_index(high),
                              reliability_index(low),
                              index ? json_number_value(index) : reliability_index(limit)));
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
    report = with_chances(report, constraint, &found->failure_probability);
    report = with(report, "verdict", json_string(verdicts[found->verdict]));
    report = with(report, "allowance", json_figure(found->allowance));
    report = with(report, "satisfied",
                  isnan(found->estimate.value) ? json_null()
                                               : json_boolean(found->verdict == TAILOPT_MET));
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

static bool is_seeded(const json_t *source)
{
    return json_is_true(json_object_get(source, "seeded"));
}

/* A name for each coordinate of xi. The first *own are those of the blocks, and seeds follow. */
static json_t *input_names(const job_spec *spec, size_t *own)
{
    const json_t *blocks = json_object_get(spec->filled, "uncertainty");
    const json_t *simulators = json_object_get(spec->filled, "simulators");
    json_t *names = entry_names(blocks, spec->random_labels);
    *own = json_array_size(names);
    size_t namesakes = 0;
    for (size_t i = 0; i < json_array_size(blocks); i++) {
        namesakes += strcmp(text_of(json_array_get(blocks, i), "name"), "seed") == 0;
    }
    for (size_t i = 0; i < json_array_size(simulators); i++) {
        namesakes += is_seeded(json_array_get(simulators, i));
    }
    for (size_t i = 0; i < json_array_size(simulators); i++) {
        const json_t *source = json_array_get(simulators, i);
        if (is_seeded(source)) {
            names = with(names, NULL,
                         namesakes > 1 ? json_sprintf("seed[%s]", text_of(source, "name"))
                                       : json_string("seed"));
        }
    }
    return names;
}

static json_t *driver_report(const char *term, const tailopt_drivers *found, const json_t *names,
                             size_t own)
{
    json_t *shares = json_object(), *inputs = json_object();
    for (size_t i = 0; i < found->count; i++) {
        const char *name = json_string_value(json_array_get(names, found->coordinates[i]));
        const double input = found->inputs[i];
        const bool is_seed = found->coordinates[i] >= own && isfinite(input);
        shares = with(shares, name, json_figure(found->shares[i]));
        inputs = with(inputs, name, is_seed ? json_integer((json_int_t)input) : json_figure(input));
    }
    return json_pack("{ss so so so sb}", "term", term, "shares", shares, "case", inputs, "value",
                     json_figure(found->value), "fails", found->fails);
}

static json_t *driver_reports(const job_spec *spec, const tailopt_result *result)
{
    json_t *reports = json_array(), *names = NULL;
    size_t own = 0;
    for (size_t i = 0; reports && i <= result->constraint_count; i++) {
        const tailopt_drivers *found = i ? &result->constraints[i - 1].drivers : &result->drivers;
        if (found->count > 0) {
            const char *term =
                i ? text_of(json_array_get(spec->constraints, i - 1), "name") : "objective";
            names = names ? names : input_names(spec, &own);
            reports = with(reports, NULL, driver_report(term, found, names, own));
        }
    }
    json_decref(names);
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
    return json_pack("{sbss*sosososo}", "passed", check->passed, "constraint", check->constraint,
                     "relative_error", json_figure(check->relative_error), "variables", checked,
                     "gradient", figures(check->gradient, check->count), "finite_difference",
                     figures(check->finite_difference, check->count));
}

static json_t *method_name(tailopt_method method)
{
    static const char *const names[] = {[TAILOPT_SPGD] = "spgd",
                                        [TAILOPT_SQP] = "sqp",
                                        [TAILOPT_GRADIENT] = "gradient",
                                        [TAILOPT_SURROGATE] = "surrogate",
                                        [TAILOPT_SECANT] = "secant"};
    return method == TAILOPT_AUTO ? json_null() : json_string(names[method]);
}

json_t *spec_result(const job_spec *spec, const tailopt_result *result)
{
    json_t *report = json_pack(
        "{so so so so so ss? sI}", "x", figures(result->x, spec->n), "variables",
        named_variables(spec, result->x), "objective", objective_report(spec, result), "loss",
        loss_report(&result->loss), "constraints", constraint_reports(spec, result), "stop_reason",
        stop_reasons[result->stop_reason], "iterations", (json_int_t)result->iterations);
    report = with(report, "method", method_name(result->method));
    report = with(report, "drivers", driver_reports(spec, result));
    if (result->gradient_check.count > 0) {
        report = with(report, "gradient_check", gradient_report(spec, &result->gradient_check));
    }
    return report;
}
