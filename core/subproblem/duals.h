/* Multipliers and slopes, in the caller's units. */
#ifndef TAILOPT_SUBPROBLEM_DUALS_H
#define TAILOPT_SUBPROBLEM_DUALS_H

#include "core/subproblem/program.h"

/* Writes those of the program's point. solution->step is read. */
void duals_report(const program *p, term_losses *losses, subproblem_solution *solution);

/* Whether the active constraints depend on each other, as when caps sum to the budget. Their
 * multipliers are then not unique, and those of an interior point are needlessly large. */
tailopt_status duals_are_ambiguous(const program *p, bool *ambiguous);

/* Relaxes each inequality a little. The multipliers of the result are the least of those. */
void duals_relax(program *p);

#endif
