/*
 * The expression model: lays a formula's nodes out in scratch memory and runs them.
 *
 * A call computes the nodes that depend on x alone once, and the others tile by tile. The reverse
 * sweep gives each sample its own gradient. Where a costly scalar of x alone, such as x'Ax, feeds
 * the samples, its gradient is found once and each sample adds a multiple of it.
 */
#include "core/models/expression/expression.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/limits.h"
#include "core/models/expression/elementwise.h"
#include "core/models/expression/parser.h"
#include "core/models/expression/parts.h"
#include "core/models/model.h"

enum {
    TILE_ENTRIES = 4096, /* 32 KiB: a tile's values and adjoints stay near the first-level cache */
    SHORTEST_LOOP = 32,  /* unless the average node would then have fewer entries than this */
    MAX_SUMMARIES = 8    /* each keeps a gradient of n entries */
};

/* Nodes in the order of evaluation. */
typedef struct {
    node **nodes;
    size_t count;
} schedule;

typedef struct {
    tailopt_model base;
    arena memory;
    const node *root;
    size_t written_size; /* of the formula, before an entry was picked */
    size_t tile_samples;
    schedule shared, sampled; /* the nodes that depend on x alone, and those that depend on xi */
    schedule swept;
} expression_model;

/* ---- Running ---- */

static void spread_row(double *rows, size_t size, size_t count)
{
    for (size_t filled = 1; filled < count; filled *= 2) {
        const size_t more = filled < count - filled ? filled : count - filled;
        memcpy(rows + filled * size, rows, more * size * sizeof *rows);
    }
}

/* Clears the adjoints and the gradients, and gives the last node the adjoint 1, or `weights`. */
static void start_sweep(schedule nodes, const tile *at, const double *weights)
{
    memset(at->gradients, 0, at->count * at->n * sizeof(double));
    for (size_t k = 0; k < nodes.count; k++) {
        const node *self = nodes.nodes[k];
        if (!self->in_place) {
            memset(node_adjoints(self, at), 0, at->count * self->size * sizeof(double));
        }
    }
    const node *last = nodes.count > 0 ? nodes.nodes[nodes.count - 1] : NULL;
    for (size_t s = 0; last && s < at->count * last->size; s++) {
        node_adjoints(last, at)[s] = weights ? weights[s] : 1;
    }
}

static void summarise(schedule nodes, tile once)
{
    once.gradients = once.scratch + nodes.nodes[nodes.count - 1]->gradient_at;
    start_sweep(nodes, &once, NULL);
    for (size_t k = nodes.count; k-- > 0;) {
        nodes.nodes[k]->kind->backward(nodes.nodes[k], &once);
    }
}

static void run_shared(const expression_model *model, const model_batch *batch)
{
    const tile once = {.count = 1, .n = model->base.n, .x = batch->x, .scratch = batch->scratch};
    const size_t rows = batch->count < model->tile_samples ? batch->count : model->tile_samples;
    for (size_t k = 0; k < model->shared.count; k++) {
        const node *self = model->shared.nodes[k];
        self->kind->forward(self, &once);
        if (self->spread) {
            spread_row(node_output(self, &once), self->size, rows);
        }
        if (self->summarised && batch->gradients) {
            summarise((schedule){model->shared.nodes, k + 1}, once);
        }
    }
}

static void run_tile(const expression_model *model, const tile *at, double *values,
                     const double *weights)
{
    for (size_t k = 0; k < model->sampled.count; k++) {
        model->sampled.nodes[k]->kind->forward(model->sampled.nodes[k], at);
    }
    memcpy(values, node_values(model->root, at), at->count * model->root->size * sizeof *values);
    if (!at->gradients) {
        return;
    }
    start_sweep(model->swept, at, weights);
    for (size_t k = model->swept.count; k-- > 0;) {
        const node *self = model->swept.nodes[k];
        (self->summarised ? node_apply_summary : self->kind->backward)(self, at);
    }
}

