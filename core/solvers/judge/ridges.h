/*
 * A search for a better point that kinks do not stop: a proximal bundle method on the panel. Each
 * trial is the nearest point that the tangents so far still allow to be better, so the trials turn
 * along ridges, and reach further as the near ones are ruled out.
 */
#ifndef TAILOPT_JUDGE_RIDGES_H
#define TAILOPT_JUDGE_RIDGES_H

#include "core/solvers/judge/panel.h"

typedef struct {
    double depth;        /* a gain that is too small to look for */
    double polish;       /* once that is ruled out, the smaller one that may be pursued */
    size_t trials;       /* in a row without a gain, and four times as many in all */
    const double *start; /* [n], or NULL for the claim's x */
} ridge_plan;

typedef enum {
    RIDGES_CLEARED,  /* the tangents rule out a gain of about the depth, within the scale */
    RIDGES_SEARCHED, /* every trial was made */
    RIDGES_BLOCKED,  /* steps fail for a reason that tangents do not show */
    RIDGES_TOO_MANY, /* kinks, for the time that a search may take */
    RIDGES_UNFUNDED
} ridge_end;

/* `best` changes only for a greater gain. May raise the hearing's prices. */
tailopt_status ridges_search(hearing *court, const panel *jury, ridge_plan plan, challenger *best,
                             ridge_end *end);

#endif
