/* Values at shifted points with the same xi, and gradients by forward differences. */
#ifndef TAILOPT_EVALUATION_DIFFERENCES_H
#define TAILOPT_EVALUATION_DIFFERENCES_H

#include "core/evaluation/workspace.h"

/* Fills space->gradients for the points[count] that were drawn, whose f is in space->values. */
tailopt_status difference_gradients(const evaluation *sample, workspace *space,
                                    const size_t *points, size_t count);

#endif
