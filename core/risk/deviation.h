/* The mean plus `weight` times the root mean square of the deviations from it that count. */
#ifndef TAILOPT_RISK_DEVIATION_H
#define TAILOPT_RISK_DEVIATION_H

#include "core/risk/sample.h"

typedef enum { BOTH_SIDES, UPPER_SIDE } deviation_side;

/* As `evaluate` and `influence` of a risk_measure. */
double deviation_evaluate(deviation_side side, double weight, const sample_summary *sample,
                          double share, double *slopes);
void deviation_add_influence(deviation_side side, double weight, const sample_summary *sample,
                             double share, double *influence);

#endif
