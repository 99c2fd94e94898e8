/* What the report says of a term's bad tail: how likely failure is, and what drives it. */
#ifndef TAILOPT_SOLVERS_REPORT_FAILURES_H
#define TAILOPT_SOLVERS_REPORT_FAILURES_H

#include "core/solvers/report/report.h"
#include "core/solvers/report/stages.h"

/* Fills the report's chance and drivers for term t, and the slope in its notes, whose other members
 * must be set. A doubt about the chance may widen the `estimate` of its quantile. */
tailopt_status report_failures(final_report *report, const tailopt_problem *problem, size_t t,
                               const term_sample *sample, bool exact, tailopt_estimate *estimate);

#endif
