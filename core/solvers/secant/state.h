/* What the secant engine carries from one step to the next. */
#ifndef TAILOPT_SECANT_STATE_H
#define TAILOPT_SECANT_STATE_H

#include "core/solvers/secant/secant.h"

enum { MOST_RECORDS = 32 };

typedef struct {
    double value, error;
} figure;

/* What one sample showed at one design. */
typedef struct {
    size_t count;           /* of its points */
    bool is_exact;          /* they are all the outcomes */
    bool has_slopes;        /* or it was run at the design alone */
    double *x;              /* [n] */
    double *steps;          /* [n]: the stencil's half-widths; 0 where it has no slope */
    figure *levels;         /* [terms] */
    figure *slopes, *bends; /* [terms * n]: first and second derivatives */
} record;

typedef struct {
    arena memory;
    size_t n, terms; /* those that users stated */
    bool has_begun;
    uint64_t steps, spent, retreats;

    /* Of the present descent. Widths and the radius are shares of the variables' scales. */
    double *x, *least_scales; /* [n] */
    double *widths,
        *least_widths; /* [n]: of the stencil, and the least at which anything changed */
    double *haven;     /* [n]: the last design whose own sample kept the limits; NaN if none has */
    double *move;      /* [n]: the last, in scales */
    double radius;
    size_t size; /* of the next sample */
    size_t record_count;
    record records[MOST_RECORDS];  /* the latest first; allocated when the engine begins */
    double multipliers[MAX_TERMS]; /* with 1 for the objective */
    double spreads[MAX_TERMS];
    bool binary[MAX_TERMS]; /* nothing but 0 and 1 has been seen */
    double first_value, value;
    uint64_t level_runs, slope_runs; /* those that have told the limits' levels, and the slopes */
    bool wants_level;                /* more than slopes */
    uint64_t calm;                   /* steps in a row that had next to nothing to gain */
    bool has_seen_change, has_lead;  /* the second, if it stood clear of the noise */
    bool runs_free; /* a smooth objective leads the way, and no limit has stopped its last step */

    /* Once the first descent has ended, others start elsewhere. */
    uint64_t excursions, descent_cost;
    double *best, *origin; /* [n]: the answer so far, and the first start */
    double gain;           /* of the first descent */
    double best_value, best_gap;
    bool is_unmet; /* the answer could not reach the limits */
} secant_state;

void *secant_state_create(const solver_run *run);
/* At the run's x. */
tailopt_status secant_state_begin(const solver_run *run, secant_state *state);
/* A fresh descent from the state's x. */
void secant_state_restart(secant_state *state);
void secant_state_transfer(void *saved, archive *store);
void secant_state_destroy(void *saved);

/* A change of variable j that counts as large, at the state's x; 0 if it cannot move. */
double secant_scale(const convex_set *set, const secant_state *state, size_t j);
/* Makes that larger, where nothing shows within it. False if it is as large as it may be. */
bool secant_outgrow(const convex_set *set, secant_state *state, size_t j);
/* The least value that it may take in one move. */
double secant_floor(const convex_set *set, const secant_state *state, size_t j);
/* The size of a term's limit, if that could be a probability; or else 0. */
double secant_limit_as_chance(const problem_term *term);
/* Makes room for a record at the front. */
record *secant_new_record(secant_state *state);

#endif