static tailopt_status evaluate(tailopt_model *base, const model_batch *batch, tailopt_error *error)
{
    const expression_model *model = (const expression_model *)base;
    if (base->uses_random && !batch->xi) {
        return FAIL(error, TAILOPT_INVALID, "risk",
                    "the formula depends on a random input, and so needs a risk measure");
    }
    run_shared(model, batch);
    for (size_t first = 0; first < batch->count; first += model->tile_samples) {
        const size_t left = batch->count - first;
        const tile at = {.count = left < model->tile_samples ? left : model->tile_samples,
                         .n = base->n,
                         .d = base->d,
                         .xi = batch->xi ? batch->xi + first * base->d : NULL,
                         .gradients = batch->gradients ? batch->gradients + first * base->n : NULL,
                         .scratch = batch->scratch};
        run_tile(model, &at, batch->values + first, NULL);
    }
    return TAILOPT_OK;
}

void expression_apply(const tailopt_model *model, const expression_point *point, double *values,
                      const double *weights, double *gradient)
{
    const expression_model *self = (const expression_model *)model;
    const model_batch one = {
        .x = point->x, .count = 1, .gradients = gradient, .scratch = point->scratch};
    const tile at = {1, model->n, model->d, NULL, point->xi, gradient, point->scratch};
    run_shared(self, &one);
    run_tile(self, &at, values, weights);
}

size_t expression_size(const tailopt_model *model)
{
    return ((const expression_model *)model)->written_size;
}

bool expression_mark_inputs(const tailopt_model *model, bool random, bool *read)
{
    bool any = false;
    for (const node *self = ((const expression_model *)model)->root; self; self = self->previous) {
        if (self->live && self->kind == (random ? &random_kind : &variable_kind)) {
            memset(read + self->offset, true, self->size);
            any = true;
        }
    }
    return any;
}

static void destroy(tailopt_model *base)
{
    arena_release(&((expression_model *)base)->memory);
    free(base);
}

static const model_kind expression_kind = {.evaluate = evaluate, .destroy = destroy};

/* ---- Planning ---- */

static void mark_arguments(node *self)
{
    const bool sweeps = self->swept && !self->summarised;
    self->spread |= sweeps && !self->random && self->argument_count > 0;
    for (size_t k = 0; k < self->argument_count; k++) {
        node *argument = self->arguments[k];
        argument->live = true;
        argument->swept |= sweeps && argument->degree != DEGREE_NONE;
        argument->spread |=
            (self->random || sweeps) && !argument->random && !self->kind->shares_arguments;
    }
}

/* Walks from the root to the inputs, so that a node is settled after all that use it. Returns the
 * number of nodes that the root needs. */
static size_t mark(const tailopt_model *base, node *root)
{
    root->live = true;
    root->spread = !root->random;
    root->swept = root->degree != DEGREE_NONE;
    size_t live = 0, summaries = 0;
    for (node *self = root; self; self = self->previous) {
        if (!self->live) {
            continue;
        }
        live++;
        self->in_place = (self->kind == &variable_kind && self->size == base->n) ||
                         (self->kind == &random_kind && self->size == base->d);
        self->summarised = self->swept && !self->random && self->size == 1 &&
                           self->argument_count > 0 && summaries < MAX_SUMMARIES &&
                           self->subtree_work > (double)base->n;
        summaries += self->summarised;
        mark_arguments(self);
    }
    return live;
}

static size_t choose_tile(const node *root, size_t live)
{
    size_t entries = 1, matrix_entries = 0;
    for (const node *self = root; self; self = self->previous) {
        if (self->live) {
            entries += self->size * ((self->random || self->spread) + self->swept);
            matrix_entries += self->kind == &linear_map_kind ? self->arguments[1]->size : 0;
        }
    }
    /* A large matrix fills the cache anyway, and is best read for many samples at once. */
    const size_t room = (size_t)fmax(fmax(TILE_ENTRIES, 2.0 * SHORTEST_LOOP * (double)live),
                                     fmin((double)matrix_entries, 16 * TILE_ENTRIES));
    size_t samples = 1;
    while (samples < MODEL_BLOCK && 2 * samples * entries <= room) {
        samples *= 2;
    }
    return samples;
}

