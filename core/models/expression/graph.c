#include "core/models/expression/graph.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "core/base/error.h"
#include "core/models/expression/elementwise.h"
#include "core/models/expression/slips.h"

/* ---- Errors and shapes ---- */

/* Columns count characters, not bytes. */
void graph_describe_place(const graph *g, char *text, size_t size)
{
    size_t line = 1, column = 1;
    for (const char *at = g->formula; at < g->place; at++) {
        line += *at == '\n';
        column = *at == '\n' ? 1 : column + ((*at & 0xC0) != 0x80);
    }
    if (line > 1) {
        snprintf(text, size, "line %zu, column %zu: ", line, column);
    } else {
        snprintf(text, size, "column %zu: ", column);
    }
}

node *graph_fail(graph *g, const char *format, ...)
{
    if (g->status != TAILOPT_OK) {
        return NULL;
    }
    char place[64] = "", cause[sizeof g->error->detail - sizeof place];
    if (g->place) {
        graph_describe_place(g, place, sizeof place);
    }
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    g->status = FAIL(g->error, TAILOPT_INVALID, "formula", "%s%s", place, cause);
    return NULL;
}

node *graph_no_memory(graph *g)
{
    if (g->status == TAILOPT_OK) {
        g->status = FAIL_NO_MEMORY(g->error);
    }
    return NULL;
}

shape_words shape_describe(value_shape shape)
{
    shape_words words = {"a scalar"};
    if (shape.rank == 1) {
        snprintf(words.text, sizeof words.text, "a vector of %zu %s", shape.columns,
                 shape.columns == 1 ? "entry" : "entries");
    } else if (shape.rank == 2) {
        snprintf(words.text, sizeof words.text, "a %zu x %zu matrix", shape.rows, shape.columns);
    }
    return words;
}

value_shape scalar_shape(void)
{
    return (value_shape){0, 1, 1};
}

value_shape vector_shape(size_t size)
{
    return (value_shape){1, 1, size};
}

value_shape matrix_shape(size_t rows, size_t columns)
{
    return (value_shape){2, rows, columns};
}

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

/* ---- Adding nodes ---- */

static bool has_room(graph *g, value_shape shape)
{
    if (g->entries + (double)shape.rows * (double)shape.columns > FORMULA_MAX_ENTRIES) {
        graph_fail(g, "with %s here, the formula's intermediate values hold over %d entries",
                   shape_describe(shape).text, FORMULA_MAX_ENTRIES);
    }
    return g->status == TAILOPT_OK;
}

static node *keep(graph *g, const node *draft)
{
    node *kept = arena_copy(g->memory, draft, 1, sizeof *draft);
    node **arguments =
        arena_copy(g->memory, draft->arguments, draft->argument_count, sizeof(node *));
    if (!kept || !arguments) {
        return graph_no_memory(g);
    }
    kept->size = draft->shape.rows * draft->shape.columns;
    kept->arguments = arguments;
    kept->previous = g->last;
    g->last = kept;
    g->node_count++;
    return kept;
}

static x_degree degree_of(const node *self, bool in_random)
{
    int linearity = self->kind->linear ? LINEAR_IN_ALL : LINEAR_IN_NONE;
    if (self->function) {
        linearity = self->function->linearity;
    } else if (self->kind == &matrix_product_kind) {
        linearity = LINEAR_IN_EACH;
    }
    x_degree degree = in_random ? self->random_degree : self->degree;
    for (size_t k = 0; k < self->argument_count; k++) {
        const x_degree own =
            in_random ? self->arguments[k]->random_degree : self->arguments[k]->degree;
        const bool linear =
            linearity == LINEAR_IN_ALL || (linearity == LINEAR_IN_EACH && degree == DEGREE_NONE) ||
            (linearity == LINEAR_IN_FIRST && k == 0) || (linearity == LINEAR_AFTER_FIRST && k > 0);
        if (own != DEGREE_NONE) {
            degree = linear && own == DEGREE_AFFINE && degree != DEGREE_NONLINEAR
                         ? DEGREE_AFFINE
                         : DEGREE_NONLINEAR;
        }
    }
    return degree;
}

