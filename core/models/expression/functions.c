/* Most functions are spelt out in simpler operations, and get their gradients from those. */
#include "core/models/expression/functions.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

#include "core/models/expression/elementwise.h"
#include "core/models/expression/labels.h"
#include "core/models/expression/slips.h"

/* ---- Functions of every `run` consecutive entries of an array ---- */

static node *sum_of(graph *g, node *a, size_t run)
{
    return graph_reduce(g, &sum_kind, a, run);
}

static node *product_of(graph *g, node *a, size_t run)
{
    return graph_reduce(g, &product_kind, a, run);
}

static node *largest_of(graph *g, node *a, size_t run)
{
    return graph_reduce(g, &maximum_kind, a, run);
}

static node *smallest_of(graph *g, node *a, size_t run)
{
    return graph_unary(g, "-", largest_of(g, graph_unary(g, "-", a), run));
}

static node *mean_of(graph *g, node *a, size_t run)
{
    node *sum = sum_of(g, a, run);
    return graph_binary(g, "/", sum, graph_number(g, (double)run));
}

static node *less_per_run(graph *g, node *a, node *amounts)
{
    return graph_binary(g, "-", a, graph_repeat(g, amounts, a->shape));
}

static node *variance_of(graph *g, node *a, size_t run)
{
    return mean_of(g, graph_unary(g, "square", less_per_run(g, a, mean_of(g, a, run))), run);
}

static node *deviation_of(graph *g, node *a, size_t run)
{
    return graph_unary(g, "sqrt", variance_of(g, a, run));
}

/* Taking out the largest entry keeps exp from overflowing. */
static node *log_sum_exp_of(graph *g, node *a, size_t run)
{
    node *largest = largest_of(g, a, run);
    node *sum = sum_of(g, graph_unary(g, "exp", less_per_run(g, a, largest)), run);
    return graph_binary(g, "+", largest, graph_unary(g, "log", sum));
}

static node *norm_of(graph *g, node *a, size_t run, double order)
{
    if (isinf(order)) {
        return largest_of(g, graph_unary(g, "abs", a), run);
    }
    node *magnitudes = order == 2 ? a : graph_unary(g, "abs", a);
    node *sum = sum_of(g, graph_power(g, magnitudes, graph_number(g, order)), run);
    return graph_power(g, sum, graph_number(g, 1 / order));
}

/* Arranges the first argument so that the entries along the call's axis are consecutive. */
static node *along_axis(graph *g, const function_call *call, size_t *run)
{
    node *a = call->arguments[0];
    *run = a->size;
    if (!call->axis) {
        return a;
    }
    const double axis = node_is_number(call->axis) ? call->axis->constant[0] : NAN;
    const bool matrix = a->shape.rank == 2;
    if (axis != 0 && axis != -1 && !(matrix && axis == 1)) {
        return graph_fail(g, "the axis of %s must be %s", shape_describe(a->shape).text,
                          matrix ? "0 or 1" : "0");
    }
    const bool down_columns = matrix && axis == 0;
    *run = down_columns ? a->shape.rows : a->shape.columns;
    return down_columns ? labelled_transpose(g, a) : a;
}

/* Of `a` as along_axis has arranged it. */
static node *reduced(graph *g, const function_call *call, const node *a, size_t run, node *result)
{
    labels_attach(result, (value_labels){.columns = call->axis ? a->labels.rows : NULL});
    return slips_check_reduction(g, call->name, a, run, result);
}

/* ---- Functions of a whole call ---- */

static node *norm(graph *g, const function_call *call)
{
    double order = 2;
    if (call->count == 2) {
        order = node_is_number(call->arguments[1]) ? call->arguments[1]->constant[0] : NAN;
        if (!(order >= 1)) {
            return graph_fail(g, "the order of a norm must be a constant from 1 to inf");
        }
        if (call->arguments[0]->shape.rank == 2 && !call->axis) {
            return graph_fail(g, "the norm of a matrix takes an order only with axis=");
        }
    }
    size_t run = 0;
    node *a = along_axis(g, call, &run);
    return a ? reduced(g, call, a, run, norm_of(g, a, run, order)) : NULL;
}

static node *cumulative_sum(graph *g, const function_call *call)
{
    size_t run = 0;
    node *a = along_axis(g, call, &run);
    if (a && a->shape.rank == 2 && !call->axis) {
        return graph_fail(g, "cumsum of a matrix needs axis=0 or axis=1");
    }
    if (!a || !labels_have_order(g, a->labels.columns, call->name)) {
        return NULL;
    }
    node *sums = labels_attach(graph_cumulative_sum(g, a, run), a->labels);
    sums = slips_check_reduction(g, call->name, a, run, sums);
    return a == call->arguments[0] ? sums : labelled_transpose(g, sums);
}

