/* The objective and every limit, evaluated at one point on the stage's sample. The losses and
 * all gradients leave out term_kinks, and all risks include them. */
#ifndef TAILOPT_GRADIENT_SITE_H
#define TAILOPT_GRADIENT_SITE_H

#include "core/solvers/gradient/state.h"

/* Starts zeroed. */
typedef struct {
    evaluation *samples[MAX_TERMS];
} site;

sample_design stage_design(const solver_run *run, const descent_state *state, size_t t);

/* point[n] = the base + length * step, exactly on any bound or corner that it all but reaches. */
void step_from_base(const descent_state *state, double length, const double *step, double *point);

/* What the budget has left beside the judge's reserve. */
uint64_t site_funds(const solver_run *run);
/* The values that a site with `size` points counts for, and whether the budget has them. */
uint64_t site_price(const solver_run *run, size_t size);
bool site_is_affordable(const solver_run *run, size_t size);

/* Evaluates what the site lacks of the stage's sample. It must be empty, or already be at x[n]. */
tailopt_status site_fill(solver_run *run, const descent_state *state, const double *x, site *place);
tailopt_status site_fill_term(solver_run *run, const descent_state *state, const double *x,
                              size_t t, site *place);

/* The term's risk, smoothed and offset as at the base, and its gradient[n] unless that is NULL. */
tailopt_status site_risk(const solver_run *run, const descent_state *state, const site *place,
                         size_t t, double *value, double *gradient);

double loss_total_weight(const loss_sample *losses);

/* Sets to 0 the slopes of points that hardly count, and whose gradients would cost extra. */
void drop_slight_slopes(const problem_term *term, const loss_sample *losses, double *slopes);

void site_clear_term(site *place, size_t t);
void site_clear(site *place);

#endif
