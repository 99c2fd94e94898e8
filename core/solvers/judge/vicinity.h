/*
 * What a stand-in for the problem says of an answer's surroundings: which outcomes carry each
 * term's risk, and within which ellipsoid of designs the objective, net of the limits, rises by so
 * much. Those are the places where the stand-in must be right, if the answer is to be.
 */
#ifndef TAILOPT_JUDGE_VICINITY_H
#define TAILOPT_JUDGE_VICINITY_H

#include "core/risk/chance.h"
#include "core/solvers/method.h"

enum { VIEW_POINTS = 384 };

/* A term's sample at the answer. Its risk changes by about the sum of slopes times changes. */
typedef struct {
    sample_design design;
    loss_sample losses;
    double *xi, *slopes; /* [count * d], [count] */
    double mass;         /* the sum of the slopes' sizes */
    double *gradient;    /* [n], with its priced terms' */
    double value;        /* of the risk, likewise */
    double unit;         /* the change in the risk that stands for a standard deviation */
    double slack;        /* within its limits; infinite if it has none */
    double allowance;

    size_t owner;    /* the term itself, or the one that it is priced for */
    double rate;     /* what a unit of its risk adds to its owner's */
    double bearing;  /* and to the Lagrangian */
    double exchange; /* the objective's slope over its own */
    double turnover; /* how much of the slopes moves to other points, across the ellipsoid */

    /* A convex measure is rounded over `smoothing`. Any other has its likeness at its edge. */
    double smoothing, rounded; /* the second is the risk so taken */
    tail_edge edge;
    tailopt_risk likeness;
    double *nearness; /* [count] */
} term_view;

typedef struct {
    /* Given. */
    evaluator *model;          /* of the stand-in, which is local and has the problem's terms */
    const double *x;           /* [n] */
    const double *reach;       /* [n]: no axis is longer */
    const double *multipliers; /* as in solver_run, but finite */
    double negligible; /* a limit that is worth less than this, within the reach, is slack */

    arena memory;
    size_t n, term_count;
    term_view views[MAX_TERMS];
    double *gradient; /* [n], of the Lagrangian */
    double rise;
    size_t axis_count; /* the variables that have any reach */
    double *axes;      /* [axis_count * n] */
} vicinity;

/* With the given members set and the rest zeroed. designs[terms] are borrowed. values[terms] are
 * the risks where they are known better than a view can tell, and otherwise NaN. Release `memory`
 * whatever the status. */
tailopt_status vicinity_survey(vicinity *near, const sample_design *designs, const double *values);
/* The Lagrangian's rise and gradient[n] at another x, on the same samples. It updates the
 * turnovers. */
tailopt_status vicinity_visit(vicinity *near, const double *x, double *rise, double *gradient);
/* How much the view's risk rises if its losses are raised[count] instead. */
tailopt_status vicinity_rise_to(const term_view *view, const tailopt_risk *risk,
                                const double *raised, double *rise);

/* picks[count] among `size` points, in proportion to the sizes of their weights and evenly spread
 * from a uniform `offset`. */
void pick_by_weight(size_t size, const double *weights, size_t count, double offset, size_t *picks);

#endif
