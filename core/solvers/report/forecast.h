/* How precise the report will be, before it is made. */
#ifndef TAILOPT_SOLVERS_REPORT_FORECAST_H
#define TAILOPT_SOLVERS_REPORT_FORECAST_H

#include "core/solvers/method.h"

/* report_expected_error, for a sample of `size` points that is not exact. */
double forecast_error(const solver_run *run, size_t t, size_t size, const sample_design *design,
                      const loss_sample *losses);

#endif
