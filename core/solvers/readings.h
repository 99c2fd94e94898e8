/* Every term's risk, by values alone, at several designs on one common sample. */
#ifndef TAILOPT_SOLVERS_READINGS_H
#define TAILOPT_SOLVERS_READINGS_H

#include "core/solvers/method.h"

/* Starts zeroed. */
typedef struct {
    arena memory;
    solver_run *run;
    size_t count;
    bool exact; /* it has every outcome */
    uint64_t stream;
    double *xi, *weights, *spare;
} common_sample;

/* The priced terms are in their hosts'. */
typedef struct {
    double values[MAX_TERMS], spreads[MAX_TERMS];
    bool binary[MAX_TERMS]; /* the loss is a mean of 0s and 1s, in the user's sign */
    double *losses;         /* [terms * count] */
    double *parts;          /* [terms * count]: what each point adds to the value's error */
} reading;

/* Whether a sample's points may differ in this term. Those of an erratic simulator are repeats, at
 * designs that differ by a trace, since no run is made twice. */
bool readings_vary(const solver_run *run, const problem_term *term);
/* The terms that users stated, which come first. */
size_t stated_terms(const tailopt_problem *problem);
/* What so many designs cost on a sample of this size; and the largest that memory allows. */
uint64_t readings_price(const solver_run *run, size_t designs, size_t count);
size_t readings_largest(const tailopt_problem *problem);

/* A law with no more outcomes than `count` is taken whole. Release `memory` whatever the status. */
tailopt_status common_sample_draw(solver_run *run, uint64_t stream, size_t count,
                                  common_sample *sample);
/* Has the runs of xs[designs * n] made all at once, so that every worker has some. */
tailopt_status common_sample_order(common_sample *sample, size_t designs, const double *xs);
/* Whether too few of its points lie in the measure's tail to tell of it. */
bool common_sample_misses_tail(const common_sample *sample, const tailopt_risk *risk);
/* The reading's arrays are allocated with the sample, unless they are there. Where the model fails,
 * the status is one that point_is_at_fault knows. */
tailopt_status common_sample_read(common_sample *sample, const double *x, reading *found);

/* A sum of up to three readings, times factors. Those of two or three sum to 0. */
typedef struct {
    const reading *readings[3]; /* NULL after the last */
    double factors[3];
} contrast;

double contrast_value(const contrast *sum, size_t t);
/* The standard error of that; and of its sum over the first terms, times weights[terms]. */
double contrast_error(const common_sample *sample, const contrast *sum, size_t t);
double contrast_joint_error(const common_sample *sample, const contrast *sum, size_t terms,
                            const double *weights);

#endif
