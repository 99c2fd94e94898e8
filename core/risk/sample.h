/* A sample of losses with the figures that every measure starts from. */
#ifndef TAILOPT_RISK_SAMPLE_H
#define TAILOPT_RISK_SAMPLE_H

#include "core/risk/risk.h"

/* Long sums are taken in blocks of this many terms, which keeps their rounding error small. */
enum { RISK_BLOCK = 512 };

typedef struct {
    size_t count;
    const double *values, *weights;
    double total; /* of the weights */
    bool is_aimed;
    double mass; /* what an aimed sample's total is expected to be; otherwise the total */
    double mean, low, high; /* of the points with weight */
    double range;           /* high - low, kept positive so that it can divide */
} sample_summary;

/* TAILOPT_INVALID if no point has weight, and TAILOPT_NOT_FINITE if such a point is not finite. */
tailopt_status sample_summarize(const loss_sample *losses, sample_summary *sample);

/* As risk_quantile, in a bounded number of passes and with no allocation. */
double sample_quantile(const sample_summary *sample, double level);
/* The same for the least value that has no more than this weight above it. */
double sample_edge(const sample_summary *sample, double above);

static inline double sample_weight(const sample_summary *sample, size_t i)
{
    return sample->weights ? sample->weights[i] : 1.0;
}

static inline size_t block_end(size_t start, size_t count)
{
    return count - start < RISK_BLOCK ? count : start + RISK_BLOCK;
}

#endif
