#include "core/simulation/twin.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/limits.h"

enum { PIECE_NUMBERS = 1 << 15 }; /* of the formula's vectors, for all points of a piece */

typedef struct {
    tailopt_model base;
    const tailopt_model *model;
    tailopt_model *formula;
    const emulator *emulators[MAX_NAMED_SIMULATORS];
    size_t piece, wide_n, wide_d;
    tailopt_model *modes[MAX_MODES]; /* it owns those whose originals are external */
} twin_model;

/* Some points of a batch, and their part of its scratch. */
typedef struct {
    const twin_model *twin;
    model_batch batch;
    double *wide_x, *wide_xi, *wide_gradients, *values, *pulled, *work;
    double *inputs, *slopes[MAX_NAMED_SIMULATORS];
    void *scratch;
} piece;

static double *take(double *scratch, size_t *used, size_t count)
{
    *used += count;
    return scratch ? scratch + *used - count : NULL;
}

/* Returns the numbers that come before the formulas' own scratch. */
static size_t lay_out(const twin_model *twin, double *scratch, piece *part)
{
    enum { ALIGNED = 8 };
    size_t used = 0, widest = 0;
    for (size_t k = 0; k < twin->model->simulator_count; k++) {
        const size_t size = twin->model->simulators[k]->input_size;
        part->slopes[k] =
            take(scratch, &used, twin->model->supplies[k].wanted_count * twin->piece * size);
        widest = size > widest ? size : widest;
    }
    part->wide_x = take(scratch, &used, twin->wide_n);
    part->wide_xi = take(scratch, &used, twin->piece * twin->wide_d);
    part->wide_gradients = take(scratch, &used, twin->piece * twin->wide_n);
    part->values = take(scratch, &used, twin->piece);
    part->inputs = take(scratch, &used, twin->piece * widest);
    part->pulled = take(scratch, &used, widest);
    part->work = take(scratch, &used, twin->base.n + widest);
    used += ALIGNED - used % ALIGNED;
    part->scratch = take(scratch, &used, 0);
    return used;
}

static const double *xi_at(const piece *part, size_t i)
{
    return part->batch.xi ? part->batch.xi + i * part->twin->base.d : NULL;
}

/* An input that is not finite gives outputs that are not. */
static void emulate(const piece *part, size_t k)
{
    const twin_model *twin = part->twin;
    const emulator *fit = twin->emulators[k];
    const supply *taken = &twin->model->supplies[k];
    const size_t count = part->batch.count, runs = fit->source->random ? count : 1;
    const size_t size = fit->source->input_size;
    for (size_t i = 0; i < runs; i++) {
        double *inputs = part->inputs + i * size;
        if (simulator_inputs(fit->source, part->batch.x, xi_at(part, i), part->scratch, inputs,
                             NULL) != TAILOPT_OK) {
            inputs[0] = NAN;
        }
    }
    for (size_t w = 0; w < taken->wanted_count; w++) {
        double *slopes = part->batch.gradients ? part->slopes[k] + w * twin->piece * size : NULL;
        fit->predict(fit, taken->wanted[w], runs, part->inputs, part->values, slopes,
                     part->scratch);
        double *into = twin->formula
                           ? part->wide_xi + twin->base.d + taken->first + taken->wanted[w]
                           : part->batch.values;
        cblas_dcopy((int)count, part->values, runs > 1, into,
                    twin->formula ? (int)twin->wide_d : 1);
    }
}

static tailopt_status apply_formula(const piece *part, tailopt_error *error)
{
    const twin_model *twin = part->twin;
    const size_t n = twin->base.n, d = twin->base.d;
    memset(part->wide_x, 0, twin->wide_n * sizeof(double));
    memcpy(part->wide_x, part->batch.x, n * sizeof(double));
    for (size_t i = 0; part->batch.xi && i < part->batch.count; i++) {
        memcpy(part->wide_xi + i * twin->wide_d, xi_at(part, i), d * sizeof(double));
    }
    model_batch wide = part->batch;
    wide.x = part->wide_x;
    wide.xi = part->wide_xi;
    wide.gradients = wide.gradients ? part->wide_gradients : NULL;
    wide.scratch = part->scratch;
    return twin->formula->kind->evaluate(twin->formula, &wide, error);
}

