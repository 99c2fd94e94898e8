/*
 * A function held at or below zero, or at zero. With a finite penalty it may pass zero by an
 * excess, whose dual is what the multiplier has left below the penalty.
 *
 *     inequality:  value + slack - excess = 0     pairs: (slack, multiplier), (excess, ...)
 *     equality:    value - excess + shortfall = 0 pairs: (excess, ...), (shortfall, ...)
 */
#include "core/subproblem/program.h"

#include <math.h>

/* Keeps the multipliers of redundant rows finite. It slows a step but does not move the solution.
 */
static const double LEAST_COMPLIANCE = 1e-13;

/* The sign with which pair k's slack adds to the value, and its dual moves with the multiplier. */
static double pair_sign(const piece *self, size_t k)
{
    return (self->kind == &inequality_piece) == (k == 0) ? 1 : -1;
}

static void start_inequality(piece *self, program *p, double mu)
{
    function *f = self->owner;
    const double room = f->has_parts ? 0 : -f->constant;
    f->multiplier = fmin(f->penalty / 2, mu / fmax(room, p->extent));
    start_pair(p, self->pair, f->multiplier, mu);
    if (self->pair_count > 1) {
        start_pair(p, self->pair + 1, f->penalty - f->multiplier, mu);
    }
}

static void start_equality(piece *self, program *p, double mu)
{
    self->owner->multiplier = 0;
    for (size_t k = 0; k < self->pair_count; k++) {
        start_pair(p, self->pair + k, self->owner->penalty, mu);
    }
}

static void measure(piece *self, program *p)
{
    const function *f = self->owner;
    double residual = f->value;
    for (size_t k = 0; k < self->pair_count; k++) {
        residual += pair_sign(self, k) * p->point.slack[self->pair + k];
    }
    p->residual[row_place(p, f->row)] += residual;
    p->infeasibility += fabs(f->multiplier * residual);
}

static void linearize(piece *self, program *p)
{
    double compliance = LEAST_COMPLIANCE / p->force_scale;
    for (size_t k = self->pair; k < self->pair + self->pair_count; k++) {
        compliance += p->point.slack[k] / p->point.dual[k];
    }
    if (self->owner->row < p->system.plain) {
        p->system.compliance[self->owner->row] = compliance;
    } else {
        *kkt_corner(&p->system, owner_tie(p, self), owner_tie(p, self)) -= compliance;
    }
}

static void load(const piece *self, program *p)
{
    const size_t place = row_place(p, self->owner->row);
    if (!isfinite(self->owner->penalty)) {
        p->right[place] *= p->urgency;
    }
    for (size_t k = 0; k < self->pair_count; k++) {
        p->right[place] -= pair_sign(self, k) * p->shift[self->pair + k];
    }
}

static void recover(const piece *self, program *p)
{
    const double step = p->solution[row_place(p, self->owner->row)];
    for (size_t k = 0; k < self->pair_count; k++) {
        step_pair(p, self->pair + k, pair_sign(self, k) * step);
    }
}

const piece_kind inequality_piece = {start_inequality, measure, linearize, load, recover};
const piece_kind equality_piece = {start_equality, measure, linearize, load, recover};
