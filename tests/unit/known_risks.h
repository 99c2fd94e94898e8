/* Losses whose risks have closed forms, and how the report does on them. */
#ifndef TAILOPT_TESTS_UNIT_KNOWN_RISKS_H
#define TAILOPT_TESTS_UNIT_KNOWN_RISKS_H

#include "core/tailopt.h"

typedef struct {
    const char *name;
    size_t inputs;       /* standard normal ones */
    const char *formula; /* in xi */
    tailopt_risk risk;
    double truth, spread; /* the risk, and the standard deviation */
} known_risk;

enum { MOST_KNOWN_RISKS = 40 };
size_t known_risks(known_risk list[MOST_KNOWN_RISKS]);
double normal_cvar(double level);

/* Over the seeds from 0. Errors are in standard deviations of the loss. */
typedef struct {
    double covered, half_width, bias, root_mean_square;
} report_record;

report_record measure_report(const known_risk *known, uint64_t samples, uint64_t seeds);

#endif
