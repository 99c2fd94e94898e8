/*
 * The quantile and the probability, which are not convex. Both concern one edge of the losses, and
 * the chance of passing it. That chance p is also told by its reliability index, -Phi^-1(p), in
 * which quantiles are nearly linear.
 */
#ifndef TAILOPT_RISK_CHANCE_H
#define TAILOPT_RISK_CHANCE_H

#include "core/risk/risk.h"

double index_of_chance(double chance);
double chance_of_index(double index);
/* The normal density: how fast the chance falls as the index rises. */
double density_of_index(double index);

/* The chance that the loss is above the threshold, and the least loss that has no more than this
 * chance above it. Both fail as risk_evaluate does. */
tailopt_status chance_above(const loss_sample *losses, double threshold, double *chance);
tailopt_status chance_edge(const loss_sample *losses, double chance, double *edge);

typedef struct {
    /* The measure's own edge, or the nearest to it that has a few points on either side. */
    double edge, chance, index;
    bool reached;       /* it is the measure's own */
    double slope;       /* of the quantile by the index, about there; 0 only without spread */
    double inner_slope; /* the same just on the thicker side, which is 0 within an atom */
    double count;       /* of points at the measure's edge or beyond, on its thinner side */
    double effective;   /* the count of equal points that would tell as much as those */
} tail_edge;

tailopt_status chance_survey(const tailopt_risk *risk, const loss_sample *losses, tail_edge *found);

/* A shortfall that is held to 0 has an atom at its limit, within which its quantile is level and
 * tells nothing of the room that is left. If `found` is in or beside such an atom, this moves it to
 * the middle of the losses that pass the limit, with the slope that leads from there back to it. */
tailopt_status chance_leave_atom(const loss_sample *losses, double limit, tail_edge *found,
                                 bool *moved);

/* What stands for the standard deviation in a quantile's allowance: no more than keeps that within
 * about a fourteenth of a unit of the index. */
double chance_spread(double deviation, double slope);

/* The half-width of a kernel that balances bias against noise in the measure's slopes where the
 * loss has a smooth density; or this share of it, as long as that holds a few points. */
double chance_smoothing(const tail_edge *found, double share);

/*
 * As x moves, a normal loss's quantile bends as does the entropic risk of the changes in the losses
 * at its edge, at an aversion of the index over the slope. That is convex, and smooth on any
 * sample. This gives the measure, which is the expectation for an index that is not positive, and
 * the weights[count] of the points about the edge, without any that are stuck at the `limit`.
 */
tailopt_risk chance_likeness(const loss_sample *losses, const tail_edge *found, double limit,
                             double *weights);

#endif
