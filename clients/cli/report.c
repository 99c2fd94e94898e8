/* Jobs as people read them. */
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"
#include "clients/cli/table.h"
#include "formats/phrase.h"

enum { MOST_ENTRIES_SHOWN = 20 };

static void print_line(FILE *out, char *text)
{
    print_plain(out, text, 0);
    fputc('\n', out);
    free(text);
}

void print_warnings(FILE *out, const json_t *warnings)
{
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const char *warning = json_string_value(json_array_get(warnings, i));
        print_line(out, text_printf("Warning: %s", warning ? warning : ""));
    }
}

/* False unless the estimate has a 95% interval of some width. */
static bool read_interval(const json_t *estimate, double interval[2])
{
    const json_t *ends = json_object_get(estimate, "interval");
    interval[0] = json_number_value(json_array_get(ends, 0));
    interval[1] = json_number_value(json_array_get(ends, 1));
    return interval[1] > interval[0];
}

static void add_estimate(table *rows, const json_t *estimate, const char *key)
{
    double interval[2];
    if (read_interval(estimate, interval)) {
        add_text(rows, phrase_estimate(number_at(estimate, key), interval).text);
    } else {
        add_figure(rows, 10, number_at(estimate, key));
    }
}

/* Rows for the counts that are not 0. */
static void add_run_counts(table *rows, const json_t *job)
{
    const json_t *counts = json_object_get(job, "evaluations");
    if (number_at(counts, "reused") > 0) {
        add_text(rows, "Reused runs");
        add_count(rows, number_at(counts, "reused"));
    }
    if (number_at(counts, "failed") > 0) {
        add_text(rows, "Failed runs");
        add_owned(rows, text_printf("%.0f; see `tailopt runs %s`", number_at(counts, "failed"),
                                    text_at(job, "id")));
    }
    if (number_at(counts, "dropped") > 0) {
        add_text(rows, "Dropped samples");
        add_count(rows, number_at(counts, "dropped"));
    }
}

static void print_figures(const json_t *job, const json_t *result)
{
    const json_t *objective = json_object_get(result, "objective");
    const json_t *loss = json_object_get(result, "loss");
    const json_t *counts = json_object_get(job, "evaluations");
    table rows = table_start((const char *[]){"", "", NULL});
    double interval[2];
    add_text(&rows, read_interval(objective, interval) ? "Objective (95%)" : "Objective");
    add_estimate(&rows, objective, "estimate");
    if (isfinite(number_at(objective, "gap"))) {
        add_text(&rows, "Gap to optimum");
        add_owned(&rows, text_printf("about %.2g (tolerance %.2g)", number_at(objective, "gap"),
                                     number_at(objective, "tolerance")));
    } else if (isfinite(number_at(objective, "tolerance"))) {
        add_text(&rows, "Gap to optimum");
        add_owned(&rows,
                  text_printf("unknown (tolerance %.2g)", number_at(objective, "tolerance")));
    }
    if (number_at(loss, "std") > 0) {
        add_text(&rows, "Outcomes");
        add_owned(&rows, text_printf("mean %.6g, std %.4g; at level %g, VaR %.6g and CVaR %.6g",
                                     number_at(loss, "mean"), number_at(loss, "std"),
                                     number_at(loss, "level"), number_at(loss, "value_at_risk"),
                                     number_at(loss, "cvar")));
    }
    if (*text_at(result, "method")) {
        add_text(&rows, "Method");
        add_text(&rows, text_at(result, "method"));
    }
    add_text(&rows, "Iterations");
    add_count(&rows, number_at(result, "iterations"));
    add_text(&rows, "Evaluations");
    add_owned(&rows, text_printf("%.0f (%.0f with gradients), and %.0f to validate",
                                 number_at(counts, "values"), number_at(counts, "gradients"),
                                 number_at(counts, "validation")));
    add_run_counts(&rows, job);
    putchar('\n');
    table_finish(&rows);
}

