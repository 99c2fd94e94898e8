/* What a few runs tell of a simulator without gradients: whether slopes can be had of it at all. */
#ifndef TAILOPT_SOLVERS_TEXTURE_H
#define TAILOPT_SOLVERS_TEXTURE_H

#include "core/solvers/method.h"

typedef enum {
    TEXTURE_UNKNOWN, /* the runs fail, or the budget has no room for them */
    TEXTURE_SMOOTH,  /* or kinked */
    TEXTURE_NOISY,   /* or it rounds */
    TEXTURE_ERRATIC, /* so noisy, with no seed or random input to blame, that runs bear repeating */
    TEXTURE_JUMPS,
    TEXTURE_FLAT
} texture;

/* Along a line from the run's x, on a few outcomes that are new at each turn. For a smooth one,
 * *step is the share of a variable's scale at which the noise and the curvature harm a forward
 * difference least; or 0 if there is no noise. */
tailopt_status texture_examine(solver_run *run, uint64_t turn, texture *found, double *step);
/* Whether a slight change of the uniform inputs changes the losses as much as any other does. */
tailopt_status texture_find_seed(solver_run *run, bool *is_seed);

#endif