/* Reserves room in the scratch, and returns where it starts. */
static size_t reserve(expression_model *model, size_t entries)
{
    const size_t start = model->base.scratch_bytes / sizeof(double);
    model->base.scratch_bytes += entries * sizeof(double);
    return start;
}

/* Gives the node its memory, and its own copy of what it borrowed while the formula was read. */
static void place(expression_model *model, node *self)
{
    const size_t rows = self->random || self->spread ? model->tile_samples : 1;
    if (self->constant && self->borrows && rows == 1) {
        return;
    }
    if (self->constant) {
        double *copy = arena_doubles(&model->memory, rows * self->size);
        if (copy) {
            memcpy(copy, self->constant, self->size * sizeof *copy);
            spread_row(copy, self->size, rows);
        }
        self->constant = copy;
        return;
    }
    if (self->sources && !self->borrows) {
        self->sources = arena_copy(&model->memory, self->sources, self->size, sizeof(uint32_t));
    }
    self->value_at = reserve(model, self->in_place && self->random ? 0 : rows * self->size);
    if (self->degree != DEGREE_NONE && !self->in_place) {
        self->adjoint_at = reserve(model, (self->swept ? model->tile_samples : 1) * self->size);
    }
    if (self->summarised) {
        self->gradient_at = reserve(model, model->base.n);
    }
}

/* Schedules are filled from their ends, as the nodes are linked from last to first. */
static schedule empty_schedule(arena *memory, size_t room)
{
    node **nodes = arena_alloc(memory, room, sizeof(node *));
    return (schedule){nodes ? nodes + room : NULL, 0};
}

static void prepend(schedule *list, node *self)
{
    *--list->nodes = self;
    list->count++;
}

/* Whether a live node is piecewise constant in an argument that depends on x. */
static bool has_step_in_x(const node *root)
{
    for (const node *self = root; self; self = self->previous) {
        for (size_t k = 0; self->live && self->function && k < self->argument_count; k++) {
            if (!self->function->slopes[k] && self->arguments[k]->degree != DEGREE_NONE) {
                return true;
            }
        }
    }
    return false;
}

static tailopt_status plan(expression_model *model, node *root, tailopt_error *error)
{
    const size_t live = mark(&model->base, root);
    model->root = root;
    model->tile_samples = choose_tile(root, live);
    model->base.uses_random = root->random;
    model->base.ignores_random = !root->random;
    model->base.affine = root->degree != DEGREE_NONLINEAR;
    model->base.affine_in_random = root->random_degree == DEGREE_AFFINE;
    model->base.jumps = has_step_in_x(root) ? JUMPS_LIKELY : JUMPS_NONE;
    model->shared = empty_schedule(&model->memory, live);
    model->sampled = empty_schedule(&model->memory, live);
    model->swept = empty_schedule(&model->memory, live);
    if (!model->shared.nodes || !model->sampled.nodes || !model->swept.nodes) {
        return FAIL_NO_MEMORY(error);
    }
    for (node *self = root; self; self = self->previous) {
        if (!self->live) {
            continue;
        }
        if (self->kind) {
            prepend(self->random ? &model->sampled : &model->shared, self);
        }
        if (self->swept) {
            prepend(&model->swept, self);
        }
        place(model, self);
    }
    return model->memory.failed ? FAIL_NO_MEMORY(error) : TAILOPT_OK;
}

/* ---- Creating ---- */

static expression_model *create(size_t n, size_t d, const arena_meter *meter)
{
    expression_model *self = calloc(1, sizeof *self);
    if (self) {
        self->base = (tailopt_model){.kind = &expression_kind,
                                     .n = n,
                                     .d = d,
                                     .traits = {.has_gradients = true, .repeats_value = true}};
        self->memory.meter = meter;
    }
    return self;
}

