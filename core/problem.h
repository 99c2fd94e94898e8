/* A problem as the solvers read it. */
#ifndef TAILOPT_PROBLEM_H
#define TAILOPT_PROBLEM_H

#include "core/base/arena.h"
#include "core/base/limits.h"
#include "core/constraints/convex_set.h"
#include "core/risk/risk.h"
#include "core/sampling/sampling.h"
#include "core/simulation/simulator.h"

/* A limit on the chance p that a loss passes a threshold is held as one on its quantile. Users see
 * offset + scale * p, between min and max. */
typedef struct {
    double scale; /* 0 if the limit was not stated so */
    double offset, min, max;
} chance_view;

/* A term that no user stated, and that has no limits: see core/solvers/restatement.h. It adds
 * (offset + price * its risk), times the value of the term `factor` unless that is 0, to the risk
 * of the term `host`. */
typedef struct {
    double price, offset; /* the price is positive for such a term, and otherwise 0 */
    size_t host, factor;
} term_pricing;

/* The objective or a model constraint. Solvers work on the loss, sign * f, whose high tail is bad;
 * term_shown gives its risk back in the user's sign. */
typedef struct {
    const char *name;
    tailopt_model *model;
    tailopt_risk risk;
    double sign;
    bool deterministic;
    double min, max; /* on the risk of the loss; min is finite only if the risk is neutral */
    bool is_event;   /* only the chance of passing `max`, or the risk's threshold, matters */
    chance_view view;
    /* NULL, or a model with modes that the term's is the nest of: rescaled about the threshold by
     * scales[modes], unless that is NULL. */
    const tailopt_model *system;
    const double *scales;
    bool is_hidden; /* a priced term or its factor */
    term_pricing pricing;
    bool hosts; /* priced terms add to its risk */
} problem_term;

/* Of the loss, for a probability or a limit on a quantile. */
static inline double term_threshold(const problem_term *term)
{
    return term->risk.measure == TAILOPT_PROBABILITY ? term->risk.threshold : term->max;
}

static inline double term_shown(const problem_term *term, double risk)
{
    return term->sign * risk + (term->sign < 0 && term->risk.measure == TAILOPT_PROBABILITY);
}

/* Narrows a limit's range by a margin on each side, and at most to half. */
void term_draw_in(problem_term *term, double margin);

/* Whether it is a quantile or a probability of the worst of its modes. */
bool term_is_series(const problem_term *term);

/* Makes a limit of min <= scale * P(f > threshold) <= max, given one finite side that asks for a
 * chance at least LEAST_CHANCE from 0 and from 1. Otherwise it returns false, and changes nothing.
 */
bool term_limit_chance(problem_term *term, double scale, double threshold);

/* Whether the term is the same for every xi, so that one point is its whole sample. */
static inline bool term_is_certain(const problem_term *term)
{
    return term->deterministic || term->model->ignores_random;
}

/* Whether it is a formula of x alone, without jumps, whose values and slopes are exact and free. */
static inline bool term_is_smooth_formula(const problem_term *term)
{
    return term_is_certain(term) && !term->hosts && !term->model->external &&
           term->model->jumps == JUMPS_NONE;
}

/* The piecewise-linear part of the loss, if it only adds to the risk and keeps the term convex.
 * The gradient engine and its judge take that exactly, and sample only the rest. */
signed_kinks term_kinks(const problem_term *term);

/* A deviation does not see a part that is the same for all outcomes. */
static inline tailopt_model *term_sampled_model(const problem_term *term)
{
    const bool unseen = term->model->smooth && risk_is_deviation(&term->risk);
    return unseen || term_kinks(term).tree ? term->model->smooth : term->model;
}

/* Whether the term's risk is convex and its loss affine in x but for term_kinks, so that those and
 * its tangents tell all. */
static inline bool term_is_affine(const problem_term *term)
{
    return term_sampled_model(term)->affine && !term->hosts && risk_is_convex(&term->risk);
}

typedef struct {
    enum { CONSTRAINT_ROW, CONSTRAINT_BALL, CONSTRAINT_LIMIT } kind;
    size_t index; /* among the set's rows, the set's balls, or the limits */
} constraint_place;

struct tailopt_problem {
    arena memory;
    size_t n;
    const double *start; /* [n], as given */
    random_inputs *inputs;
    convex_set set;
    size_t limit_count;
    problem_term terms[1 + MAX_LIMITS]; /* the objective, then the limits */
    size_t constraint_count;
    constraint_place constraints[MAX_LINEAR + MAX_BALLS + MAX_LIMITS]; /* in the order added */
    linear_row rows[MAX_LINEAR];
    ball balls[MAX_BALLS];
    size_t simulator_count;
    simulator *simulators[MAX_SIMULATORS];
};

/* Takes the simulator, even if the call fails. Its inputs must be complete. */
tailopt_status problem_add_simulator(tailopt_problem *problem, simulator *source,
                                     tailopt_error *error);

/* The first term whose gradients are finite differences, or NULL. */
const problem_term *problem_differenced_term(const tailopt_problem *problem);
/* Whether every term is affine. */
bool problem_is_affine(const tailopt_problem *problem);
/* Whether no measure is a quantile or a probability. */
bool problem_has_convex_measures(const tailopt_problem *problem);
/* Whether any model is not known to be free of jumps in x. */
bool problem_may_jump(const tailopt_problem *problem);
/* Whether any model is external. */
bool problem_is_costly(const tailopt_problem *problem);
/* Whether the budget is in simulators' runs; and whether it is, but no run depends on xi, so that
 * a sample of any size costs the same. */
bool problem_counts_runs(const tailopt_problem *problem);
bool problem_samples_freely(const tailopt_problem *problem);
/* Whether each further point of a sample costs a run. */
static inline bool problem_pays_for_points(const tailopt_problem *problem)
{
    return problem_is_costly(problem) && !problem_samples_freely(problem);
}
/* The first of the terms that must have the same sample as term t, for their runs to be shared
 * or because one is priced for another. */
size_t problem_leading_term(const tailopt_problem *problem, size_t t);

#endif
