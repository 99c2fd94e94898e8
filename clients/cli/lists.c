/* Tables of many jobs, or of many iterations. */
#include <math.h>
#include <stdlib.h>

#include "clients/cli/printing.h"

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
