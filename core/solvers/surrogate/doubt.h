/* What the fit itself expects its errors to do to the answer. */
#ifndef TAILOPT_SURROGATE_DOUBT_H
#define TAILOPT_SURROGATE_DOUBT_H

#include "core/solvers/judge/vicinity.h"
#include "core/solvers/surrogate/fit.h"

typedef struct {
    /* For each output that the term reads, in its model's order: the loss's derivative by it at
     * each point of the view. */
    double *sensitivities;
    double *deviations; /* [points]: of the fit's error in the loss */
    double *suspicion;  /* [points]: how much of the risk each may carry, unknown to the fit */
    double error;       /* in the risk */
    double noise;       /* in the risk, if one run were to tell it */
    double misfit;      /* the worst of its outputs' */
    double worth;       /* of a unit of its error, in the objective's units */
} term_doubt;

/* Fills doubts[terms], in the vicinity's memory. Those of local terms stay zeroed. */
tailopt_status doubt_measure(surrogate_fit *fit, vicinity *near, const tailopt_problem *real,
                             term_doubt *doubts);
/* Sets their worth: a limit counts as far as it binds, or might. */
void doubt_weigh(const vicinity *near, double tolerance, term_doubt *doubts);
/* The error of term t with that of the terms that are priced for it. */
double doubt_total(const vicinity *near, const term_doubt *doubts, size_t t);

/* The default tolerance. */
tailopt_status doubt_tolerance(const vicinity *near, const term_doubt *doubts, double *tolerance);

#endif
