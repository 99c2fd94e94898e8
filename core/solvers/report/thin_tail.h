/* Measures whose tail few of the sample's points reach. */
#ifndef TAILOPT_SOLVERS_REPORT_THIN_TAIL_H
#define TAILOPT_SOLVERS_REPORT_THIN_TAIL_H

#include "core/risk/risk.h"

/* The points that have weight. */
size_t kept_points(const loss_sample *losses);
/* The least of the losses at so many of the worst points, and those points' share of the weight. */
tailopt_status worst_points(const loss_sample *losses, double points, double *edge, double *share);

/* Raises the value, and the interval's lower end, for CVaR at levels that only the worst point or
 * two reach. At `seen_level` the interval reaches down by `seen_error`. A tail that starts among
 * equal losses is left alone.
 */
tailopt_status thin_cvar_extrapolate(const tailopt_risk *risk, const loss_sample *losses,
                                     double seen_level, double seen_error,
                                     tailopt_estimate *estimate);

/* For entropic risk and EVaR: raises the interval's upper end to allow for losses beyond the
 * sample's worst, and sets *thin, if they matter. scratch[losses->count]. */
tailopt_status thin_tilt_widen(const tailopt_risk *risk, const loss_sample *losses, double *scratch,
                               tailopt_estimate *estimate, bool *thin);

#endif
