/*
 * A control must not have seen the points that it corrects. So the replicates are dealt into folds,
 * and each fold's sketch is fitted to the pilot stages and to the other folds. The pool is dealt
 * alike, and follows the term's own aim, whatever the sample had to share.
 */
#include "core/solvers/report/control.h"

#include <math.h>

#include "core/base/error.h"

enum { FOLDS = 4 };
/* Sets the pool's stream apart from every stage's. */
static const uint64_t POOL_STREAM = UINT64_C(1) << 32;
/* A sketch that leaves this share of the variance is not worth fitting again. */
static const double SMALL_ERROR = 1e-4;

typedef struct {
    const sketch *fits; /* [FOLDS] */
    size_t replicate;
    double *values, *weights;
    bool finite; /* with room for their sums */
} sketched_points;

static void sketch_point(void *context, size_t index, const double *u, double weight)
{
    sketched_points *points = context;
    const sketch *fit = &points->fits[index / points->replicate % FOLDS];
    points->values[index] = sketch_value(fit, u, &(size_t){0});
    points->weights[index] = weight;
    points->finite &= isfinite(points->values[index] * 0x1p40);
}

/* The sample stays empty if a sketch overflows. */
static tailopt_status sketch_sample(const random_inputs *inputs, const sketch *fits,
                                    const sample_design *design, size_t count, arena *memory,
                                    loss_sample *sample)
{
    sketched_points points = {fits, design->replicate, arena_doubles(memory, count),
                              arena_doubles(memory, count), true};
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(sample_visit(inputs, design, count, sketch_point, &points));
    *sample = (loss_sample){points.finite ? count : 0, points.values, points.weights, (double)count};
    return TAILOPT_OK;
}

static tailopt_status fit_fold(const control_source *source, size_t fold, arena *memory,
                               sketch *fit)
{
    const size_t count = source->points->count, first = count - source->own_points;
    double *losses = arena_copy(memory, source->losses, count, sizeof *losses);
    double *emphasis = arena_doubles(memory, count);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = first; i < count; i++) {
        losses[i] = (i - first) / source->design->replicate % FOLDS == fold ? NAN : losses[i];
    }
    /* What the control leaves at a point counts in proportion to its weight. */
    const size_t drivers = source->points->drivers;
    for (size_t i = 0; i < count; i++) {
        const double *u = source->points->u + i * drivers;
        const double weight = proposal_weight(source->design->proposal, drivers, u);
        emphasis[i] = fmin(weight / source->pilot->aim.tail_weight, 1);
    }
    return pilot_fit(source->pilot, source->points, losses, emphasis, memory, fit);
}

tailopt_status control_add(const control_source *source, arena *memory, replicated_sample *sample)
{
    const random_inputs *inputs = source->problem->inputs;
    const size_t ratio = pool_ratio(source->problem, source->size);
    sketch fits[FOLDS];
    sample->folded = source->own_points > 0 && source->pilot->fit.unexplained > SMALL_ERROR;
    for (size_t fold = 0; fold < FOLDS; fold++) {
        fits[fold] = source->pilot->fit;
        if (sample->folded) {
            TRY(fit_fold(source, fold, memory, &fits[fold]));
        }
    }
    sample_proposal own;
    TRY(aiming_combine(1, &source->pilot->aim.proposal, (const double[]){1}, memory, &own));
    sample_design pooled = *source->design;
    pooled.stream += POOL_STREAM;
    pooled.proposal = &own;
    pooled.replicate *= ratio;
    TRY(sketch_sample(inputs, fits, source->design, sample->losses.count, memory,
                      &sample->controls));
    return sketch_sample(inputs, fits, &pooled, ratio * sample->controls.count, memory,
                         &sample->pool);
}
