/*
 * A panel is a fresh sample on which points are compared with the claim's, pair by pair.
 *
 * A few points show kinks, jumps and curvature well, but their mean slope is mostly noise. So each
 * term's risk on the panel is shifted to the claim's value, and tilted by a linear function to the
 * slope of a large sample. The tilt is a control variate: it has mean 0 whatever the slopes are.
 * A panel as large as the engine's sample needs none.
 *
 * A quantile of a few points is mostly the noise of their order. So its likeness
 * (core/risk/chance.h) stands in for it, and for the edge behind a probability, and is always
 * tilted.
 *
 * Losses and gradients leave out term_kinks, which need no sample. Values include them.
 */
#ifndef TAILOPT_JUDGE_PANEL_H
#define TAILOPT_JUDGE_PANEL_H

#include "core/solvers/judge/judge.h"

enum { MOST_UNTILTED = 4096 }; /* points of a panel for values alone, beyond the claim's */

/* The longest usual step, in scales. It keeps a positive variable without a bound positive. */
#define LONGEST_STEP 0.5

/* What the parts of one hearing share. */
typedef struct {
    solver_run *run;
    const claim *made;
    size_t n, term_count;
    uint64_t stream;
    size_t full_size; /* of a panel that needs no tilt: the claim's, if that is affordable */
    /* The part at work stops before the budget's remainder falls below the first, and the whole
     * hearing, once it has been briefly held, below the second. */
    uint64_t floor, last_floor;
    double *scale; /* [n]; 0 for a variable that is fixed */
    /* [term_count * n]: the terms' gradients on a large fresh sample. Without them the objective
     * alone is tilted, so that the Lagrangian has the claim's gradient. */
    const double *gradients;
    double prices[MAX_TERMS]; /* the claim's, or higher where the search has found need */
    bool untilted;            /* the slopes have proved false */
} hearing;

/* The terms at one point. Starts zeroed. */
typedef struct {
    evaluation *samples[MAX_TERMS];
    double values[MAX_TERMS]; /* shifted and tilted */
    bool failed;              /* a model could not be evaluated there */
} visit;

typedef struct {
    arena memory;
    const hearing *court;
    size_t size;
    bool whole;
    visit home;                /* at the claim's x */
    double risks[MAX_TERMS];   /* there, on this sample */
    double *slopes[MAX_TERMS]; /* [size]: the risk's derivatives by the losses there */
    double *gradients, *tilts; /* [term_count * n]; the gradients include the tilts */
    double *work;              /* [size], and twice that again for likenesses */
} panel;

/* The best point of a search, and its gain on the panel. */
typedef struct {
    double *x; /* [n] */
    double gain;
    bool breaks; /* some limit by more than its allowance */
    size_t size; /* of the last panel that weighed it; 0 if only the one that found it has */
} challenger;

/* Of `size` points, or the whole law if the claim's sample is and that is hardly more. Close it
 * even if this fails. */
tailopt_status panel_open(const hearing *court, size_t size, panel *jury);
void panel_close(panel *jury);
/* The size that panel_open would give. */
size_t panel_size(const hearing *court, size_t size);

/* gradients[term_count * n] may be NULL. */
tailopt_status panel_visit(const panel *jury, const double *x, double *gradients, visit *seen);
void visit_clear(visit *seen);

/* Whether the hearing may pay for so many visits, with gradients or not, on `size` points. */
bool hearing_affords(const hearing *court, size_t size, double visits, bool gradients);
/* The floor at which these funds are spent. */
uint64_t hearing_floor_after(const evaluator *shared, double funds);
hearing hearing_with_all_funds(const hearing *court);
size_t hearing_largest_size(const hearing *court);
/* Doubles `least` while it is below `size` and the largest, and the visits stay affordable. */
size_t hearing_affordable_size(const hearing *court, double size, size_t least, double visits,
                               bool gradients);
/* point[n] = the nearest in the convex set to x + length * direction. */
tailopt_status hearing_move(const hearing *court, const double *x, double length,
                            const double *direction, double *point);

/* Whether variable j of the claim's x is on the bound that it is heading for. */
bool hearing_is_blocked(const hearing *court, size_t j, double heading);
/* Uniform on [0, 1), from the hearing's stream. */
double hearing_draw(const hearing *court, uint64_t index);
/* direction[n]: the random one of this number, times `side`. Every variable moves by up to its
 * scale, and away from a bound that it is on. */
void hearing_diagonal(const hearing *court, uint64_t number, double side, double *direction);

/* How much better than the claim's these values are. Violations that the claim lacks cost dearly,
 * since a price holds only for small ones. */
double hearing_gain(const hearing *court, const double *values);
/* Makes x[n] the challenger if its gain is greater, and says so. */
bool challenger_offer(const hearing *court, const double *x, const double *values,
                      challenger *best);

#endif
