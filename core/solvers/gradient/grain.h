/*
 * If f has kinks, its sampled mean is a polygon, whose corners look like great curvature from close
 * by and so hide the noise. A trial shows this when its departure from the tangent is owed to a few
 * points. The error of that departure is the grain: no finer fall in the objective can be believed.
 */
#ifndef TAILOPT_GRADIENT_GRAIN_H
#define TAILOPT_GRADIENT_GRAIN_H

#include "core/solvers/gradient/term_model.h"

/* Keeps the groups' tangents at the base, under the slopes of the waiting step. */
void grain_prepare(descent_state *state, const term_model *objective);

/* Updates state->grain from the objective's losses at the trial point x[n]. */
void grain_measure(descent_state *state, const double *x, const loss_sample *losses);

#endif
