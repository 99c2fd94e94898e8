#include "core/models/expression/slips.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "core/models/expression/elementwise.h"

enum {
    STEP_MARKS = MARK_STEPPED | MARK_SWITCHED | MARK_DISCRETE | MARK_WHOLE | MARK_BY_CHANCE |
                 MARK_COUNTED | MARK_MASKED | MARK_PIECED
};

void slip_refuse(graph *g, const char *format, ...)
{
    char cause[sizeof g->error->detail];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    if (!g->scope->lenient) {
        graph_fail(g, "%s", cause);
    }
}

void slip_doubt(graph *g, const char *format, ...)
{
    formula_findings *found = g->scope->findings;
    if (!found || found->doubt[0]) {
        return;
    }
    graph_describe_place(g, found->doubt, sizeof found->doubt);
    const size_t used = strlen(found->doubt);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(found->doubt + used, sizeof found->doubt - used, format, arguments);
    va_end(arguments);
}

quotation quote(const char *text)
{
    quotation quoted;
    size_t length = strnlen(text, sizeof quoted.text - sizeof "\"...\"");
    while (length > 0 && (text[length] & 0xC0) == 0x80) {
        length--;
    }
    snprintf(quoted.text, sizeof quoted.text, "\"%.*s%s\"", (int)length, text,
             text[length] ? "..." : "");
    return quoted;
}

/* ---- Steps ---- */

static bool is_rounding(const node *a)
{
    return node_applies(a, "round", 1) || node_applies(a, "floor", 1) || node_applies(a, "ceil", 1);
}

static bool is_product(const node *a)
{
    return node_applies(a, "*", 2) || a->kind == &matrix_product_kind;
}

static bool adds_entries(const node *a)
{
    return a->kind == &sum_kind || a->kind == &cumulative_sum_kind ||
           a->kind == &matrix_product_kind || a->kind == &linear_map_kind;
}

static bool is_singular_at_zero(const node *self, size_t k)
{
    return k == 1 ? node_applies(self, "/", 2)
                  : node_applies(self, "log", 1) || node_applies(self, "log2", 1) ||
                        node_applies(self, "log10", 1) || node_applies(self, "sqrt", 1);
}

/* Whether argument k only chooses between slopes, as in where(x > 0, log(x), 0), (x > 0) * x and
 * 1 / (x + (x == 0)). Such formulas seldom jump. */
static bool is_guard(const node *self, size_t k)
{
    node *const *arguments = self->arguments;
    if (node_applies(self, "where", 3)) {
        return k == 0 && ((arguments[1]->marks | arguments[2]->marks) & MARK_SLOPED);
    }
    const bool guards = (is_product(self) && (arguments[1 - k]->marks & MARK_SLOPED)) ||
                        (is_singular_at_zero(self, k) && (arguments[k]->marks & MARK_SLOPED) &&
                         !(arguments[k]->marks & MARK_COUNTED));
    return guards && (arguments[k]->marks & (MARK_SWITCHED | MARK_BY_CHANCE));
}

static unsigned steps_through(const node *self, size_t k)
{
    const node *argument = self->arguments[k];
    const unsigned marks = argument->marks & (MARK_SLOPED | STEP_MARKS);
    if (is_guard(self, k)) {
        return (marks & MARK_SLOPED) | (is_product(self) ? MARK_MASKED : 0);
    }
    if (adds_entries(self) && (marks & MARK_STEPPED)) {
        return marks | (marks & MARK_SWITCHED ? MARK_DISCRETE | MARK_COUNTED : 0) |
               (is_rounding(argument) ? MARK_WHOLE : 0);
    }
    if (!self->function || self->function->slopes[k] || !(marks & MARK_SLOPED)) {
        return marks;
    }
    if (node_applies(self, "where", 3) ? argument->random : self->random) {
        return marks | MARK_BY_CHANCE;
    }
    const bool equates = node_applies(self, "==", 2) || node_applies(self, "!=", 2);
    return (marks & ~MARK_SLOPED) | MARK_STEPPED | (is_rounding(self) ? 0 : MARK_SWITCHED) |
           (equates ? MARK_DISCRETE : 0);
}

static bool rounds(const node *rounded, const node *a)
{
    const node *own = is_rounding(rounded) && !rounded->random ? rounded->arguments[0] : NULL;
    return own && (own == a || (own->kind == &variable_kind && a->kind == &variable_kind &&
                                own->offset == a->offset));
}

/* Switches beside masked slopes are the flat pieces of one function, as in
 * (x < 1) * x^2 + (x >= 1), which need not jump. */
static unsigned steps_of_sum(const node *self)
{
    if (!node_applies(self, "+", 2) && !node_applies(self, "-", 2)) {
        return self->marks;
    }
    const node *a = self->arguments[0], *b = self->arguments[1];
    if ((self->marks & MARK_MASKED) && (self->marks & (MARK_SWITCHED | MARK_BY_CHANCE)) &&
        !(self->marks & MARK_COUNTED)) {
        return (self->marks & ~(MARK_SWITCHED | MARK_DISCRETE)) | MARK_PIECED;
    }
    return self->marks | (a->marks & b->marks & MARK_SWITCHED ? MARK_DISCRETE : 0) |
           (rounds(a, b) || rounds(b, a) ? MARK_WHOLE : 0);
}

/* ---- Reductions ---- */

