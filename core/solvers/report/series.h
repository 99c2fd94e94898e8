/* A series system fails if any of its modes does. One that is steep may stay hidden behind the rest
 * until it all but fails, so each mode that a formula shows is sketched, and aimed at, by itself.
 */
#ifndef TAILOPT_SOLVERS_REPORT_SERIES_H
#define TAILOPT_SOLVERS_REPORT_SERIES_H

#include "core/solvers/report/pilot.h"

/* Sets the pilot's proposal for its modes, if its term is a quantile or a probability of a series
 * system. They are evaluated at the first points of a design of `size` that has been drawn at x[n],
 * which costs no runs. The proposal is allocated in `memory`. */
tailopt_status series_aim(solver_run *run, const double *x, const sample_design *design,
                          size_t size, arena *memory, term_pilot *pilot);

/* A bound on the modes that are sketched, in all terms together. */
size_t series_mode_count(const tailopt_problem *problem);

#endif
