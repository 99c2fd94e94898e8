/* Entropic risk and EVaR on a sample in which few points carry the exponential tilt. */
#ifndef TAILOPT_SOLVERS_REPORT_THIN_TILT_H
#define TAILOPT_SOLVERS_REPORT_THIN_TILT_H

#include "core/problem.h"
#include "core/risk/risk.h"

/* Raises the interval's upper end to allow for losses beyond the sample's worst, if they matter.
 * `count` points have weight. scratch[losses->count]. */
tailopt_status thin_tilt_widen(const tailopt_risk *risk, const loss_sample *losses, double count,
                               double *scratch, tailopt_estimate *estimate);

/* Whether a term's reported estimate, in the user's sign and from `count` points, has such a tilt
 * behind it. It needs no sample, and so holds for a report that was saved and loaded. */
bool thin_tilt_shows(const problem_term *term, const tailopt_estimate *estimate, double count);

#endif