static bool count_work(graph *g, node *self)
{
    const double work = (double)self->size * (self->kind->shares_arguments ? (double)self->run : 1);
    self->subtree_work = work;
    for (size_t k = 0; k < self->argument_count; k++) {
        self->subtree_work += self->arguments[k]->subtree_work;
    }
    g->entries += (double)self->size;
    g->work += work;
    g->sample_work += self->random || self->degree != DEGREE_NONE ? work : 0;
    if (g->sample_work > FORMULA_MAX_SAMPLE_WORK) {
        graph_fail(g, "the formula takes over %d operations a sample", FORMULA_MAX_SAMPLE_WORK);
    } else if (g->work > FORMULA_MAX_WORK) {
        graph_fail(g, "the formula's constants take over %d operations", FORMULA_MAX_WORK);
    }
    return g->status == TAILOPT_OK;
}

static node *fold(graph *g, node *self)
{
    const tile once = {.count = 1, .scratch = arena_doubles(&g->passing, self->size)};
    if (!once.scratch) {
        return graph_no_memory(g);
    }
    self->kind->forward(self, &once);
    *self = (node){.shape = self->shape,
                   .size = self->size,
                   .constant = once.scratch,
                   .previous = self->previous};
    return self;
}

static bool is_event(const node *self)
{
    if (!self->function || self->function->slopes[0]) {
        return false;
    }
    const node *stepped = self->arguments[0];
    const bool compares = self->argument_count == 2;
    return compares ? self->random : stepped->random && stepped->degree != DEGREE_NONE;
}

static bool is_extreme(const node *self)
{
    return self->random && (self->kind == &maximum_kind || node_applies(self, "maximum", 2) ||
                            node_applies(self, "minimum", 2));
}

static void inherit(node *self)
{
    for (size_t k = 0; k < self->argument_count; k++) {
        const node *argument = self->arguments[k];
        self->random |= argument->random;
        self->has_event |= argument->has_event;
        self->has_extreme |= argument->has_extreme;
        self->beneath += 1 + argument->beneath;
    }
    self->has_event |= is_event(self);
    self->has_extreme |= is_extreme(self);
    self->degree = degree_of(self, false);
    self->random_degree = degree_of(self, true);
    slips_inherit(self);
}

void graph_reassess(graph *g, node *self)
{
    self->degree = DEGREE_NONE;
    self->degree = degree_of(self, false);
    if (!self->random && self->degree == DEGREE_NONE) {
        self->value_at = 0;
        fold(g, self);
    }
}

static node *add(graph *g, node draft)
{
    node *self = has_room(g, draft.shape) ? keep(g, &draft) : NULL;
    if (!self) {
        return NULL;
    }
    inherit(self);
    if (!count_work(g, self)) {
        return NULL;
    }
    return self->random || self->degree != DEGREE_NONE ? self : fold(g, self);
}

static node *add_over(graph *g, node *a, node draft)
{
    draft.arguments = &a;
    draft.argument_count = 1;
    return a ? add(g, draft) : NULL;
}

static node *add_input(graph *g, bool random, size_t offset, value_shape shape)
{
    return add(g, (node){.kind = random ? &random_kind : &variable_kind,
                         .shape = shape,
                         .degree = random ? DEGREE_NONE : DEGREE_AFFINE,
                         .random_degree = random ? DEGREE_AFFINE : DEGREE_NONE,
                         .random = random,
                         .offset = offset});
}

/* See formula_scope. `offset` is in the lengthened xi. */
static node *add_output(graph *g, size_t offset, value_shape shape)
{
    node *value = add_input(g, true, offset, shape);
    node *sum = graph_binary(g, "+", value, add_input(g, false, g->n + offset - g->d, shape));
    if (sum) {
        sum->is_output = true;
    }
    return sum;
}

node *graph_number(graph *g, double value)
{
    const double *constant = arena_copy(&g->passing, &value, 1, sizeof value);
    return constant ? keep(g, &(node){.shape = scalar_shape(), .constant = constant})
                    : graph_no_memory(g);
}

node *graph_symbol(graph *g, const tailopt_symbol *symbol)
{
    value_shape shape = symbol->size == 1 ? scalar_shape() : vector_shape(symbol->size);
    if (symbol->kind == TAILOPT_RANDOM && symbol->offset >= g->d) {
        return add_output(g, symbol->offset, shape);
    }
    if (symbol->kind != TAILOPT_CONSTANT) {
        return add_input(g, symbol->kind == TAILOPT_RANDOM, symbol->offset, shape);
    }
    if (symbol->columns > 0) {
        shape = matrix_shape(symbol->size, symbol->columns);
    }
    return keep(g, &(node){.shape = shape, .constant = symbol->values});
}

bool node_is_number(const node *a)
{
    return a && a->constant && a->size == 1;
}

bool node_equals(const node *a, double number)
{
    return node_is_number(a) && a->constant[0] == number;
}

