/*
 * A subproblem in units where a typical step and a typical gradient are 1, laid out for the
 * interior-point method. It is a list of pieces. Each owns some complementary pairs and some rows
 * of the Newton system, and eliminates the former from the latter.
 */
#ifndef TAILOPT_SUBPROBLEM_PROGRAM_H
#define TAILOPT_SUBPROBLEM_PROGRAM_H

#include "core/subproblem/cone.h"
#include "core/subproblem/kkt.h"
#include "core/subproblem/losses.h"

#include <math.h>

/* A point or a step. The arrays are consecutive, from x on. */
typedef struct {
    double *x;            /* [n] */
    double *free;         /* [linked]: the linked unknowns that have no sign */
    double *slack, *dual; /* the scalar pairs, then the cones */
} iterate;

typedef struct program program;
typedef struct piece piece;

/* Every pair steps by  d slack + (slack / dual) d dual = shift. */
typedef struct {
    /* Sets its part of a first point, where each slack times its dual is about mu. */
    void (*start)(piece *self, program *p, double mu);
    /* Adds its residuals, its share of the errors, and its value to that of its owner. */
    void (*measure)(piece *self, program *p);
    /* Adds its part of the matrix. */
    void (*linearize)(piece *self, program *p);
    /* Adds the effect of the shifts to the right side. */
    void (*load)(const piece *self, program *p);
    /* Finds the steps of its pairs from the solution of the system. */
    void (*recover)(const piece *self, program *p);
} piece_kind;

extern const piece_kind bounds_piece, inequality_piece, equality_piece, ball_piece, hinge_piece,
    entropy_piece, norm_piece, kinked_piece;

/* The objective, or one side of a row or a limit: constant + linear . x + its parts, of which
 * its kinks are one. */
typedef struct {
    const term_losses *losses; /* NULL for a row */
    double constant;
    double *linear;    /* [n] */
    double penalty;    /* infinite for a row */
    double unit;       /* the caller's value per unit of this; negative for a min */
    size_t source;     /* its place among the caller's multipliers */
    size_t row;        /* of the system */
    bool has_parts;    /* then the system's row holds its gradient, not `linear` */
    double value;      /* at the current point */
    double multiplier; /* likewise */
} function;

struct piece {
    const piece_kind *kind;
    function *owner;
    size_t pair, pair_count; /* its scalar pairs */
    size_t row, count;       /* its plain rows */
    size_t tie, tie_count;   /* its linked unknowns */
    size_t cone_size;        /* 0 if it has none */
    cone *cone;

    /* Bounds and balls keep their data in the same arrays; see their files. */

    /* Of a part of a risk measure, whose loss i is offsets[i] + row i . x. */
    const risk_part *part;
    size_t *samples; /* [count]: which of the term's losses each row is */
    double *offsets; /* [count]; for a ball [1 + n], the radius and then x - centre */
    double *weights; /* [count]: probabilities; for a hinge, the caps of the slopes */
    double mass;     /* the sum of the slopes; for a norm, its factor */
    double width;    /* of a hinge's rounding, or 1 / aversion */
    double entropy;  /* how far EVaR may tilt; 0 for entropic risk */
    double unit;     /* of a ball: the caller's length per unit */
    double *memo;    /* what `measure` keeps for the step */

    struct kink_workings *workings; /* of a tree of kinks, which needs none of the above */
};

struct program {
    const subproblem *problem;
    size_t n;
    double *scale;         /* [n]: the caller's step per unit of x; 0 for a fixed variable */
    double *lower, *upper; /* [n]: on x; infinite for a fixed variable */
    double *curvature;     /* [n]: the diagonal of B, whose vectors are the first plain rows */
    size_t rank, rising;   /* the number of those, and of the leading ones with a positive sign */
    double steepness;      /* the objective's largest slope, which is at most 1 */
    double extent;         /* how large the start allows x and the multipliers to be */
    double force_scale;    /* the largest multiplier of a limit, and at least 1 */

    size_t function_count, piece_count, cone_count;
    function *functions; /* the objective is first */
    piece *pieces;       /* every constraint, then every part and every tree of kinks */
    cone *cones;
    kkt_system system;

    size_t pair_count, slack_count, length; /* scalar pairs; with the cones; a whole iterate */
    double degree; /* on the central path the products sum to mu times this */
    iterate point, step, spare, best;

    double *shift;    /* [slack_count] */
    double *products; /* [plain + linked]: each row times x */
    double *forces;   /* [plain + linked]: the multiplier of each row */
    double *leverage; /* [plain]: how a part's slopes move with its owner's multiplier */
    double *residual, *right, *solution; /* [n + plain + linked] */

    /* Residuals, each weighted by what it may cost the objective; the second counts only those of
     * nonlinear equations. */
    double infeasibility, nonlinearity;
    /* The share of the residuals of bounds, rows and balls that the step is to remove; and what is
     * left of them, times the sum of the products at the start. */
    double urgency, backlog;
};

/* The program lives in `memory`, and borrows the problem and its losses[1 + limit_count]. */
tailopt_status program_build(const subproblem *problem, const term_losses *losses, arena *memory,
                             program *p);

/* Whether it holds a row or a limit. */
static inline bool piece_is_constraint(const piece *self)
{
    return self->kind == &inequality_piece || self->kind == &equality_piece;
}

/* Where a row, or a linked unknown, stands in the vectors of the system. */
static inline size_t row_place(const program *p, size_t row)
{
    return p->n + row;
}

static inline size_t tie_place(const program *p, size_t tie)
{
    return p->n + p->system.plain + tie;
}

/* The linked unknown that is the multiplier of a function with parts. */
static inline size_t owner_tie(const program *p, const piece *part)
{
    return part->owner->row - p->system.plain;
}

/* Sets the step of a pair's dual, and the step of its slack that goes with it. */
static inline void step_pair(program *p, size_t pair, double dual_step)
{
    p->step.dual[pair] = dual_step;
    p->step.slack[pair] = p->shift[pair] - p->point.slack[pair] / p->point.dual[pair] * dual_step;
}

static inline void start_pair(program *p, size_t pair, double dual, double mu)
{
    p->point.dual[pair] = dual;
    p->point.slack[pair] = mu / dual;
}

/* Moves as much of an equation's `residual` into a slack that adds to it as leaves the pair near
 * its centre. Returns the slack's change. */
static inline double absorb(double *slack, double residual)
{
    const double change = fmin(fmax(-residual, -*slack / 2), *slack);
    *slack += change;
    return change;
}

#endif