static void add_through_emulator(const piece *part, size_t k, size_t i, double *gradient)
{
    const twin_model *twin = part->twin;
    const simulator *source = twin->model->simulators[k];
    const supply *taken = &twin->model->supplies[k];
    const size_t size = source->input_size;
    const double *by_output = part->wide_gradients + i * twin->wide_n + twin->base.n + taken->first;
    const double *rows = part->slopes[k] + (source->random ? i : 0) * size;
    double *pulled = part->pulled;
    for (size_t input = 0, entry = 0; input < source->input_count; input++) {
        const size_t end = entry + source->inputs[input].size;
        for (; source->inputs[input].varies && entry < end; entry++, pulled++) {
            *pulled = 0;
            for (size_t w = 0; w < taken->wanted_count; w++) {
                *pulled += (twin->formula ? by_output[taken->wanted[w]] : 1) *
                           rows[w * twin->piece * size + entry];
            }
        }
        entry = end;
    }
    simulator_pull_back(source, part->batch.x, xi_at(part, i), part->pulled, part->scratch,
                        part->work, gradient);
}

static tailopt_status evaluate_piece(const piece *part, tailopt_error *error)
{
    const twin_model *twin = part->twin;
    const size_t n = twin->base.n, simulators = twin->model->simulator_count;
    for (size_t k = 0; k < simulators; k++) {
        emulate(part, k);
    }
    TRY(twin->formula ? apply_formula(part, error) : TAILOPT_OK);
    for (size_t i = 0; part->batch.gradients && i < part->batch.count; i++) {
        double *gradient = part->batch.gradients + i * n;
        for (size_t j = 0; j < n; j++) {
            gradient[j] = twin->formula ? part->wide_gradients[i * twin->wide_n + j] : 0;
        }
        for (size_t k = 0; k < simulators; k++) {
            add_through_emulator(part, k, i, gradient);
        }
    }
    return TAILOPT_OK;
}

static tailopt_status evaluate(tailopt_model *base, const model_batch *batch, tailopt_error *error)
{
    piece part = {.twin = (const twin_model *)base, .batch = *batch};
    const size_t most = part.twin->piece;
    lay_out(part.twin, batch->scratch, &part);
    for (size_t first = 0; first < batch->count; first += most) {
        part.batch.count = batch->count - first < most ? batch->count - first : most;
        part.batch.xi = batch->xi ? batch->xi + first * base->d : NULL;
        part.batch.values = batch->values + first;
        part.batch.gradients = batch->gradients ? batch->gradients + first * base->n : NULL;
        TRY(evaluate_piece(&part, error));
    }
    return TAILOPT_OK;
}

static void destroy(tailopt_model *base)
{
    twin_model *twin = (twin_model *)base;
    for (size_t k = 0; k < twin->model->mode_count; k++) {
        tailopt_model_free(twin->model->modes[k]->external ? twin->modes[k] : NULL);
    }
    free(twin);
}

static void plan_scratch(twin_model *twin, const emulator *emulators)
{
    const tailopt_model *model = twin->model;
    size_t widest = model->scratch_bytes;
    for (size_t k = 0; k < model->simulator_count; k++) {
        const emulator *fit = emulators;
        while (fit->source != model->simulators[k]) {
            fit = fit->next;
        }
        twin->emulators[k] = fit;
        widest = fit->scratch_bytes > widest ? fit->scratch_bytes : widest;
    }
    twin->wide_n = twin->formula ? twin->formula->n : 0;
    twin->wide_d = twin->formula ? twin->formula->d : 0;
    const size_t fitting = 1 + PIECE_NUMBERS / (1 + twin->wide_n + twin->wide_d);
    twin->piece = fitting < EMULATOR_BLOCK ? fitting : EMULATOR_BLOCK;
    twin->base.scratch_bytes = lay_out(twin, NULL, &(piece){0}) * sizeof(double) + widest;
}

tailopt_status twin_create(const tailopt_model *model, tailopt_model *formula,
                           const emulator *emulators, tailopt_model **twin)
{
    static const model_kind kind = {.evaluate = evaluate, .destroy = destroy};
    twin_model *made = calloc(1, sizeof *made);
    if (!made) {
        return TAILOPT_NO_MEMORY;
    }
    *twin = &made->base;
    made->base = (tailopt_model){.kind = &kind,
                                 .n = model->n,
                                 .d = model->d,
                                 .traits = {.has_gradients = true, .repeats_value = true},
                                 .uses_random = model->uses_random,
                                 .ignores_random = model->ignores_random,
                                 .jumps = formula ? formula->jumps : JUMPS_NONE,
                                 .borrows_modes = true,
                                 .mode_count = model->mode_count,
                                 .modes = made->modes,
                                 .nest = model->nest};
    made->model = model;
    made->formula = formula;
    plan_scratch(made, emulators);
    for (size_t k = 0; k < model->mode_count; k++) {
        made->modes[k] = model->modes[k];
        TRY(model->modes[k]->external ? model_imitate(model->modes[k], emulators, &made->modes[k])
                                      : TAILOPT_OK);
    }
    return TAILOPT_OK;
}
