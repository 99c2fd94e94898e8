/*
 * f = g(x, xi, y), where y = S(h(x, xi)) for each simulator S with inputs h. Its gradient is
 * dg/dx + dg/dy . dS/dh . dh/dx. Formulas are applied to one pair (x, xi) at a time, so that no
 * bit, and thus no run, depends on the shape of a batch.
 */
#include "core/simulation/simulated.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/limits.h"
#include "core/base/sizes.h"
#include "core/models/expression/expression.h"
#include "core/simulation/twin.h"

typedef struct {
    tailopt_model base;
    arena memory;
    tailopt_model *formula; /* NULL if f is the one output that is wanted */
    bool owns_formula;
    simulator *simulators[MAX_NAMED_SIMULATORS];
    supply supplies[MAX_NAMED_SIMULATORS];
} simulated_model;

/* The pairs first .. end - 1 of a call, where pair p is the point p / count with the sample p %
 * count, and their runs. */
typedef struct {
    const simulated_model *model;
    const model_batch *batch;
    size_t first, end;
    arena memory;
    run_batch runs[MAX_NAMED_SIMULATORS];
    double *wide_x, *wide_xi, *wide_gradient; /* as the formula takes them */
    double *slopes, *work;                    /* for the chain rule */
} chunk;

static const double *x_of(const chunk *part, size_t pair)
{
    return part->batch->x + pair / part->batch->count * part->model->base.n;
}

static const double *xi_of(const chunk *part, size_t pair)
{
    const model_batch *batch = part->batch;
    return batch->xi ? batch->xi + pair % batch->count * part->model->base.d : NULL;
}

/* A simulator that is not random has one run for each point. */
static size_t run_of(const chunk *part, const simulator *source, size_t pair)
{
    const size_t count = part->batch->count;
    return source->random ? pair - part->first : pair / count - part->first / count;
}

static tailopt_status make_runs(chunk *part, size_t k, tailopt_error *error)
{
    simulator *source = part->model->simulators[k];
    const supply *taken = &part->model->supplies[k];
    const size_t count = run_of(part, source, part->end - 1) + 1;
    const size_t wanted =
        part->batch->gradients && source->varying_size > 0 ? taken->wanted_count : 0;
    double *inputs = arena_doubles(&part->memory, count * source->input_size);
    part->runs[k] = (run_batch){
        .count = count,
        .inputs = inputs,
        .outputs = arena_doubles(&part->memory, count * source->output_size),
        .wanted_count = wanted,
        .wanted = taken->wanted,
        .gradients = arena_doubles(&part->memory, count * wanted * source->varying_size),
        .account = part->batch->account,
        .host = part->batch->host};
    if (part->memory.failed) {
        return FAIL_NO_MEMORY(error);
    }
    for (size_t pair = part->first, run = 0; run < count; pair++) {
        if (run_of(part, source, pair) == run) {
            TRY(simulator_inputs(source, x_of(part, pair), xi_of(part, pair), part->batch->scratch,
                                 inputs + run++ * source->input_size, error));
        }
    }
    TRY(source->kind->run(source, &part->runs[k], error));
    return simulator_show_runs(source, &part->runs[k]);
}

static const double *outputs_of(const chunk *part, size_t k, size_t pair)
{
    const simulator *source = part->model->simulators[k];
    return part->runs[k].outputs + run_of(part, source, pair) * source->output_size;
}

static bool is_dropped(const chunk *part, size_t pair)
{
    for (size_t k = 0; k < part->model->base.simulator_count; k++) {
        if (isnan(*outputs_of(part, k, pair))) {
            return true;
        }
    }
    return false;
}

/* g, and its gradient in x and the outputs if that is wanted. */
static double apply_formula(const chunk *part, size_t pair)
{
    const simulated_model *model = part->model;
    const size_t n = model->base.n, d = model->base.d;
    if (!model->formula) {
        return outputs_of(part, 0, pair)[model->supplies[0].wanted[0]];
    }
    memcpy(part->wide_x, x_of(part, pair), n * sizeof(double));
    if (part->batch->xi) {
        memcpy(part->wide_xi, xi_of(part, pair), d * sizeof(double));
    }
    for (size_t k = 0; k < model->base.simulator_count; k++) {
        memcpy(part->wide_xi + d + model->supplies[k].first, outputs_of(part, k, pair),
               model->simulators[k]->output_size * sizeof(double));
    }
    double value = NAN;
    const model_batch one = {.points = 1,
                             .x = part->wide_x,
                             .count = 1,
                             .xi = part->wide_xi,
                             .values = &value,
                             .gradients = part->batch->gradients ? part->wide_gradient : NULL,
                             .scratch = part->batch->scratch};
    model->formula->kind->evaluate(model->formula, &one, NULL); /* which fails only without xi */
    return value;
}

