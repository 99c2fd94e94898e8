/* Each term's risk at a design and to both sides of it along every axis, on one sample. */
#ifndef TAILOPT_SECANT_STENCIL_H
#define TAILOPT_SECANT_STENCIL_H

#include "core/solvers/readings.h"
#include "core/solvers/secant/state.h"

typedef struct {
    reading centre;
    double *best;     /* [n]: the stencil's design with the least Lagrangian; the caller's */
    double best_rise; /* of that over the centre's, with some errors added */
} stencil_findings;

/* The designs of a stencil, with its centre. */
size_t stencil_designs(const convex_set *set);
/* Adds a record at the state's x, with slopes unless the state wants a level. An axis along which
 * nothing changes gets a wider stencil for the next time, and one along which runs fail a narrower.
 */
tailopt_status stencil_measure(common_sample *sample, secant_state *state, stencil_findings *found);

#endif
