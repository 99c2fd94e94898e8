/* A first guess at each variable's natural size, which makes the method blind to units. */
#ifndef TAILOPT_GRADIENT_SCALE_H
#define TAILOPT_GRADIENT_SCALE_H

#include "core/solvers/gradient/term_model.h"

/* Sets the curvature's scale and level from the first sample, models[term_count]. */
tailopt_status scale_guess(const solver_run *run, descent_state *state, const site *place,
                           const term_model *models, arena *memory);

/* How much the term changes over a step of one scale[n] in its steepest variable, or by chance. */
double scale_of_term(const term_model *model, const double *scale);

#endif