/* Whether the expectation of the node depends on argument k through its expectation alone. */
static bool passes_expectation(const node *self, size_t k)
{
    if (is_product(self) || (node_applies(self, "/", 2) && k == 0)) {
        return !self->arguments[1 - k]->random;
    }
    return self->function ? self->function->linearity == LINEAR_IN_ALL : self->kind->linear;
}

static unsigned reductions_through(const node *self, size_t k)
{
    const node *argument = self->arguments[k];
    const bool collapses = self->size == 1 && argument->random && argument->size > 1;
    const bool bends = (argument->marks & MARK_AVERAGED) && !passes_expectation(self, k);
    return (argument->marks & (MARK_COLLAPSED | MARK_AVERAGED | MARK_MISAVERAGED)) |
           (collapses ? MARK_COLLAPSED : 0) | (bends ? MARK_MISAVERAGED : 0);
}

void slips_inherit(node *self)
{
    self->marks = self->kind == &variable_kind ? MARK_SLOPED : 0;
    for (size_t k = 0; k < self->argument_count; k++) {
        self->marks |= steps_through(self, k) | reductions_through(self, k);
    }
    self->marks = steps_of_sum(self);
}

#define OVER_OUTCOMES "A formula sees one outcome at a time; for "

static const char *advice_for(const char *name, const node *a)
{
    static const char *const ADVICE[][2] = {
        {"std", OVER_OUTCOMES "the standard deviation over all outcomes, leave std() out and write "
                              "\"risk\": {\"measure\": \"std\"}"},
        {"var", OVER_OUTCOMES "the spread over all outcomes, leave var() out and write \"risk\": "
                              "{\"measure\": \"std\"}, which is the root of the variance"},
        {"norm", OVER_OUTCOMES "a tracking error, leave norm() out and write \"risk\": "
                               "{\"measure\": \"std\"}; for a size, write abs()"},
        {"mean", OVER_OUTCOMES "the mean of all outcomes, leave mean() out and write \"risk\": "
                               "{\"measure\": \"expectation\"}"},
        {"sum", OVER_OUTCOMES "their total, multiply the measure `expectation` by their number"},
        {"max", OVER_OUTCOMES "the worst outcomes, leave max() out and use the measure `cvar` at a "
                              "high level; for a floor, write max(a, 0)"},
        {"min", OVER_OUTCOMES "the worst outcomes, leave min() out and use the measure `cvar` at a "
                              "high level; for a cap, write min(a, 0)"},
        {"logsumexp", OVER_OUTCOMES "a soft worst outcome, use the measure `entropic`"},
        {"prod", OVER_OUTCOMES "compound growth, take the expectation of a log()"},
        {"cumsum", OVER_OUTCOMES "a path, such as a drawdown's, each outcome must be a vector with "
                                 "an entry for each period"}};
    for (size_t k = 0; a->random && k < sizeof ADVICE / sizeof *ADVICE; k++) {
        if (strcmp(ADVICE[k][0], name) == 0) {
            return ADVICE[k][1];
        }
    }
    return "It runs over the entries of a vector";
}

/* A block of size 1 is a scalar, so a spec that serves any size may well reduce one. */
static void check_random_scalar(graph *g, const char *name, const node *a, node *result)
{
    const bool is_mild = strcmp(name, "sum") == 0 || strcmp(name, "norm") == 0;
    const bool collapsed = a->marks & MARK_COLLAPSED;
    if (collapsed && strcmp(name, "mean") == 0) {
        result->marks |= MARK_AVERAGED;
    } else if (collapsed && !is_mild) {
        slip_refuse(g, "%s of a scalar does nothing. %s", name, advice_for(name, a));
    } else if (collapsed || !is_mild) {
        slip_doubt(g, "%s has only one entry to run over. %s", name, advice_for(name, a));
    }
}

node *slips_check_reduction(graph *g, const char *name, const node *a, size_t run, node *result)
{
    if (!result) {
        return NULL;
    }
    if (run == 1 && (strcmp(name, "std") == 0 || strcmp(name, "var") == 0)) {
        slip_refuse(g, "%s of %s is always 0. %s", name, a->size == 1 ? "a scalar" : "one entry",
                    advice_for(name, a));
    } else if (a->shape.rank == 0 && strcmp(name, "cumsum") == 0) {
        slip_refuse(g, "cumsum of a scalar does nothing. %s", advice_for(name, a));
    } else if (a->shape.rank == 0 && a->random && !(a->marks & MARK_OF_MATRIX)) {
        check_random_scalar(g, name, a, result);
    }
    result->marks |= a->shape.rank == 2 ? MARK_OF_MATRIX : 0;
    return g->status == TAILOPT_OK ? result : NULL;
}

void slips_conclude(graph *g, const node *root)
{
    if (root->marks & (g->scope->under_other_measure ? MARK_AVERAGED : MARK_MISAVERAGED)) {
        slip_refuse(g, "mean of a scalar does nothing. " OVER_OUTCOMES
                       "their mean, use the measure `expectation`, and for their spread about it, "
                       "`std`, `mean_std` or `mean_semideviation`");
    }
    formula_findings *found = g->scope->findings;
    if (found) {
        found->has_steps = root->marks & MARK_STEPPED;
        found->has_random_steps = root->marks & MARK_BY_CHANCE;
        found->steps_may_cancel = root->marks & MARK_PIECED;
        found->is_discrete = root->marks & MARK_DISCRETE;
        found->counts_whole_numbers = root->marks & MARK_WHOLE;
    }
}
