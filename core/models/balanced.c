/* The nest of a model's modes, each rescaled about a threshold. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/models/model.h"

enum { STACK_ENTRIES = 1 << 16 }; /* samples are taken in pieces that keep the stack within this */

typedef struct {
    tailopt_model base;
    const tailopt_model *whole;
    double threshold;
    const double *scales;
    size_t piece;  /* samples */
    size_t levels; /* of the stack, which starts the scratch; the modes' own scratch follows */
} balanced_model;

/* A level holds the values of a piece, and then their gradients. */
static double *level_of(const balanced_model *model, void *scratch, size_t level)
{
    return (double *)scratch + level * model->piece * (1 + model->base.n);
}

/* Rounding never brings a value that exceeds the threshold down to it. */
static double rescale(double value, double threshold, double scale)
{
    const double scaled = threshold + scale * (value - threshold);
    return value > threshold && scaled <= threshold ? nextafter(threshold, INFINITY) : scaled;
}

static tailopt_status push_mode(const balanced_model *model, model_batch piece, size_t k,
                                double *level, tailopt_error *error)
{
    tailopt_model *mode = model->whole->modes[k];
    const double scale = model->scales[k];
    const double absent =
        model->whole->nest[2 * model->whole->mode_count - 2] == NEST_MAX ? -INFINITY : INFINITY;
    piece.values = level;
    piece.gradients = piece.gradients ? level + model->piece : NULL;
    piece.scratch = level_of(model, piece.scratch, model->levels);
    TRY(mode->kind->evaluate(mode, &piece, error));
    for (size_t s = 0; s < piece.count; s++) {
        level[s] = scale > 0 ? rescale(level[s], model->threshold, scale) : absent;
    }
    /* A formula over outputs gets one sample at a time, and a mode that uses none is shorter. */
    for (size_t j = 0; piece.gradients && j < piece.count * model->base.n; j++) {
        piece.gradients[j] = j < piece.count * mode->n ? scale * piece.gradients[j] : 0;
    }
    return TAILOPT_OK;
}

/* As in a formula, a NaN passes through and a tie shares the slope. */
static void join(const balanced_model *model, const model_batch *piece, nest_step step,
                 double *kept, const double *other)
{
    const size_t n = piece->gradients ? model->base.n : 0;
    for (size_t s = 0; s < piece->count; s++) {
        double *gradient = kept + model->piece + s * n;
        const double *other_gradient = other + model->piece + s * n;
        if (other[s] == kept[s]) {
            for (size_t j = 0; j < n; j++) {
                gradient[j] = 0.5 * (gradient[j] + other_gradient[j]);
            }
        } else if (isnan(other[s]) ||
                   (step == NEST_MAX ? other[s] > kept[s] : other[s] < kept[s])) {
            kept[s] = other[s];
            memcpy(gradient, other_gradient, n * sizeof *gradient);
        }
    }
}

static tailopt_status evaluate_piece(const balanced_model *model, const model_batch *piece,
                                     tailopt_error *error)
{
    const tailopt_model *whole = model->whole;
    for (size_t k = 0, mode = 0, height = 0; k < 2 * whole->mode_count - 1; k++) {
        if (whole->nest[k] == NEST_MODE) {
            TRY(push_mode(model, *piece, mode++, level_of(model, piece->scratch, height++), error));
        } else {
            height--;
            join(model, piece, whole->nest[k], level_of(model, piece->scratch, height - 1),
                 level_of(model, piece->scratch, height));
        }
    }
    const double *result = piece->scratch;
    memcpy(piece->values, result, piece->count * sizeof *result);
    if (piece->gradients) {
        memcpy(piece->gradients, result + model->piece, piece->count * whole->n * sizeof *result);
    }
    return TAILOPT_OK;
}

static tailopt_status evaluate(tailopt_model *base, const model_batch *batch, tailopt_error *error)
{
    const balanced_model *model = (const balanced_model *)base;
    for (size_t first = 0; first < batch->count; first += model->piece) {
        model_batch piece = *batch;
        piece.count = batch->count - first < model->piece ? batch->count - first : model->piece;
        piece.xi = batch->xi ? batch->xi + first * base->d : NULL;
        piece.values += first;
        piece.gradients = batch->gradients ? batch->gradients + first * base->n : NULL;
        TRY(evaluate_piece(model, &piece, error));
    }
    return TAILOPT_OK;
}

static void destroy(tailopt_model *base)
{
    free(base);
}

static void plan_scratch(balanced_model *model)
{
    const tailopt_model *whole = model->whole;
    model->levels = 1;
    for (size_t k = 0, height = 0; k < 2 * whole->mode_count - 1; k++) {
        height = whole->nest[k] == NEST_MODE ? height + 1 : height - 1;
        model->levels = height > model->levels ? height : model->levels;
    }
    size_t widest = 0;
    for (size_t k = 0; k < whole->mode_count; k++) {
        const size_t bytes = whole->modes[k]->scratch_bytes;
        widest = bytes > widest ? bytes : widest;
    }
    const size_t sample_entries = model->levels * (1 + whole->n);
    const size_t fitting = 1 + STACK_ENTRIES / sample_entries;
    model->piece = fitting < MODEL_BLOCK ? fitting : MODEL_BLOCK;
    model->base.scratch_bytes = model->piece * sample_entries * sizeof(double) + widest;
}

tailopt_status model_balanced(const tailopt_model *model, double threshold, const double *scales,
                              tailopt_model **balanced)
{
    static const model_kind kind = {.evaluate = evaluate, .destroy = destroy};
    *balanced = NULL;
    if (model->mode_count == 0 || !isfinite(threshold)) {
        return TAILOPT_INVALID;
    }
    if (model->kind->balance) {
        return model->kind->balance(model, threshold, scales, balanced);
    }
    balanced_model *made = malloc(sizeof *made);
    if (!made) {
        return TAILOPT_NO_MEMORY;
    }
    *made = (balanced_model){model_without_parts(model), model, threshold, .scales = scales};
    made->base.kind = &kind;
    plan_scratch(made);
    *balanced = &made->base;
    return TAILOPT_OK;
}
