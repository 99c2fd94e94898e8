/*
 * The deviation in std, mean_std and mean_semideviation: mass times the length of the centred
 * losses, whose rows carry the roots of their probabilities. The cone's dual is (mass * the owner's
 * multiplier, -slopes). For the semideviation each row has a pair that lifts a negative loss to 0.
 */
#include "core/subproblem/program.h"

#include <math.h>

static void start(piece *self, program *p, double mu)
{
    const cone *c = self->cone;
    double *dual = p->point.dual + c->first;
    const double pairs = (double)self->pair_count;
    dual[0] = self->mass * self->owner->multiplier;
    for (size_t i = 0; i < self->pair_count; i++) {
        const double slope = dual[0] / sqrt(pairs + c->emphasis);
        dual[1 + i] = -slope;
        start_pair(p, self->pair + i, slope, mu);
    }
    cone_invert(c->size, dual, c->emphasis * mu, p->point.slack + c->first);
}

static void measure(piece *self, program *p)
{
    const double *slack = p->point.slack + self->cone->first;
    const double *dual = p->point.dual + self->cone->first;
    double *residual = p->residual + row_place(p, self->row), squares = 0;
    for (size_t i = 0; i < self->count; i++) {
        const double lift = self->pair_count > 0 ? p->point.slack[self->pair + i] : 0;
        residual[i] = self->offsets[i] + p->products[self->row + i] + lift - slack[1 + i];
        squares += residual[i] * residual[i];
        p->forces[self->row + i] = -dual[1 + i];
    }
    self->memo[0] = self->mass * self->owner->multiplier - dual[0];
    self->owner->value += self->mass * slack[0];
    p->infeasibility += dual[0] * sqrt(squares) + slack[0] * fabs(self->memo[0]);
}

static void linearize(piece *self, program *p)
{
    const cone *c = self->cone;
    const size_t owner = owner_tie(p, self);
    for (size_t i = 0; i < self->count; i++) {
        const size_t pair = self->pair + i;
        const double lift = self->pair_count > 0 ? p->point.slack[pair] / p->point.dual[pair] : 0;
        p->system.compliance[self->row + i] = c->stretch + lift;
        p->system.ties[0][self->row + i] = c->axis[1 + i];
    }
    *kkt_corner(&p->system, owner, owner) += c->stretch * self->mass * self->mass;
    *kkt_corner(&p->system, owner, self->tie) -= self->mass * c->axis[0];
    *kkt_corner(&p->system, self->tie, self->tie) = 1 / (2 * c->stretch);
}

static void load(const piece *self, program *p)
{
    const cone *c = self->cone;
    const double *shift = p->shift + c->first;
    for (size_t i = 0; i < self->count; i++) {
        const double lift = self->pair_count > 0 ? p->shift[self->pair + i] : 0;
        p->right[row_place(p, self->row + i)] += shift[1 + i] - lift;
    }
    p->right[row_place(p, self->owner->row)] -=
        self->mass * (shift[0] + c->stretch * self->memo[0]);
    p->right[tie_place(p, self->tie)] += c->axis[0] * self->memo[0];
}

static void recover(const piece *self, program *p)
{
    const cone *c = self->cone;
    const double *shift = p->shift + c->first, *steps = p->solution + row_place(p, self->row);
    const double pull = p->solution[tie_place(p, self->tie)];
    double *slack = p->step.slack + c->first, *dual = p->step.dual + c->first;
    dual[0] = self->mass * p->solution[row_place(p, self->owner->row)] + self->memo[0];
    slack[0] = shift[0] - c->axis[0] * pull + c->stretch * dual[0];
    for (size_t i = 0; i < self->count; i++) {
        dual[1 + i] = -steps[i];
        slack[1 + i] = shift[1 + i] - c->axis[1 + i] * pull + c->stretch * steps[i];
    }
    for (size_t i = 0; i < self->pair_count; i++) {
        step_pair(p, self->pair + i, steps[i]);
    }
}

const piece_kind norm_piece = {start, measure, linearize, load, recover};