/* Of a long block, only entries other than 0 are shown, and not too many. */
static void add_block(table *rows, const char *name, json_t *values)
{
    const size_t size = json_array_size(values) + json_object_size(values);
    size_t shown = 0, zeros = 0;
    void *labelled = json_object_iter(values);
    for (size_t i = 0; i < size; i++, labelled = json_object_iter_next(values, labelled)) {
        const double value = json_number_value(labelled ? json_object_iter_value(labelled)
                                                        : json_array_get(values, i));
        if (size > MOST_ENTRIES_SHOWN && value == 0) {
            zeros++;
        } else if (shown++ < MOST_ENTRIES_SHOWN) {
            add_owned(rows, labelled ? text_printf("%s[%s]", name, json_object_iter_key(labelled))
                                     : text_printf("%s[%zu]", name, i));
            add_figure(rows, 7, value);
        }
    }
    if (shown > MOST_ENTRIES_SHOWN) {
        add_owned(rows, text_printf("%zu more", shown - MOST_ENTRIES_SHOWN));
        add_text(rows, "see --json");
    }
    if (zeros > 0) {
        add_owned(rows, text_printf("%zu more", zeros));
        add_text(rows, "0");
    }
}

static void print_variables(json_t *variables)
{
    table rows = table_start((const char *[]){"Variable", "Value", NULL});
    for (void *at = json_object_iter(variables); at; at = json_object_iter_next(variables, at)) {
        json_t *values = json_object_iter_value(at);
        if (json_is_number(values)) {
            add_text(&rows, json_object_iter_key(at));
            add_figure(&rows, 7, json_number_value(values));
        } else {
            add_block(&rows, json_object_iter_key(at), values);
        }
    }
    putchar('\n');
    table_finish(&rows);
}

static char *describe_limit(const json_t *constraint)
{
    const double min = number_at(constraint, "min"), equals = number_at(constraint, "equals");
    const double max = fmin(number_at(constraint, "max"), number_at(constraint, "radius"));
    if (isfinite(min) && isfinite(max)) {
        return text_printf("%g to %g", min, max);
    }
    return isfinite(equals) ? text_printf("= %g", equals)
           : isfinite(min)  ? text_printf(">= %g", min)
                            : text_printf("<= %g", max);
}

/* A job that ended under release 1.0 has only `satisfied`. */
static const char *verdict_of(const json_t *constraint)
{
    const json_t *satisfied = json_object_get(constraint, "satisfied");
    if (json_object_get(constraint, "verdict")) {
        return text_at(constraint, "verdict");
    }
    return json_is_true(satisfied) ? "met" : json_is_false(satisfied) ? "violated" : "";
}

static const char *status_of(const json_t *constraint)
{
    const char *verdict = verdict_of(constraint);
    if (strcmp(verdict, "met") == 0) {
        return json_is_true(json_object_get(constraint, "binding")) ? "binding (met)"
                                                                    : "slack (met)";
    }
    return *verdict ? verdict : "-";
}

static void print_constraints(const json_t *constraints)
{
    table rows = table_start((const char *[]){"Constraint", "Value", "Limit", "Status", "Allowance",
                                              "Multiplier", NULL});
    for (size_t i = 0; i < json_array_size(constraints); i++) {
        const json_t *constraint = json_array_get(constraints, i);
        add_text(&rows, text_at(constraint, "name"));
        add_estimate(&rows, constraint, "value");
        add_owned(&rows, describe_limit(constraint));
        add_text(&rows, status_of(constraint));
        add_figure(&rows, 2, number_at(constraint, "allowance"));
        add_figure(&rows, 4, number_at(constraint, "multiplier"));
    }
    putchar('\n');
    table_finish(&rows);
}

/* The worst of a job's verdicts. */
static const char *worst_verdict(const json_t *result)
{
    const json_t *constraints = json_object_get(result, "constraints");
    const char *worst = json_array_size(constraints) > 0 ? "met" : "-";
    for (size_t i = 0; i < json_array_size(constraints); i++) {
        const char *verdict = verdict_of(json_array_get(constraints, i));
        if (strcmp(verdict, "violated") == 0) {
            return verdict;
        }
        worst = strcmp(verdict, "met") == 0 ? worst : "undecided";
    }
    return worst;
}

