/* Aiming the next sample at the losses that its terms' risk measures care about. */
#ifndef TAILOPT_GRADIENT_AIM_H
#define TAILOPT_GRADIENT_AIM_H

#include "core/solvers/gradient/term_model.h"

/* The most memory that a fit takes. */
size_t aim_bytes(size_t drivers);

/*
 * Fits an aim to each term that has the sample of `leader`, and adopts it or drops the old one if
 * that is worth a fresh sample; *changed says so. With step[n], an affine term's losses are first
 * moved by it and any better aim is adopted, since the next sample is fresh anyway.
 */
tailopt_status aim_update(solver_run *run, descent_state *state, size_t leader,
                          const term_model *models, const double *step, bool *changed);

/* The method's hooks: the direction or the proposal of term t's aim in a descent_state, if it has
 * one. */
const double *aim_tail_direction(const void *state, size_t t);
const sample_proposal *aim_tail_proposal(const void *state, size_t t);

#endif