bool node_applies(const node *a, const char *name, size_t arity)
{
    return a && a->function && a->argument_count == arity && strcmp(a->function->name, name) == 0;
}

/* ---- Moving entries ---- */

node *graph_slice(graph *g, node *a, size_t offset, value_shape shape)
{
    if (a && a->is_output) {
        return add_output(g, a->arguments[0]->offset + offset, shape);
    }
    if (a && (a->kind == &variable_kind || a->kind == &random_kind)) {
        return add_input(g, a->random, a->offset + offset, shape);
    }
    return add_over(g, a, (node){.kind = &slice_kind, .shape = shape, .offset = offset});
}

uint32_t *graph_sources(graph *g, value_shape shape)
{
    if (!has_room(g, shape)) {
        return NULL;
    }
    uint32_t *sources = arena_alloc(&g->passing, shape.rows * shape.columns, sizeof *sources);
    if (!sources) {
        graph_no_memory(g);
    }
    return sources;
}

node *graph_gather(graph *g, node *a, const uint32_t *sources, value_shape shape)
{
    if (!sources) {
        return NULL;
    }
    for (size_t i = 1; i < shape.rows * shape.columns; i++) {
        if (sources[i] != sources[0] + i) {
            return add_over(g, a, (node){.kind = &gather_kind, .shape = shape, .sources = sources});
        }
    }
    return graph_slice(g, a, sources[0], shape);
}

node *graph_repeat(graph *g, node *a, value_shape shape)
{
    const size_t run = a ? shape.rows * shape.columns / a->size : 0;
    return add_over(g, a, (node){.kind = &repeat_kind, .shape = shape, .run = run});
}

node *graph_join(graph *g, node *const *parts, size_t count, value_shape shape)
{
    return add(g, (node){.kind = &join_kind,
                         .shape = shape,
                         .arguments = (node **)parts,
                         .argument_count = count});
}

/* Entry (i, j) of the result is entry i * row_step + j * column_step of `a`. */
static node *strided(graph *g, node *a, value_shape shape, size_t row_step, size_t column_step)
{
    uint32_t *sources = graph_sources(g, shape);
    for (size_t i = 0; sources && i < shape.rows; i++) {
        for (size_t j = 0; j < shape.columns; j++) {
            sources[i * shape.columns + j] = (uint32_t)(i * row_step + j * column_step);
        }
    }
    return graph_gather(g, a, sources, shape);
}

node *graph_transpose(graph *g, node *a)
{
    if (!a || a->shape.rank < 2) {
        return a;
    }
    return strided(g, a, matrix_shape(a->shape.columns, a->shape.rows), 1, a->shape.columns);
}

/* ---- Elementwise operations ---- */

static bool stretches(size_t a, size_t b)
{
    return a == b || a == 1 || b == 1;
}

static node *broadcast(graph *g, node *a, value_shape shape)
{
    if (a->size == shape.rows * shape.columns) {
        return a;
    }
    return a->shape.columns == 1 ? graph_repeat(g, a, shape) : strided(g, a, shape, 0, 1);
}

node *graph_apply(graph *g, const char *name, node *const *arguments, size_t count)
{
    value_shape shape = scalar_shape();
    for (size_t k = 0; k < count; k++) {
        if (!arguments[k]) {
            return NULL;
        }
        const value_shape own = arguments[k]->shape;
        if (!stretches(own.rows, shape.rows) || !stretches(own.columns, shape.columns)) {
            return graph_fail(g, "'%s' works entry by entry, and cannot pair %s with %s", name,
                              shape_describe(shape).text, shape_describe(own).text);
        }
        shape = (value_shape){own.rank > shape.rank ? own.rank : shape.rank,
                              larger(own.rows, shape.rows), larger(own.columns, shape.columns)};
    }
    node *stretched[ELEMENTWISE_ARITY];
    for (size_t k = 0; k < count; k++) {
        stretched[k] = broadcast(g, arguments[k], shape);
    }
    return add(g, (node){.kind = &elementwise_kind,
                         .function = elementwise_find(name, count),
                         .shape = shape,
                         .arguments = stretched,
                         .argument_count = count});
}

node *graph_unary(graph *g, const char *name, node *a)
{
    return graph_apply(g, name, &a, 1);
}

node *graph_binary(graph *g, const char *name, node *a, node *b)
{
    return graph_apply(g, name, (node *[]){a, b}, 2);
}

