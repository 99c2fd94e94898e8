/* How large each stage's sample is. Sizes are powers of two, at which Sobol points are even. */
#ifndef TAILOPT_GRADIENT_STAGES_H
#define TAILOPT_GRADIENT_STAGES_H

#include "core/solvers/gradient/proposal.h"

typedef struct {
    size_t size; /* 0 if no such stage can be afforded */
    bool whole;
} stage_plan;

/* The largest sample that any stage of the run may have. */
size_t stage_size_limit(const tailopt_problem *problem, const tailopt_options *options);
/* The smallest sample on which a run may reach any conclusion. */
size_t stage_size_to_conclude(const solver_run *run);
/* As above, and large enough to hold the rare outcomes that the law lists. */
size_t stage_size_to_converge(const solver_run *run);
/* Whether the run should still go on to the whole of a finite law. */
bool stage_awaits_whole(const solver_run *run, const descent_state *state);

stage_plan stage_first(const solver_run *run, descent_state *state);
/* A stage of `size` points or more, on a fresh sample or, with `extended`, on the present one. */
stage_plan stage_next(const solver_run *run, const descent_state *state, size_t size,
                      bool extended);

/* Begins the stage with a fresh sample for every term. */
void stage_begin(descent_state *state, stage_plan plan);
/* Begins the stage at the base, extending each term's sample unless a new aim is worth more. */
tailopt_status stage_grow(solver_run *run, descent_state *state, stage_plan plan,
                          const proposal *made, site *place);

#endif
