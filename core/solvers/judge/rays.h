/* Values along rays from the answer, at lengths from the variables' scale down to the tolerance's.
 */
#ifndef TAILOPT_JUDGE_RAYS_H
#define TAILOPT_JUDGE_RAYS_H

#include "core/solvers/judge/departure.h"

typedef struct {
    finding found;  /* upheld if the values bear the slopes out */
    bool level;     /* a term has no slope at all */
    bool cornered;  /* some departure grows more slowly than a smooth one */
    bool kinked;    /* as all points' do, from the tolerance's length on */
    double stride;  /* the length, in scales, at which to look for jumps */
    double sinking; /* the most by which the Lagrangian fell */
    double *sunken; /* [n], the caller's: where it did */
} ray_evidence;

/* Goes on while the hearing can pay. With `to_bounds`, a ray begins at the bound that ends it.
 * `best` changes only for a greater gain. */
tailopt_status rays_examine(const tangents *lines, bool to_bounds, challenger *best,
                            ray_evidence *evidence);

#endif
