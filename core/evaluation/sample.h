/* An evaluation, as the files of this folder share it. */
#ifndef TAILOPT_EVALUATION_SAMPLE_H
#define TAILOPT_EVALUATION_SAMPLE_H

#include "core/evaluation/evaluation.h"

/* What is known of a point's gradient. */
enum { POINT_COUNTED = 1, POINT_KEPT = 2, POINT_DROPPED = 4 };

struct evaluation {
    evaluator *shared;
    const problem_term *term;
    problem_term without_kinks; /* which `term` may point to */
    sample_design design;
    gradient_need need;
    double *x;
    size_t n, d;
    size_t count;
    double *values, *weights;    /* [count]; weights is NULL if they are all 1 */
    bool reaches_far;            /* it is aimed at rare failures, so a remote point may be NaN */
    unsigned char *flags;        /* [count] */
    size_t room;                 /* the first points, whose gradients have a place in `kept` */
    double *kept;                /* [room * n], of f and not of the loss */
    double *form, form_constant; /* NULL, or f as an unmixed form of xi: see linear.h */
};

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline bool sample_may_drop(const evaluation *sample)
{
    return sample->term->model->drops_failures || sample->reaches_far;
}

/* Makes room for `count` points, and afterwards takes them into the sample. */
tailopt_status sample_reserve(evaluation *sample, size_t count, bool with_gradients);
tailopt_status sample_commit(evaluation *sample, size_t count);

#endif
