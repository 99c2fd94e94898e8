/* Bringing the base before the judge, and acting on the ruling. */
#ifndef TAILOPT_GRADIENT_PLEA_H
#define TAILOPT_GRADIENT_PLEA_H

#include "core/solvers/gradient/outlook.h"

/*
 * Ends the run, with a gap if the judge upholds one, or fails if the problem proves infeasible or
 * its gradient wrong; or else prepares a fresh sample at the best point known. *smooth says that
 * the base stands and lies on no kink.
 */
tailopt_status plea_enter(solver_run *run, descent_state *state, plea kind, bool *smooth);

#endif
