/* What a run with quantiles or probabilities changes between steps, beside its sample. */
#ifndef TAILOPT_GRADIENT_PHASES_H
#define TAILOPT_GRADIENT_PHASES_H

#include "core/solvers/gradient/outlook.h"

/* Whether the sample falls short of a quantile that matters, whose value is then a guess. */
bool phase_lacks_tail(const descent_state *state, const proposal *made);

/* Whether some probability is 1 for all that the sample shows, and so has no slope. */
bool phase_is_on_plateau(const descent_state *state, const proposal *made);

/* Each of these two says whether it made its change, after which the base must be weighed again.
 * A phase ends with its stage, or where the judge would be called. */
bool phase_advance(descent_state *state, const proposal *made, const outlook *view);
/* Kernels narrow beside an atom, where they cost more than the noise that they save. */
bool phase_narrow(descent_state *state, const proposal *made, const outlook *view);

/* After the convex phase, moves the base and its site a little: a symmetric answer may be the
 * least of a CVaR and a peak of its quantile. Costly models are spared. */
tailopt_status phase_leave_symmetry(solver_run *run, descent_state *state, site *place);

#endif