static void print_gradient_check(const json_t *check)
{
    const json_t *names = json_object_get(check, "variables");
    printf("\nThe gradient check %s, with a relative error of %.2g.\n\n",
           json_is_true(json_object_get(check, "passed")) ? "passed" : "failed",
           number_at(check, "relative_error"));
    table rows = table_start((const char *[]){"Variable", "Gradient", "Finite difference", NULL});
    for (size_t i = 0; i < json_array_size(names); i++) {
        add_text(&rows, json_string_value(json_array_get(names, i)));
        add_figure(&rows, 8,
                   json_number_value(json_array_get(json_object_get(check, "gradient"), i)));
        add_figure(
            &rows, 8,
            json_number_value(json_array_get(json_object_get(check, "finite_difference"), i)));
    }
    table_finish(&rows);
}

/* Why it ended if that is known, and otherwise its state. */
static const char *ending_of(const json_t *job)
{
    const char *code = text_at(json_object_get(job, "error"), "code");
    const char *reason = text_at(json_object_get(job, "result"), "stop_reason");
    return *code ? code : *reason ? reason : text_at(job, "state");
}

static void print_error(const json_t *job)
{
    const char *detail = text_at(json_object_get(job, "error"), "detail");
    if (*detail) {
        print_line(stdout, text_printf("Error: %s", detail));
    }
}

static void print_unfinished(const json_t *job)
{
    if (strcmp(text_at(job, "state"), "running") == 0) {
        char line[4096];
        describe_progress(job, line, sizeof line);
        print_line(stdout, text_printf("%s", line));
    }
    table rows = table_start((const char *[]){"", "", NULL});
    add_run_counts(&rows, job);
    table_finish(&rows);
}

void print_job(const json_t *job)
{
    const char *name = text_at(job, "name"), *state = text_at(job, "state");
    const bool has_reason = strcmp(ending_of(job), state) != 0;
    print_line(stdout, text_printf("Job %s%s%s%s: %s%s%s", text_at(job, "id"), *name ? " (" : "",
                                   name, *name ? ")" : "", state, has_reason ? ", " : "",
                                   has_reason ? ending_of(job) : ""));
    print_error(job);
    const json_t *result = json_object_get(job, "result");
    const json_t *warnings = json_object_get(job, "warnings");
    if (json_object_get(result, "gradient_check")) {
        print_gradient_check(json_object_get(result, "gradient_check"));
    } else if (json_is_object(result)) {
        print_figures(job, result);
        print_variables(json_object_get(result, "variables"));
        if (json_array_size(json_object_get(result, "constraints")) > 0) {
            print_constraints(json_object_get(result, "constraints"));
        }
        print_failure_probabilities(json_object_get(result, "constraints"));
        print_drivers(json_object_get(result, "drivers"));
    } else {
        print_unfinished(job);
    }
    fputs(json_array_size(warnings) > 0 ? "\n" : "", stdout);
    print_warnings(stdout, warnings);
}

void print_jobs(const json_t *jobs)
{
    table rows = table_start(
        (const char *[]){"ID", "State", "Created", "Evaluations", "Objective", "Name", NULL});
    for (size_t i = 0; i < json_array_size(jobs); i++) {
        const json_t *job = json_array_get(jobs, i);
        const double final =
            number_at(json_object_get(json_object_get(job, "result"), "objective"), "estimate");
        add_text(&rows, text_at(job, "id"));
        add_text(&rows, text_at(job, "state"));
        add_owned(&rows, text_printf("%.19sZ", text_at(job, "created_at")));
        add_count(&rows, number_at(json_object_get(job, "evaluations"), "values"));
        add_figure(&rows, 7,
                   isfinite(final) ? final
                                   : number_at(json_object_get(job, "progress"), "objective"));
        add_text(&rows, text_at(job, "name"));
    }
    table_finish(&rows);
}

static char *describe_cost(const json_t *job)
{
    const json_t *counts = json_object_get(job, "evaluations");
    char *text = text_printf("%.0f", number_at(counts, "values"));
    for (const char *const *key = (const char *[]){"reused", "failed", NULL}; *key; key++) {
        if (number_at(counts, *key) > 0) {
            char *longer = text_printf("%s, %.0f %s", text, number_at(counts, *key), *key);
            free(text);
            text = longer;
        }
    }
    return text;
}

