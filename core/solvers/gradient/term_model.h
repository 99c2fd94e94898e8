/* What one term's sample says at one point: its risk, its gradients, and how noisy both are. */
#ifndef TAILOPT_GRADIENT_TERM_MODEL_H
#define TAILOPT_GRADIENT_TERM_MODEL_H

#include <math.h>

#include "core/risk/chance.h"
#include "core/solvers/gradient/site.h"

/* A tail of fewer points than this says little about its own shape or noise. */
enum { THIN_TAIL = 4 };

/* Variant 0 is the sample. Variants 1 to group_count each shift weight to one group, by as much as
 * makes their departure from it as large as its own error. The last doubles the smoothing. */
enum { VARIANT_SMOOTHER = GROUPS + 1, VARIANTS };

typedef struct {
    const problem_term *term;
    limit_range range; /* the term's, less any margin */
    size_t n;
    bool exact; /* the sample is the whole law */
    loss_sample losses;
    tailopt_risk risk; /* the term's, or what stands in for it */
    /* What the rows take: the same measure and losses, if that is convex. */
    tailopt_risk likeness;
    loss_sample like_losses;
    bool is_bound; /* they are no mere likeness, but a bound on a quantile that is tight here */
    bool is_beside_atom; /* its edge has been moved out of an atom at its limit */
    tail_edge edge;      /* of a quantile or a probability */
    double spread;       /* the standard deviation of the loss, or what stands in for it */
    double unit;         /* the same for the default tolerance */
    double tail_count;   /* points at or beyond the quantile; all of them without a level */
    double value;        /* of the measure itself */
    signed_kinks kinks;  /* of the term, which nothing else here includes, */
    double kinked;       /* and their part in `value` */
    bool is_all_kinks;   /* it has them, and the rest has no slope here */
    double smoothing;    /* of the measure's kinks */
    double reach;        /* the same for the choice of the points whose gradients are wanted */
    bool *known;         /* [count]: the points whose gradients were asked for */
    double *slopes;      /* [count]: of the smoothed risk, and 0 where not known */

    /* The first row_count points are linearised one by one. A point whose gradient is not known
     * lies far below the tail, and moves with the risk. */
    size_t row_count;
    double *rows; /* [row_count * n] */

    size_t group_count;
    double values[VARIANTS]; /* smoothed; these two list the variants that exist, with no gap */
    double *gradients;       /* [VARIANTS * n] */
    double standard_error;
} term_model;

/* Everything is allocated in `memory`, or borrowed from `sample`. */
tailopt_status term_model_build(const solver_run *run, const descent_state *state, size_t t,
                                evaluation *sample, arena *memory, term_model *model);

/* Whether solving the local model once solves the sample: every model is affine in x, and the rows
 * capture the curvature of every measure. */
bool sample_is_solved_directly(const tailopt_problem *problem, size_t size, bool exact);

/* Where the model lists a variant; 0, the sample's place, if it has no such variant. */
size_t term_model_slot(const term_model *model, size_t variant);
/* The losses of the variant in this place. weights[count] may be overwritten and borrowed. */
loss_sample term_model_variant(const term_model *model, size_t slot, double *weights);

/* How steep the term is in variable j. */
static inline double term_model_steepness(const term_model *model, size_t j)
{
    return model->is_all_kinks ? kinks_steepness(model->kinks, j) : fabs(model->gradients[j]);
}

sighting term_model_sighting(const term_model *model);
/* How far the model's range has been drawn in. */
double term_model_margin(const term_model *model);

/* The most points that are linearised one by one. */
size_t term_model_row_limit(const tailopt_problem *problem, bool exact);

/* A variant as a function of the step, with at most `row_limit` rows for its curvature and with
 * the value and gradient of the whole sample. */
tailopt_status term_surrogate(const term_model *model, size_t variant, size_t row_limit,
                              arena *memory, surrogate *made);
tailopt_status surrogate_value(const subproblem *problem, const surrogate *term, const double *step,
                               double *value);

#endif
