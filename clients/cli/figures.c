/* The solver's figures. */
#include <math.h>

#include "clients/cli/printing.h"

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

static void add_objective(table *rows, const json_t *objective)
{
    const double gap = number_at(objective, "gap"), tolerance = number_at(objective, "tolerance");
    double interval[2];
    add_text(rows, read_interval(objective, interval) ? "Objective (95%)" : "Objective");
    add_estimate(rows, objective, "estimate");
    if (isfinite(gap) || isfinite(tolerance)) {
        add_text(rows, "Gap to optimum");
        add_owned(rows, isfinite(gap) ? text_printf("about %.2g (tolerance %.2g)", gap, tolerance)
                                      : text_printf("unknown (tolerance %.2g)", tolerance));
    }
}

static void add_outcomes(table *rows, const json_t *loss)
{
    const double tail = 100 * (1 - number_at(loss, "level"));
    add_text(rows, "Outcomes");
    add_owned(rows, text_printf("mean %.6g, standard deviation %.4g", number_at(loss, "mean"),
                                number_at(loss, "std")));
    add_text(rows, "VaR");
    add_owned(rows, text_printf("%.6g (value at risk: %g%% of outcomes are worse)",
                                number_at(loss, "value_at_risk"), tail));
    add_text(rows, "CVaR");
    add_owned(rows, text_printf(
                        "%.6g (conditional value at risk: the mean of the worst %g%% of outcomes)",
                        number_at(loss, "cvar"), tail));
}

void print_figures(const json_t *job)
{
    const json_t *result = json_object_get(job, "result");
    const json_t *loss = json_object_get(result, "loss");
    const json_t *counts = json_object_get(job, "evaluations");
    table rows = table_start((const char *[]){"", "", NULL});
    add_objective(&rows, json_object_get(result, "objective"));
    if (number_at(loss, "std") > 0) {
        add_outcomes(&rows, loss);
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

void print_run_counts(const json_t *job)
{
    table rows = table_start((const char *[]){"", "", NULL});
    add_run_counts(&rows, job);
    fputs(json_array_size(rows.cells) > 0 ? "\n" : "", stdout);
    table_finish(&rows);
}

void print_gradient_check(const json_t *check)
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