static void add_through_simulator(const chunk *part, size_t k, size_t pair, double *gradient)
{
    const simulated_model *model = part->model;
    const simulator *source = model->simulators[k];
    const run_batch *runs = &part->runs[k];
    const size_t width = source->varying_size;
    const double *rows = runs->gradients + run_of(part, source, pair) * runs->wanted_count * width;
    const double *by_output = part->wide_gradient + model->base.n + model->supplies[k].first;
    memset(part->slopes, 0, width * sizeof *part->slopes);
    for (size_t w = 0; w < runs->wanted_count; w++) {
        const double slope = model->formula ? by_output[runs->wanted[w]] : 1;
        cblas_daxpy((int)width, slope, rows + w * width, 1, part->slopes, 1);
    }
    simulator_pull_back(source, x_of(part, pair), xi_of(part, pair), part->slopes,
                        part->batch->scratch, part->work, gradient);
}

static tailopt_status finish_pair(const chunk *part, size_t pair, tailopt_error *error)
{
    const tailopt_model *base = &part->model->base;
    const model_batch *batch = part->batch;
    const bool dropped = is_dropped(part, pair);
    batch->values[pair] = dropped ? NAN : apply_formula(part, pair);
    bool sound = !isnan(batch->values[pair]);
    if (batch->gradients) {
        double *gradient = batch->gradients + pair * base->n;
        memcpy(gradient, part->wide_gradient, base->n * sizeof *gradient);
        for (size_t k = 0; !dropped && k < base->simulator_count; k++) {
            add_through_simulator(part, k, pair, gradient);
        }
        sound &= !isnan(sum_of_sizes(base->n, gradient, 1));
    }
    /* The caller would take this NaN for a failed run. */
    if (!sound && !dropped && base->drops_failures) {
        return FAIL(error, TAILOPT_NOT_FINITE, "",
                    "a formula or its gradient is NaN on a run of \"%.100s\" that did not fail",
                    base->simulators[0]->name);
    }
    return TAILOPT_OK;
}

static tailopt_status evaluate_chunk(chunk *part, tailopt_error *error)
{
    const simulated_model *model = part->model;
    const tailopt_model *wide = model->formula ? model->formula : &model->base;
    size_t widest = 0;
    for (size_t k = 0; k < model->base.simulator_count; k++) {
        const size_t size = model->simulators[k]->input_size;
        widest = size > widest ? size : widest;
    }
    part->wide_x = arena_doubles(&part->memory, wide->n);
    part->wide_xi = arena_doubles(&part->memory, wide->d);
    part->wide_gradient = arena_doubles(&part->memory, wide->n);
    part->slopes = arena_doubles(&part->memory, widest);
    part->work = arena_doubles(&part->memory, model->base.n + widest);
    for (size_t k = 0; k < model->base.simulator_count; k++) {
        TRY(make_runs(part, k, error));
    }
    for (size_t pair = part->first; pair < part->end; pair++) {
        TRY(finish_pair(part, pair, error));
    }
    return TAILOPT_OK;
}

static tailopt_status evaluate(tailopt_model *base, const model_batch *batch, tailopt_error *error)
{
    const size_t total = batch->points * batch->count;
    const size_t most =
        1 + EXTERNAL_BATCH_BYTES / (1 + model_pair_bytes(base, batch->gradients != NULL));
    for (size_t first = 0; first < total; first += most) {
        chunk part = {.model = (const simulated_model *)base,
                      .batch = batch,
                      .first = first,
                      .end = total - first < most ? total : first + most};
        const tailopt_status status = evaluate_chunk(&part, error);
        arena_release(&part.memory);
        TRY(status);
    }
    return TAILOPT_OK;
}

