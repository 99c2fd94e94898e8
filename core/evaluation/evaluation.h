/*
 * A term's losses on one sample at one point, and sums of their gradients.
 *
 * Values are kept. Gradients are kept while they fit a fixed allowance, and otherwise asked for
 * again; a pair (x, xi) is counted once however often that happens. Models without gradients get
 * finite differences within the bounds, each counted as a value. No result depends on the host.
 *
 * Each file of this folder calls only those before it: evaluator, workspace, call, differences,
 * block, pass, evaluation, sums.
 */
#ifndef TAILOPT_EVALUATION_EVALUATION_H
#define TAILOPT_EVALUATION_EVALUATION_H

#include "core/evaluation/evaluator.h"
#include "core/risk/risk.h"

/* A bound on the bytes that evaluations of `points` in all hold, beyond EVALUATION_POINT_BYTES for
 * each point. */
size_t evaluation_memory_bound(const tailopt_problem *problem, size_t lanes, size_t points);
enum { EVALUATION_POINT_BYTES = 17 };
/* The gradients that a run keeps at once. */
enum { LOCAL_GRADIENT_BYTES = 64 << 20, COSTLY_GRADIENT_BYTES = 256 << 20 };

typedef struct evaluation evaluation;

typedef enum {
    GRADIENTS_NONE, /* none is fetched with the values, or kept */
    GRADIENTS_SOME, /* later, for part of the sample; fetched with the values if that is cheaper */
    GRADIENTS_ALL
} gradient_need;

/* An empty evaluation. x[n] and the design are copied; the design's aim is borrowed. A
 * deterministic term has a sample of one point, which is not counted. */
tailopt_status evaluation_create(evaluator *shared, const problem_term *term, const double *x,
                                 const sample_design *design, gradient_need need,
                                 evaluation **created);
/* Makes an empty evaluation that of the term's term_sampled_model. */
void evaluation_leave_out_kinks(evaluation *sample);
/* The value of term_kinks at the sample's x. */
double evaluation_kinks(const evaluation *sample, const problem_term *term);
void evaluation_free(evaluation *sample);

/* Grows the sample to its first `count` points. A value that is not finite is TAILOPT_NOT_FINITE,
 * naming the iteration, the sample and xi; a dropped sample gets weight 0 and a finite value. */
tailopt_status evaluation_extend(evaluation *sample, size_t count);
/* Valid until the sample grows. */
loss_sample evaluation_losses(const evaluation *sample);

/* sums[k * n ..] = sum over i of coefficients[k][i] * gradient i, for k below sum_count. Points
 * whose coefficients are all 0 need no gradient. */
tailopt_status evaluation_sums(evaluation *sample, size_t sum_count,
                               const double *const *coefficients, double *sums);
/* rows[count * n]: the gradients at the increasing indices[count]. */
tailopt_status evaluation_rows(evaluation *sample, size_t count, const size_t *indices,
                               double *rows);

/* The weighted moments of the vectors c_i * (gradient i, 1), which have n + 1 entries. */
typedef struct {
    double weight;   /* of the sample */
    double *mean;    /* [n + 1] */
    double *scatter; /* [n + 1]: the weighted sum of squared deviations from the mean */
} gradient_moments;

/* A linear map of row[n], in place. It is called from every lane. */
typedef struct {
    void (*apply)(const void *context, double *row);
    const void *context;
} gradient_map;

/* Gives coefficients[count] for losses[count]. It is called from every lane. */
typedef struct {
    void (*apply)(const void *context, size_t count, const double *losses, double *coefficients);
    const void *context;
} coefficient_rule;

/* With c = coefficients[count], or 1 if NULL. Gradients go through `map` first, unless it is NULL.
 */
tailopt_status evaluation_moments(evaluation *sample, const double *coefficients,
                                  const gradient_map *map, gradient_moments *moments);
/* Grows an empty sample to `count` points and takes their moments in the same pass, keeping no
 * gradient. A NULL rule gives c = 1. */
tailopt_status evaluation_stream(evaluation *sample, size_t count, const coefficient_rule *rule,
                                 gradient_moments *moments);

/* The sample's x with one entry replaced. */
typedef struct {
    size_t variable;
    double value;
} shifted_point;

/* losses[k * count + i]: the loss at shifts[k] and point i of a small sample; NaN if dropped. */
tailopt_status evaluation_shifted(evaluation *sample, size_t shift_count,
                                  const shifted_point *shifts, double *losses);
/* losses[count]: those of the sample's increasing points[count] at another x[n]; NaN if dropped. */
tailopt_status evaluation_elsewhere(evaluation *sample, const double *x, size_t count,
                                    const size_t *points, double *losses);
/* The size, in its own units, of which a finite difference of this variable takes a share. */
double difference_scale(const tailopt_problem *problem, const double *x, size_t variable);
double difference_step(const evaluator *shared, const problem_term *term, const double *x,
                       size_t variable);

#endif
