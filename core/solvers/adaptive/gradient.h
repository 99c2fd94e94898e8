/* What spgd and sqp share: the gradient on a sample, and the rule by which the sample grows. */
#ifndef TAILOPT_SOLVERS_ADAPTIVE_GRADIENT_H
#define TAILOPT_SOLVERS_ADAPTIVE_GRADIENT_H

#include "core/solvers/method.h"

/* One iteration's sample at run->x. Set `run` and `stream`, and zero the rest. */
typedef struct {
    solver_run *run;
    uint64_t stream;
    evaluation *sample;
    size_t count;
    bool exact;               /* the sample is every outcome, so nothing is noise */
    double *coefficients;     /* [count] of the nested form; NULL if they are all 1 */
    gradient_moments moments; /* its mean is g, followed by the mean coefficient */
    double objective, standard_error, spread;
} sampled_gradient;

/* The points that a sample of `wanted` has: no more than there are outcomes. */
size_t gradient_sample_size(const solver_run *run, size_t wanted);
/* The most points that the budget can add to a sample. */
uint64_t gradient_affordable(const solver_run *run);

/* Grows the sample to `count` points, and finds the objective and the spread of the losses. */
tailopt_status gradient_values(sampled_gradient *gradient, size_t count);
/* After that: the moments, with the measure's threshold at its best for the sample. */
tailopt_status gradient_nested(sampled_gradient *gradient);
/* Values and moments of a new sample in one pass, where a loss alone settles its coefficient. */
tailopt_status gradient_streamed(sampled_gradient *gradient, size_t count,
                                 const coefficient_rule *rule);
void gradient_describe(const sampled_gradient *gradient, double reduced_norm, double ratio,
                       tailopt_iteration *row);
void gradient_release(sampled_gradient *gradient);

/* The softplus width: the user's, or else a share of the spread of the losses. */
double gradient_smoothing(const tailopt_risk *risk, double spread);
/* The nested gradient over that of the measure: Algorithm 2 leaves out CVaR's 1 / (1 - level). */
double gradient_nested_factor(const tailopt_risk *risk);
/* The variance of a mean whose vectors have this scatter; NaN for a single point. */
double gradient_variance(const sampled_gradient *gradient, double scatter);

/* rho, from the variance of g and the norm of the reduced gradient. It is infinite at a vertex. */
double test_ratio(const tailopt_options *options, double variance, double reduced_norm);
size_t grown_size(const tailopt_options *options, size_t size, double ratio);

tailopt_status adaptive_check(const tailopt_options *options, tailopt_error *error);
/* Frees a state whose first member is its arena. */
void adaptive_destroy(void *state);
size_t adaptive_memory_bound(const tailopt_problem *problem, const tailopt_options *options);

double largest_entry(const double *vector, size_t count);

#endif