/* A simulator whose inputs do not depend on x needs no gradient. */
static tailopt_status open_simulators(tailopt_model *base, const solver_host *host,
                                      tailopt_error *error)
{
    model_traits traits = {.has_gradients = true};
    for (size_t k = 0; k < base->simulator_count; k++) {
        simulator *source = base->simulators[k];
        TRY(source->kind->open(source, host, error));
        const size_t numbers = source->used_count * source->varying_size;
        if (source->traits.has_gradients && numbers > MAX_RUN_GRADIENTS) {
            return FAIL(error, TAILOPT_INVALID, "",
                        "the gradients of one run of \"%.100s\" would have %zu numbers; at most %d "
                        "are allowed, so use fewer of its outputs",
                        source->name, numbers, MAX_RUN_GRADIENTS);
        }
        if (source->varying_size > 0) {
            traits.has_gradients &= source->traits.has_gradients;
            traits.gradient_cost = fmax(traits.gradient_cost, source->traits.gradient_cost);
            traits.repeats_value |= source->traits.repeats_value;
        }
    }
    base->traits = traits;
    return TAILOPT_OK;
}

static void destroy(tailopt_model *base)
{
    simulated_model *model = (simulated_model *)base;
    if (model->owns_formula) {
        tailopt_model_free(model->formula);
    }
    arena_release(&model->memory);
    free(model);
}

static tailopt_status balance(const tailopt_model *base, double threshold, const double *scales,
                              tailopt_model **balanced);

static tailopt_status imitate(const tailopt_model *base, const emulator *emulators,
                              tailopt_model **twin)
{
    return twin_create(base, ((const simulated_model *)base)->formula, emulators, twin);
}

static simulated_model *create(size_t n, size_t d)
{
    static const model_kind kind = {.open = open_simulators,
                                    .evaluate = evaluate,
                                    .destroy = destroy,
                                    .balance = balance,
                                    .imitate = imitate};
    simulated_model *model = calloc(1, sizeof *model);
    if (model) {
        model->base = (tailopt_model){.kind = &kind,
                                      .n = n,
                                      .d = d,
                                      .ignores_random = true,
                                      .external = true,
                                      .simulators = model->simulators,
                                      .supplies = model->supplies};
    }
    return model;
}

static void note_random(tailopt_model *base, bool random)
{
    base->uses_random |= random;
    base->ignores_random = !base->uses_random;
}

static bool add_supply(simulated_model *model, simulator *source, supply taken)
{
    tailopt_model *base = &model->base;
    model->simulators[base->simulator_count] = source;
    model->supplies[base->simulator_count++] = taken;
    note_random(base, source->random);
    base->drops_failures |= source->drops_failures;
    if (source->scratch_bytes > base->scratch_bytes) {
        base->scratch_bytes = source->scratch_bytes;
    }
    for (size_t w = 0; w < taken.wanted_count; w++) {
        if (!simulator_note_use(source, taken.wanted[w])) {
            return false;
        }
    }
    return true;
}

/* `wanted` is NULL if memory is short. */
static supply supply_of(arena *memory, const bool *read, size_t first, size_t output_size)
{
    supply taken = {.first = first};
    for (size_t output = 0; output < output_size; output++) {
        taken.wanted_count += read[first + output];
    }
    taken.wanted = arena_alloc(memory, taken.wanted_count, sizeof *taken.wanted);
    for (size_t output = 0, w = 0; taken.wanted && w < taken.wanted_count; output++) {
        taken.wanted[w] = output;
        w += read[first + output];
    }
    return taken;
}

/* read[d + outputs] says which entries of xi and of the outputs the formula takes. */
static bool add_supplies(simulated_model *model, const bool *read, simulator *const *sources,
                         size_t count)
{
    const size_t d = model->base.d;
    note_random(&model->base, memchr(read, true, d) != NULL);
    for (size_t k = 0, first = 0; k < count; first += sources[k++]->output_size) {
        const supply taken = supply_of(&model->memory, read + d, first, sources[k]->output_size);
        if (!taken.wanted || (taken.wanted_count > 0 && !add_supply(model, sources[k], taken))) {
            return false;
        }
    }
    return true;
}

/* The sizes of x and xi, and the simulators whose outputs follow them in a formula. */
typedef struct {
    size_t n, d;
    simulator *const *sources;
    size_t count;
} setting;