static node *differences(graph *g, const function_call *call)
{
    node *a = call->arguments[0];
    if (a->shape.rank != 1 || a->size < 2) {
        return graph_fail(g, "diff takes a vector of 2 or more entries, not %s",
                          shape_describe(a->shape).text);
    }
    node *later = graph_slice(g, a, 1, vector_shape(a->size - 1));
    return graph_binary(g, "-", later, graph_slice(g, a, 0, vector_shape(a->size - 1)));
}

static node *pairwise(graph *g, const char *name, const function_call *call)
{
    node *result = call->arguments[0];
    for (size_t k = 1; k < call->count; k++) {
        result = graph_binary(g, name, result, call->arguments[k]);
    }
    return result;
}

static node *largest_argument(graph *g, const function_call *call)
{
    return pairwise(g, "maximum", call);
}

static node *smallest_argument(graph *g, const function_call *call)
{
    return pairwise(g, "minimum", call);
}

static node *positive_part(graph *g, const function_call *call)
{
    return graph_binary(g, "maximum", call->arguments[0], graph_number(g, 0));
}

static node *clip(graph *g, const function_call *call)
{
    node *raised = graph_binary(g, "maximum", call->arguments[0], call->arguments[1]);
    return graph_binary(g, "minimum", raised, call->arguments[2]);
}

static node *power(graph *g, const function_call *call)
{
    return graph_power(g, call->arguments[0], call->arguments[1]);
}

static node *matrix_product(graph *g, const function_call *call)
{
    return labelled_matrix_product(g, call->arguments[0], call->arguments[1]);
}

static node *outer_product(graph *g, const function_call *call)
{
    node *a = call->arguments[0], *b = call->arguments[1];
    node *column = graph_slice(g, a, 0, matrix_shape(a->size, 1));
    const value_labels labels = {a->shape.rank < 2 ? a->labels.columns : NULL,
                                 b->shape.rank < 2 ? b->labels.columns : NULL};
    return labels_attach(
        graph_matrix_product(g, column, graph_slice(g, b, 0, matrix_shape(1, b->size))), labels);
}

static node *transpose(graph *g, const function_call *call)
{
    return labelled_transpose(g, call->arguments[0]);
}

static node *reshape(graph *g, const function_call *call)
{
    node *a = call->arguments[0];
    if (!node_is_number(call->arguments[1]) || !node_is_number(call->arguments[2])) {
        return graph_fail(g, "reshape takes an array and constant numbers of rows and columns");
    }
    const double rows = call->arguments[1]->constant[0], columns = call->arguments[2]->constant[0];
    if (!(rows >= 1) || rows != floor(rows) || columns != floor(columns) ||
        rows * columns != (double)a->size) {
        return graph_fail(g, "%s does not fill %g rows of %g columns",
                          shape_describe(a->shape).text, rows, columns);
    }
    return graph_slice(g, a, 0, matrix_shape((size_t)rows, (size_t)columns));
}

static node *concatenate(graph *g, const function_call *call)
{
    size_t size = 0;
    for (size_t k = 0; k < call->count; k++) {
        size += call->arguments[k]->size;
    }
    node *joined = graph_join(g, call->arguments, call->count, vector_shape(size));
    return labels_attach(
        joined, (value_labels){
                    .columns = joined ? labels_join(g, call->arguments, call->count, size) : NULL});
}

static node *length(graph *g, const function_call *call)
{
    const value_shape shape = call->arguments[0]->shape;
    return graph_number(g, (double)(shape.rank == 2 ? shape.rows : shape.columns));
}

/* ---- The table ---- */

/* With one argument `reduce` applies, if there is one. A synonym has neither way to build. */
typedef struct {
    const char *name;
    size_t fewest, most; /* arguments */
    node *(*build)(graph *g, const function_call *call);
    node *(*reduce)(graph *g, node *a, size_t run);
    bool takes_axis;
    const char *synonym_of;                                /* an elementwise function */
    enum { BY_ENTRY, BY_POSITION, BY_ITS_OWN_RULE } pairs; /* how `build` treats labels */
} array_function;

