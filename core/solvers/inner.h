/* The gradient engine at another engine's service, on a local problem that stands in for the real
 * one. */
#ifndef TAILOPT_SOLVERS_INNER_H
#define TAILOPT_SOLVERS_INNER_H

#include "core/solvers/method.h"

/* Starts zeroed. Its user sets the problem, with its start and its bounds, and the options. */
typedef struct {
    arena memory;
    tailopt_problem problem;
    tailopt_options options;
    solver_run run; /* whose x, stop and gap are the outcome; its multipliers are finite */
    void *engine;
    bool unmet;            /* it cannot meet the limits */
    run_obstacle obstacle; /* if it has not converged */
} inner_search;

/* Borrows the outer run's host and error. Whatever stops it short leaves an x that is worth having;
 * only a model that fails at the start gives TAILOPT_NOT_FINITE. */
tailopt_status inner_run(inner_search *search, const evaluator *outer, bool hasty);
void inner_clear(inner_search *search);

#endif
