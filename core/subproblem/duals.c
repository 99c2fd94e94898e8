#include "core/subproblem/duals.h"

#include "core/subproblem/parts.h"
#include "core/subproblem/rounding.h"

#include <cblas.h>

/* Unit normals count as dependent if one is within the root of this of the others' span. */
static const double DEPENDENT = 1e-12;
/* Far above the method's resolution, and far below any step that matters. */
static const double RELAXATION = 1e-8;

static bool is_binding(const program *p, const piece *self)
{
    return self->kind == &equality_piece || self->owner->value > 0 ||
           pair_is_active(p, p->point.slack[self->pair], p->point.dual[self->pair]);
}

static double ball_multiplier(const program *p, const piece *self)
{
    const double *slack = p->point.slack + self->cone->first;
    const double dual = p->point.dual[self->cone->first];
    return pair_is_active(p, slack[0] - cblas_dnrm2(p->n, slack + 1, 1), dual) ? dual : 0;
}

/* The slopes of a limit that does not bind say nothing, so the measure's own stand in. */
static void report_slopes(const program *p, term_losses *all, subproblem_solution *solution)
{
    double *const *slopes = solution->slopes;
    for (size_t k = 0; slopes && k <= p->problem->limit_count; k++) {
        term_losses *losses = &all[k];
        if (losses->count == 0 || !slopes[k]) {
            continue;
        }
        const function *source = NULL;
        for (size_t l = 0; l < p->function_count; l++) {
            const function *f = &p->functions[l];
            if (f->losses == losses && (l == 0 || solution->multipliers[f->source] != 0)) {
                source = f;
            }
        }
        if (source) {
            parts_slopes(p, source, slopes[k]);
        } else {
            losses_evaluate(losses, solution->step, slopes[k]);
        }
    }
}

void duals_report(const program *p, term_losses *losses, subproblem_solution *solution)
{
    const convex_set *set = p->problem->set;
    const double unit = p->functions[0].unit;
    double *multipliers = solution->multipliers;
    for (size_t k = 0; k < set->row_count + set->ball_count + p->problem->limit_count; k++) {
        multipliers[k] = 0;
    }
    for (size_t k = 0, balls = 0; k < p->piece_count; k++) {
        const piece *self = &p->pieces[k];
        if (self->kind == &ball_piece) {
            multipliers[set->row_count + balls++] = ball_multiplier(p, self) * unit / self->unit;
        } else if (piece_is_constraint(self) && is_binding(p, self)) {
            multipliers[self->owner->source] += self->owner->multiplier * unit / self->owner->unit;
        }
    }
    report_slopes(p, losses, solution);
}

static bool has_active_normal(const program *p, const piece *self)
{
    return piece_is_constraint(self) && !self->owner->has_parts && is_binding(p, self);
}

/* Over the variables that are off their bounds. */
static void list_normals(const program *p, double *x, double *normals)
{
    cblas_dcopy(p->n, p->point.x, 1, x, 1);
    snap_to_bounds(p, x);
    for (size_t k = 0; k < p->piece_count; k++) {
        if (has_active_normal(p, &p->pieces[k])) {
            cblas_dcopy(p->n, p->pieces[k].owner->linear, 1, normals, 1);
            normalize_off_bounds(p, x, normals);
            normals += p->n;
        }
    }
}

tailopt_status duals_are_ambiguous(const program *p, bool *ambiguous)
{
    size_t count = 0, inequalities = 0;
    for (size_t k = 0; k < p->piece_count; k++) {
        if (has_active_normal(p, &p->pieces[k])) {
            count++;
            inequalities += p->pieces[k].kind == &inequality_piece;
        }
    }
    *ambiguous = false;
    if (inequalities == 0) {
        return TAILOPT_OK;
    }
    arena memory = {0};
    double *x = arena_doubles(&memory, p->n), *normals = arena_doubles(&memory, count * p->n);
    double *gram = arena_doubles(&memory, count * count);
    const bool failed = memory.failed;
    if (!failed) {
        list_normals(p, x, normals);
        *ambiguous = !factor_normals(count, p->n, normals, -DEPENDENT, gram);
    }
    arena_release(&memory);
    return failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

void duals_relax(program *p)
{
    for (size_t k = 0; k < p->piece_count; k++) {
        if (p->pieces[k].kind == &inequality_piece) {
            p->pieces[k].owner->constant -= RELAXATION;
        }
    }
}