void print_sweep(const overrides *changes, const json_t *jobs)
{
    table rows = table_start((const char *[]){"Values", "Objective (95%)", "Mean", "Std",
                                              "Evaluations", "Ending", "Limits", "Job", NULL});
    for (size_t i = 0; i < json_array_size(jobs); i++) {
        const json_t *job = json_array_get(jobs, i);
        const json_t *result = json_object_get(job, "result");
        add_owned(&rows, overrides_describe(changes, i));
        add_estimate(&rows, json_object_get(result, "objective"), "estimate");
        add_figure(&rows, 6, number_at(json_object_get(result, "loss"), "mean"));
        add_figure(&rows, 4, number_at(json_object_get(result, "loss"), "std"));
        add_owned(&rows, describe_cost(job));
        add_text(&rows, ending_of(job));
        add_text(&rows, worst_verdict(result));
        add_text(&rows, text_at(job, "id"));
    }
    table_finish(&rows);
    for (size_t i = 0; i < json_array_size(jobs); i++) {
        const json_t *job = json_array_get(jobs, i);
        const json_t *warnings = json_object_get(job, "warnings");
        if (json_array_size(warnings) > 0 || json_is_object(json_object_get(job, "error"))) {
            putchar('\n');
            print_line(stdout, overrides_describe(changes, i));
            print_error(job);
            print_warnings(stdout, warnings);
        }
    }
}

void print_iterations(const json_t *iterations)
{
    static const struct {
        const char *key;
        int digits;
    } columns[] = {{"iteration", 17}, {"sample_size", 17}, {"evaluations", 17},
                   {"objective", 8},  {"gap", 2},          {"reduced_gradient_norm", 3},
                   {"test_ratio", 3}, {"step", 3},         {"constraint_violation", 2},
                   {"seconds", 4}};
    table rows =
        table_start((const char *[]){"Iteration", "Samples", "Evaluations", "Objective", "Gap",
                                     "Gradient", "Ratio", "Step", "Violation", "Seconds", NULL});
    for (size_t i = 0; i < json_array_size(iterations); i++) {
        for (size_t k = 0; k < rows.columns; k++) {
            add_figure(&rows, columns[k].digits,
                       number_at(json_array_get(iterations, i), columns[k].key));
        }
    }
    table_finish(&rows);
}

__attribute__((format(printf, 3, 4))) static void extend(char *line, size_t size,
                                                         const char *format, ...)
{
    const size_t used = strlen(line);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + used, size - used, format, arguments);
    va_end(arguments);
}

void describe_progress(const json_t *job, char *line, size_t size)
{
    const json_t *progress = json_object_get(job, "progress");
    const char *phase = text_at(progress, "phase");
    if (strcmp(phase, "optimizing") == 0 && number_at(progress, "iteration") > 0) {
        snprintf(line, size, "iteration %.0f, objective %.6g", number_at(progress, "iteration"),
                 number_at(progress, "objective"));
    } else {
        snprintf(line, size, "%s", *phase ? phase : text_at(job, "state"));
    }
    const json_t *counts = json_object_get(job, "evaluations");
    /* It takes the place of the time left, which nobody knows while a run is overdue. */
    const char *waiting = text_at(progress, "waiting");
    if (*waiting) {
        extend(line, size, ": %s", waiting);
    }
    extend(line, size, "%s %.0f evaluations", *waiting ? ";" : ",", number_at(counts, "values"));
    if (number_at(counts, "failed") > 0) {
        extend(line, size, ", %.0f failed", number_at(counts, "failed"));
    }
    if (number_at(progress, "samples_total") > 0) {
        extend(line, size, ", sample %.0f/%.0f", number_at(progress, "samples_done"),
               number_at(progress, "samples_total"));
    }
    if (!*waiting && number_at(progress, "seconds_left") >= 1) {
        extend(line, size, " (%.0f s left)", number_at(progress, "seconds_left"));
    }
}