static const array_function array_functions[] = {
    {"sum", 1, 1, .reduce = sum_of, .takes_axis = true},
    {"mean", 1, 1, .reduce = mean_of, .takes_axis = true},
    {"prod", 1, 1, .reduce = product_of, .takes_axis = true},
    {"var", 1, 1, .reduce = variance_of, .takes_axis = true},
    {"std", 1, 1, .reduce = deviation_of, .takes_axis = true},
    {"logsumexp", 1, 1, .reduce = log_sum_exp_of, .takes_axis = true},
    {"max", 1, SIZE_MAX, largest_argument, largest_of, .takes_axis = true},
    {"min", 1, SIZE_MAX, smallest_argument, smallest_of, .takes_axis = true},
    {"norm", 1, 2, norm, .takes_axis = true, .pairs = BY_ITS_OWN_RULE},
    {"cumsum", 1, 1, cumulative_sum, .takes_axis = true, .pairs = BY_ITS_OWN_RULE},
    {"diff", 1, 1, .build = differences, .pairs = BY_POSITION},
    {"relu", 1, 1, .build = positive_part},
    {"clip", 3, 3, .build = clip},
    {"pow", 2, 2, .build = power},
    {"power", 2, 2, .build = power},
    {"dot", 2, 2, .build = matrix_product, .pairs = BY_ITS_OWN_RULE},
    {"matmul", 2, 2, .build = matrix_product, .pairs = BY_ITS_OWN_RULE},
    {"outer", 2, 2, .build = outer_product, .pairs = BY_ITS_OWN_RULE},
    {"transpose", 1, 1, .build = transpose, .pairs = BY_ITS_OWN_RULE},
    {"reshape", 3, 3, .build = reshape, .pairs = BY_POSITION},
    {"concat", 1, SIZE_MAX, .build = concatenate, .pairs = BY_POSITION},
    {"len", 1, 1, .build = length, .pairs = BY_ITS_OWN_RULE},
    {"ln", 1, 1, .synonym_of = "log"},
    {"arcsin", 1, 1, .synonym_of = "asin"},
    {"arccos", 1, 1, .synonym_of = "acos"},
    {"arctan", 1, 1, .synonym_of = "atan"},
    {"arctan2", 2, 2, .synonym_of = "atan2"},
    {"if", 3, 3, .synonym_of = "where"}};

enum { ARRAY_FUNCTIONS = sizeof array_functions / sizeof *array_functions };

const char *function_name(size_t index)
{
    if (index < ARRAY_FUNCTIONS) {
        return array_functions[index].name;
    }
    size_t seen = ARRAY_FUNCTIONS;
    for (const elementwise *function = elementwise_functions; function->name; function++) {
        if (isalpha((unsigned char)function->name[0]) && seen++ == index) {
            return function->name;
        }
    }
    return NULL;
}

static array_function find(const char *name)
{
    for (size_t k = 0; k < ARRAY_FUNCTIONS; k++) {
        if (strcmp(array_functions[k].name, name) == 0) {
            return array_functions[k];
        }
    }
    size_t arity = 1;
    while (arity < ELEMENTWISE_ARITY && !elementwise_find(name, arity)) {
        arity++;
    }
    return (array_function){name, arity, arity, .synonym_of = name};
}

static node *refuse_count(graph *g, const array_function *function, size_t count)
{
    const char *or_more = function->most == SIZE_MAX ? " or more" : " or 2";
    return graph_fail(g, "%s takes %zu%s argument%s, not %zu%s", function->name, function->fewest,
                      function->most == function->fewest ? "" : or_more,
                      function->most == 1 ? "" : "s", count,
                      function->takes_axis && count == 2 ? "; an axis is written axis=0" : "");
}

node *graph_call(graph *g, const function_call *call)
{
    const array_function function = find(call->name);
    if (call->count < function.fewest || call->count > function.most) {
        return refuse_count(g, &function, call->count);
    }
    if (call->axis && (!function.takes_axis || (function.reduce && call->count > 1))) {
        return graph_fail(g, "this call of %s takes no axis", function.name);
    }
    if (function.reduce && call->count == 1) {
        size_t run = 0;
        node *a = along_axis(g, call, &run);
        return a ? reduced(g, call, a, run, function.reduce(g, a, run)) : NULL;
    }
    if (function.pairs == BY_POSITION &&
        !labels_all_have_order(g, call->arguments, call->count, call->name)) {
        return NULL;
    }
    if (function.pairs != BY_ENTRY) {
        return function.build(g, call);
    }
    const value_labels labels = labels_pair(g, call->arguments, call->count);
    return labels_attach(function.build
                             ? function.build(g, call)
                             : graph_apply(g, function.synonym_of, call->arguments, call->count),
                         labels);
}