static bool take_formula(simulated_model *model, tailopt_model *formula, const setting *within)
{
    model->formula = formula;
    model->base.scratch_bytes = formula->scratch_bytes;
    bool *read = calloc(formula->d + 1, sizeof *read);
    if (read) {
        expression_mark_inputs(formula, true, read);
    }
    const bool added = read && add_supplies(model, read, within->sources, within->count);
    free(read);
    return added;
}

static bool wrap_parts(simulated_model *model, const setting *within);

/* A part of the formula that uses no output serves as it is. */
static bool wrap_part(tailopt_model *formula, const setting *within, tailopt_model **part)
{
    if (!formula || formula->n == within->n) {
        *part = formula;
        return true;
    }
    simulated_model *made = create(within->n, within->d);
    if (!made) {
        return false;
    }
    *part = &made->base;
    made->base.jumps = formula->jumps == JUMPS_LIKELY ? JUMPS_LIKELY : JUMPS_UNKNOWN;
    return take_formula(made, formula, within) && wrap_parts(made, within);
}

static bool wrap_parts(simulated_model *model, const setting *within)
{
    const tailopt_model *formula = model->formula;
    tailopt_model *base = &model->base;
    base->events = arena_alloc(&model->memory, formula->event_count, sizeof *base->events);
    base->modes = arena_alloc(&model->memory, formula->mode_count, sizeof(tailopt_model *));
    if (!base->events || !base->modes) {
        return false;
    }
    base->event_count = formula->event_count;
    base->mode_count = formula->mode_count;
    base->nest = formula->nest;
    bool good = wrap_part(formula->rest, within, &base->rest);
    for (size_t k = 0; good && k < base->event_count; k++) {
        const priced_event *event = &formula->events[k];
        base->events[k] = (priced_event){.price = event->price, .factor = event->factor};
        good = wrap_part(event->margin, within, &base->events[k].margin);
    }
    for (size_t k = 0; good && k < base->mode_count; k++) {
        good = wrap_part(formula->modes[k], within, &base->modes[k]);
    }
    return good;
}

tailopt_status simulated_formula(size_t n, size_t d, tailopt_model *formula,
                                 simulator *const *sources, size_t count, tailopt_model **model)
{
    *model = NULL;
    simulated_model *made = create(n, d);
    if (!made) {
        tailopt_model_free(formula);
        return TAILOPT_NO_MEMORY;
    }
    made->owns_formula = true;
    const setting within = {n, d, sources, count};
    const bool good = take_formula(made, formula, &within) && wrap_parts(made, &within);
    if (good && made->base.simulator_count > 0) {
        *model = &made->base;
    } else {
        tailopt_model_free(&made->base);
    }
    return good ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}

/* The balanced formula over the same supplies, so that it asks for the very same runs. */
static tailopt_status balance(const tailopt_model *base, double threshold, const double *scales,
                              tailopt_model **balanced)
{
    const simulated_model *model = (const simulated_model *)base;
    simulated_model *made = create(base->n, base->d);
    if (!made || model_balanced(model->formula, threshold, scales, &made->formula) != TAILOPT_OK) {
        free(made);
        return TAILOPT_NO_MEMORY;
    }
    made->owns_formula = true;
    memcpy(made->supplies, model->supplies, sizeof made->supplies);
    memcpy(made->simulators, model->simulators, sizeof made->simulators);
    made->base = model_without_parts(base);
    if (made->formula->scratch_bytes > base->scratch_bytes) {
        made->base.scratch_bytes = made->formula->scratch_bytes;
    }
    *balanced = &made->base;
    return TAILOPT_OK;
}

tailopt_status simulated_output(size_t n, size_t d, simulator *source, size_t output,
                                tailopt_model **model)
{
    *model = NULL;
    simulated_model *made = create(n, d);
    if (!made) {
        return TAILOPT_NO_MEMORY;
    }
    size_t *wanted = arena_copy(&made->memory, &output, 1, sizeof output);
    if (!wanted || !add_supply(made, source, (supply){.wanted_count = 1, .wanted = wanted})) {
        destroy(&made->base);
        return TAILOPT_NO_MEMORY;
    }
    *model = &made->base;
    return TAILOPT_OK;
}
