/* Each limit's verdict, how likely it is to fail, and its figures. */
#include <math.h>
#include <string.h>

#include "clients/cli/printing.h"

/* NaN if it is null, as an infinite one is. */
static double interval_end(const json_t *figure, size_t side)
{
    const json_t *end = json_array_get(json_object_get(figure, "interval"), side);
    return json_is_number(end) ? json_number_value(end) : NAN;
}

static char *describe_probability(const json_t *probability)
{
    const double estimate = number_at(probability, "estimate");
    const double low = interval_end(probability, 0), high = interval_end(probability, 1);
    if (!(high > low)) {
        return text_printf("%.3g", estimate);
    }
    if (estimate == 0) {
        return text_printf("below %.2g", high);
    }
    /* Enough to tell the ends apart. */
    const int digits = (int)fmin(fmax(floor(log10(high)) - floor(log10(high - low)) + 1, 3), 7);
    return text_printf("%.*g [%.*g, %.*g]", digits, estimate, digits, low, digits, high);
}

static char *describe_index(const json_t *index)
{
    const double estimate = number_at(index, "estimate");
    const double low = interval_end(index, 0), high = interval_end(index, 1);
    return isfinite(estimate) ? text_printf("%.2f", estimate)
           : isfinite(low)    ? text_printf("above %.2f", low)
           : isfinite(high)   ? text_printf("below %.2f", high)
                              : text_printf("-");
}

static void add_limit(table *rows, const char *relation, const json_t *figure)
{
    const double limit = number_at(figure, "limit");
    add_owned(rows, isfinite(limit) ? text_printf("%s %.3g", relation, limit) : text_printf("-"));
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
    if (strcmp(verdict, "met") == 0 && json_is_true(json_object_get(constraint, "binding"))) {
        return "met (binding)";
    }
    return *verdict ? verdict : "-";
}

/* Only a constraint's first row bears its name and verdict, so *unnamed is then NULL. */
static void start_row(table *rows, const json_t **unnamed, const char *figure)
{
    add_text(rows, text_at(*unnamed, "name"));
    add_text(rows, *unnamed ? status_of(*unnamed) : "");
    add_text(rows, figure);
    *unnamed = NULL;
}

/* The figure that is limited comes first. */
static void add_verdict(table *rows, const json_t *constraint)
{
    const json_t *probability = json_object_get(constraint, "failure_probability");
    const json_t *index = json_object_get(constraint, "reliability_index");
    const bool is_known = isfinite(number_at(probability, "estimate"));
    const bool is_limited = is_known && isfinite(number_at(probability, "limit"));
    const json_t *unnamed = constraint;
    if (!is_limited) {
        start_row(rows, &unnamed, "value");
        add_estimate(rows, constraint, "value");
        add_owned(rows, describe_limit(constraint));
    }
    if (is_known) {
        start_row(rows, &unnamed, "failure probability");
        add_owned(rows, describe_probability(probability));
        add_limit(rows, "<=", probability);
        start_row(rows, &unnamed, "reliability index");
        add_owned(rows, describe_index(index));
        add_limit(rows, ">=", index);
    }
}

static void add_figures(table *rows, const json_t *constraint)
{
    add_text(rows, text_at(constraint, "name"));
    add_estimate(rows, constraint, "value");
    add_owned(rows, describe_limit(constraint));
    add_figure(rows, 2, number_at(constraint, "allowance"));
    add_figure(rows, 4, number_at(constraint, "multiplier"));
}

void print_verdicts(const json_t *constraints)
{
    print_table((const char *[]){"Constraint", "Verdict", "Figure", "Value", "Limit", NULL},
                constraints, add_verdict);
}

void print_limit_figures(const json_t *constraints)
{
    print_table((const char *[]){"Constraint", "Value", "Limit", "Allowance", "Multiplier", NULL},
                constraints, add_figures);
}

const char *worst_verdict(const json_t *result)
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
