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

sample_design control_pool_design(const sample_design *design, const sample_proposal *own,
                                  size_t ratio)
{
    sample_design pooled = *design;
    pooled.stream += POOL_STREAM;
    pooled.proposal = own;
    pooled.replicate *= ratio;
    return pooled;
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
    const sample_design pooled = control_pool_design(source->design, &own, ratio);
    TRY(sketch_sample(inputs, fits, FOLDS, source->design, sample->losses.count, memory,
                      &sample->controls));
    return sketch_sample(inputs, fits, FOLDS, &pooled, ratio * sample->controls.count, memory,
                         &sample->pool);
}
