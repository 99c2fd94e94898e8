/* A multiple of the mean, plus one of the root mean square of the deviations that count. */
#ifndef TAILOPT_RISK_DEVIATION_H
#define TAILOPT_RISK_DEVIATION_H

#include "core/risk/sample.h"

typedef enum { BOTH_SIDES, UPPER_SIDE } deviation_side;

typedef struct {
    deviation_side side;
    double weight, mean_weight;
} deviation_form;

/* As `evaluate` and `influence` of a risk_measure. */
double deviation_evaluate(deviation_form form, const sample_summary *sample, double share,
                          double *slopes);
void deviation_add_influence(deviation_form form, const sample_summary *sample, double share,
                             double *influence);

#endif