static tailopt_status hand_over(expression_model *self, tailopt_status status,
                                tailopt_model **model)
{
    self->memory.meter = NULL;
    if (status == TAILOPT_OK) {
        *model = &self->base;
    } else {
        tailopt_model_free(&self->base);
    }
    return status;
}

static size_t outputs_read(const node *copy)
{
    size_t count = 0;
    for (; copy; copy = copy->previous) {
        count += copy->is_output ? copy->size : 0;
    }
    return count;
}

/* For what no arena holds: the part's structure, and the external model that lists its outputs. */
static bool meter_allows_part(const arena_meter *meter, size_t outputs)
{
    enum { STRUCTURE_BYTES = 2048 };
    return !meter || meter->allows(meter->context, STRUCTURE_BYTES + outputs * sizeof(size_t));
}

tailopt_status expression_part(const formula_scope *scope, node *root, tailopt_model **part)
{
    expression_model *self = create(scope->n, scope->d, scope->meter);
    if (!self) {
        return TAILOPT_NO_MEMORY;
    }
    node *copy = graph_copy(root, &self->memory);
    const size_t outputs = outputs_read(copy);
    if (outputs > 0) {
        self->base.n += scope->output_size;
        self->base.d += scope->output_size;
    }
    self->written_size = 1;
    const bool allowed = copy && meter_allows_part(scope->meter, outputs);
    return hand_over(self, allowed ? plan(self, copy, NULL) : TAILOPT_NO_MEMORY, part);
}

static node *take_form(graph *g, const formula_scope *scope, node *value)
{
    if (value->size == 1 || scope->form == FORMULA_VECTOR) {
        return value;
    }
    if (scope->form == FORMULA_ENTRY && scope->entry < value->size) {
        return graph_slice(g, value, scope->entry, scalar_shape());
    }
    return graph_fail(g,
                      "the formula must give a scalar, but gives %s; * works entry by entry, "
                      "so add up with sum(), or use dot() or @",
                      shape_describe(value->shape).text);
}

static tailopt_status compile(expression_model *model, graph *g, const formula_scope *scope)
{
    name_table names;
    TRY(names_index(g, scope->n, model->base.d, scope->symbols, scope->symbol_count, &names));
    node *value = parse_formula(g, &names);
    model->written_size = value ? value->size : 0;
    node *root = value ? take_form(g, scope, value) : NULL;
    if (!root) {
        return g->status;
    }
    TRY(plan(model, root, g->error));
    const bool whole = scope->form == FORMULA_VECTOR || parts_attach(&model->base, g, root, scope);
    return whole ? TAILOPT_OK : FAIL_NO_MEMORY(g->error);
}

tailopt_status expression_create(const formula_scope *scope, const char *formula,
                                 tailopt_model **model, tailopt_error *error)
{
    *model = NULL;
    if (!formula || scope->n == 0 || scope->n > MAX_VARIABLES || scope->d > MAX_RANDOM) {
        return FAIL(error, TAILOPT_INVALID, "",
                    "a model needs a formula, 1 to %d variables and at most %d random coordinates",
                    MAX_VARIABLES, MAX_RANDOM);
    }
    expression_model *self =
        create(scope->n + scope->output_size, scope->d + scope->output_size, scope->meter);
    if (!self) {
        return FAIL_NO_MEMORY(error);
    }
    graph g = {.memory = &self->memory,
               .passing = {.meter = scope->meter},
               .n = scope->n,
               .d = scope->d,
               .scope = scope,
               .formula = formula,
               .error = error};
    const tailopt_status status = compile(self, &g, scope);
    arena_release(&g.passing);
    return hand_over(self, status, model);
}

tailopt_status tailopt_model_expression(size_t n, size_t d, const char *formula,
                                        const tailopt_symbol *symbols, size_t symbol_count,
                                        tailopt_model **model, tailopt_error *error)
{
    const formula_scope scope = {.n = n, .d = d, .symbols = symbols, .symbol_count = symbol_count};
    return expression_create(&scope, formula, model, error);
}
