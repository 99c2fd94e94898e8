/* A term's losses at points that belong to no sample. */
#ifndef TAILOPT_EVALUATION_LOSSES_H
#define TAILOPT_EVALUATION_LOSSES_H

#include "core/evaluation/evaluator.h"

/* losses[count] at x[n] and xi[count * d]; they may be NaN. */
tailopt_status losses_at(evaluator *shared, const problem_term *term, const double *x, size_t count,
                         const double *xi, double *losses);

#endif
