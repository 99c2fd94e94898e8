/* The finite bounds on x: pair k keeps  weights[k] * (x[samples[k]] - offsets[k])  positive. */
#include "core/subproblem/program.h"

#include <math.h>

static double clearance(const piece *self, const program *p, size_t k)
{
    return self->weights[k] * (p->point.x[self->samples[k]] - self->offsets[k]);
}

static void start(piece *self, program *p, double mu)
{
    for (size_t k = 0; k < self->pair_count; k++) {
        start_pair(p, self->pair + k, mu / fmax(clearance(self, p, k), p->extent), mu);
    }
}

static void measure(piece *self, program *p)
{
    const double *slack = p->point.slack + self->pair, *dual = p->point.dual + self->pair;
    for (size_t k = 0; k < self->pair_count; k++) {
        self->memo[k] = slack[k] - clearance(self, p, k);
        p->residual[self->samples[k]] -= self->weights[k] * dual[k];
        p->infeasibility += dual[k] * fabs(self->memo[k]);
    }
}

static void linearize(piece *self, program *p)
{
    const double *slack = p->point.slack + self->pair, *dual = p->point.dual + self->pair;
    for (size_t k = 0; k < self->pair_count; k++) {
        p->system.diagonal[self->samples[k]] += dual[k] / slack[k];
    }
}

static void load(const piece *self, program *p)
{
    const double *slack = p->point.slack + self->pair, *dual = p->point.dual + self->pair;
    const double *shift = p->shift + self->pair;
    for (size_t k = 0; k < self->pair_count; k++) {
        p->right[self->samples[k]] +=
            self->weights[k] * dual[k] / slack[k] * (shift[k] + p->urgency * self->memo[k]);
    }
}

static void recover(const piece *self, program *p)
{
    const double *slack = p->point.slack + self->pair, *dual = p->point.dual + self->pair;
    for (size_t k = 0; k < self->pair_count; k++) {
        const size_t pair = self->pair + k;
        const double step =
            self->weights[k] * p->solution[self->samples[k]] - p->urgency * self->memo[k];
        p->step.slack[pair] = step;
        p->step.dual[pair] = dual[k] / slack[k] * (p->shift[pair] - step);
    }
}

const piece_kind bounds_piece = {start, measure, linearize, load, recover};
