/* Rough problems have plateaus and local optima, so spare budget goes to descents from elsewhere.
 */
#ifndef TAILOPT_SECANT_EXCURSION_H
#define TAILOPT_SECANT_EXCURSION_H

#include "core/solvers/secant/state.h"

/* The runs to keep back for the end of an excursion. */
uint64_t excursion_reserve(const solver_run *run, const secant_state *state);
/* Ends a descent: its x becomes the best, if it is the first or beats that on a common sample.
 * *adopted says so. */
tailopt_status excursion_end(solver_run *run, secant_state *state, uint64_t stream, bool *adopted);
/* Starts a descent at a random design. */
tailopt_status excursion_begin(const solver_run *run, secant_state *state, uint64_t stream);

#endif
