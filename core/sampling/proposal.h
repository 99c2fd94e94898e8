/* A law to draw the drivers from in place of their own, with a smooth density and exact weights. */
#ifndef TAILOPT_SAMPLING_PROPOSAL_H
#define TAILOPT_SAMPLING_PROPOSAL_H

#include "core/sampling/sampling.h"

/* Knots are evenly spaced and reach 12 standard deviations each way. */
enum { PROPOSAL_KNOTS = 193, GUIDE_CELLS = 1024 };
#define KNOT_SPACING 0.125

/* z = direction . u has a density that is linear between knots; across it, u is normal. */
typedef struct {
    double share;            /* of the points */
    const double *direction; /* [drivers], of length 1; NULL for the first driver */
    double width;            /* the standard deviation across the direction */
    double density[PROPOSAL_KNOTS];

    /* Set by proposal_part_finish. */
    double log_width, cumulative[PROPOSAL_KNOTS];
    uint8_t guide[GUIDE_CELLS]; /* the knot below each of so many even quantiles */
} proposal_part;

/* A mixture whose shares sum to 1. A point's first uniform coordinate picks its part and its z, so
 * that Sobol points stratify both. Its weight is the drivers' own density over the mixture's. */
struct sample_proposal {
    size_t count;
    proposal_part *parts;
};

static inline double knot_place(size_t knot)
{
    return KNOT_SPACING * ((double)knot - (PROPOSAL_KNOTS - 1) / 2.0);
}

/* Adds this mass of a centred normal law to the density. */
void proposal_part_add_normal(proposal_part *part, double mass, double width);
/* Scales the density, which may have any positive mass, to 1. */
void proposal_part_finish(proposal_part *part);
/* What finishing does once the density and its cumulative sums are in place. */
void proposal_part_index(proposal_part *part);
/* The part's density over the drivers' own, at a point with this z and this |u|^2. */
double proposal_part_ratio(const proposal_part *part, size_t drivers, double z, double square);

double proposal_weight(const sample_proposal *proposal, size_t drivers, const double *u);

/* Moves the standard normal points u[count * drivers], made from these words, to the proposal.
 * weights[count] may be NULL. work[drivers] is overwritten. */
void proposal_apply(const sample_proposal *proposal, size_t drivers, size_t count,
                    const uint32_t *words, double *u, double *weights, double *work);

#endif
