/* What the report says of the objective and of each limit, from their samples. */
#ifndef TAILOPT_SOLVERS_REPORT_TERMS_H
#define TAILOPT_SOLVERS_REPORT_TERMS_H

#include "core/solvers/report/report.h"

/* Fills estimates[1 + limits] of the terms' losses, NaN without a sample, and the report's notes on
 * them, its sample size and its `loss`. */
tailopt_status report_terms(final_report *report, solver_run *run, tailopt_estimate *estimates);

#endif