/* The common exponents need no call to pow. */
node *graph_power(graph *g, node *base, node *exponent)
{
    const double power = node_is_number(exponent) ? exponent->constant[0] : NAN;
    if (power == 0.5) {
        return graph_unary(g, "sqrt", base);
    }
    if (power == 1) {
        return base;
    }
    if (power == 2 || power == 3 || power == 4) {
        node *square = graph_unary(g, "square", base);
        return power == 2 ? square : graph_binary(g, "*", square, power == 3 ? base : square);
    }
    return graph_binary(g, "^", base, exponent);
}

/* ---- Reductions and products ---- */

node *graph_reduce(graph *g, const node_kind *kind, node *a, size_t run)
{
    if (!a) {
        return NULL;
    }
    const value_shape shape = a->size == run ? scalar_shape() : vector_shape(a->size / run);
    return run == 1 ? graph_slice(g, a, 0, shape)
                    : add_over(g, a, (node){.kind = kind, .shape = shape, .run = run});
}

node *graph_cumulative_sum(graph *g, node *a, size_t run)
{
    if (!a) {
        return NULL;
    }
    return add_over(g, a, (node){.kind = &cumulative_sum_kind, .shape = a->shape, .run = run});
}

/* Whether to keep the matrix beside its transpose, which makes products with it faster. */
static bool suits_linear_map(const node *matrix)
{
    enum { LARGEST_KEPT_TWICE = 1 << 18 };
    bool suits = matrix->constant && matrix->shape.rank == 2 && matrix->size <= LARGEST_KEPT_TWICE;
    for (size_t k = 0; suits && k < matrix->size; k++) {
        suits = isfinite(matrix->constant[k]);
    }
    return suits;
}

static node *add_product(graph *g, node *a, node *b, value_shape shape)
{
    node *factors[] = {a, b, NULL};
    node draft = {.kind = &matrix_product_kind,
                  .shape = shape,
                  .arguments = factors,
                  .argument_count = 2,
                  .run = a->shape.columns};
    if (!a->constant && suits_linear_map(b)) {
        factors[2] = graph_transpose(g, b);
    } else if (!b->constant && b->shape.rank < 2 && suits_linear_map(a)) {
        factors[0] = b;
        factors[1] = graph_transpose(g, a);
        factors[2] = a;
    }
    if (factors[2]) {
        draft.kind = &linear_map_kind;
        draft.argument_count = 3;
    }
    return add(g, draft);
}

/* A vector is a row on the left and a column on the right. A scalar is a vector of one entry. */
node *graph_matrix_product(graph *g, node *a, node *b)
{
    if (!a || !b) {
        return NULL;
    }
    const bool left_matrix = a->shape.rank == 2, right_matrix = b->shape.rank == 2;
    const size_t inner = right_matrix ? b->shape.rows : b->size;
    if (a->shape.columns != inner) {
        return graph_fail(
            g, "a matrix product cannot take %s and %s: the inner sizes are %zu and %zu",
            shape_describe(a->shape).text, shape_describe(b->shape).text, a->shape.columns, inner);
    }
    value_shape shape = scalar_shape();
    if (left_matrix && right_matrix) {
        shape = matrix_shape(a->shape.rows, b->shape.columns);
    } else if (left_matrix || right_matrix) {
        shape = vector_shape(left_matrix ? a->shape.rows : b->shape.columns);
    }
    return add_product(g, a, b, shape);
}

/* ---- Copying ---- */

/* Its arguments are still the original's. */
static node *make_twin(const node *self, arena *memory)
{
    node *twin = arena_copy(memory, self, 1, sizeof *self);
    node **arguments = arena_copy(memory, self->arguments, self->argument_count, sizeof(node *));
    if (!twin || !arguments) {
        return NULL;
    }
    twin->arguments = arguments;
    twin->previous = NULL;
    twin->borrows = self->live;
    twin->live = twin->in_place = twin->spread = twin->swept = twin->summarised = false;
    return twin;
}

node *graph_copy(node *root, arena *memory)
{
    node *copy = NULL, **link = &copy;
    root->twin = make_twin(root, memory);
    size_t unlinked = root->twin != NULL;
    for (node *self = root; unlinked > 0; self = self->previous) {
        node *twin = self->twin;
        if (!twin) {
            continue;
        }
        for (size_t k = 0; k < self->argument_count && !memory->failed; k++) {
            node *argument = self->arguments[k];
            if (!argument->twin) {
                argument->twin = make_twin(argument, memory);
                unlinked += argument->twin != NULL;
            }
            twin->arguments[k] = argument->twin;
        }
        *link = twin;
        link = &twin->previous;
        self->twin = NULL;
        unlinked--;
    }
    return memory->failed ? NULL : copy;
}
