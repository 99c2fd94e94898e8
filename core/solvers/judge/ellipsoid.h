/* The designs about an answer, to either side of which the stand-in's objective is worse by a given
 * rise, net of what the limits are worth. */
#ifndef TAILOPT_JUDGE_ELLIPSOID_H
#define TAILOPT_JUDGE_ELLIPSOID_H

#include "core/solvers/judge/vicinity.h"

/* Sets the vicinity's rise and axes. Each of the passes measures the curvature along the last axes.
 */
tailopt_status ellipsoid_shape(vicinity *near, double rise, size_t passes);

/* rivals[count * n] on its surface, as far as the bounds allow. Their directions are random, but
 * each so many as there are axes are orthogonal, and the next so many are their opposites. */
tailopt_status ellipsoid_draw(const vicinity *near, const sample_design *design, size_t count,
                              double *rivals);

#endif
