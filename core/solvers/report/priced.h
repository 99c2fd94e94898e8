/* The estimate of a mean of comparisons, from those of their probabilities. */
#ifndef TAILOPT_SOLVERS_REPORT_PRICED_H
#define TAILOPT_SOLVERS_REPORT_PRICED_H

#include "core/solvers/report/stages.h"

/*
 * estimates[terms] hold the host's own, from its whole formula, and those of its priced terms and
 * factors; first[terms] are their losses at one point that they share, NaN if it was dropped. If
 * only the comparisons are random, their estimates replace the host's. Otherwise its interval is
 * made at least as wide as theirs, which allow for events that few points or none have met.
 */
void priced_estimate(const tailopt_problem *problem, size_t host, const double *first,
                     tailopt_estimate *estimates);

/* An event's standard deviation dwarfs a small probability, so a host's allowance rests on these
 * two instead: what its events add for each unit of the reliability index, and the standard
 * deviation of its other terms. */
double priced_spread(const tailopt_problem *problem, size_t host,
                     const tailopt_estimate *estimates);
tailopt_status priced_rest_spread(solver_run *run, size_t host, const term_sample *sample,
                                  double *spread);

#endif
