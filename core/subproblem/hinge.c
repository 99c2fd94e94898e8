/*
 * CVaR: mass * t + the sum of cap_i * softplus(loss_i - t). With m the owner's multiplier, each row
 * has a slope q, paired with its depth below t, and r = cap * m - q, paired with its height above:
 *
 *     loss - t = height - depth + width * log(q / r),        sum of q = mass * m.
 *
 * The pairs of the depths come first. A width of 0 makes this the linear program.
 */
#include "core/subproblem/program.h"

#include <math.h>

typedef struct {
    double *depth, *q, *height, *r;
} hinge_pairs;

static hinge_pairs pairs_of(const piece *self, const iterate *point)
{
    double *slack = point->slack + self->pair, *dual = point->dual + self->pair;
    return (hinge_pairs){slack, dual, slack + self->count, dual + self->count};
}

static void start(piece *self, program *p, double mu)
{
    const hinge_pairs at = pairs_of(self, &p->point);
    double caps = 0, t = 0;
    for (size_t i = 0; i < self->count; i++) {
        caps += self->weights[i];
    }
    const double filled = fmin(fmax(self->mass / caps, 1e-15), 1 - 1e-15);
    for (size_t i = 0; i < self->count; i++) {
        const double cap = self->weights[i] * self->owner->multiplier;
        start_pair(p, self->pair + i, filled * cap, mu);
        start_pair(p, self->pair + self->count + i, (1 - filled) * cap, mu);
        t += self->weights[i] / caps * (self->offsets[i] + at.depth[i] - at.height[i]);
    }
    p->point.free[self->tie] = t - self->width * log(filled / (1 - filled));
}

static void measure(piece *self, program *p)
{
    const hinge_pairs at = pairs_of(self, &p->point);
    const double multiplier = self->owner->multiplier, t = p->point.free[self->tie];
    double *residual = p->residual + row_place(p, self->row);
    double value = 0, slopes = 0, error = 0;
    for (size_t i = 0; i < self->count; i++) {
        /* Rounding drifts q + r from the cap when the multiplier shrinks a long way. */
        const double cap = self->weights[i] * multiplier;
        if (at.q[i] < at.r[i] && at.q[i] < cap) {
            at.r[i] = cap - at.q[i];
        } else if (at.r[i] < cap) {
            at.q[i] = cap - at.r[i];
        }
        residual[i] =
            self->offsets[i] + p->products[self->row + i] - t - at.height[i] + at.depth[i];
        if (self->width > 0) {
            const double odds = at.q[i] / at.r[i];
            residual[i] -= self->width * log(odds);
            value += self->weights[i] * self->width * log1p(odds);
            if (odds < 1) {
                residual[i] += absorb(&at.depth[i], residual[i]);
            } else {
                residual[i] -= absorb(&at.height[i], -residual[i]);
            }
        }
        value += self->weights[i] * at.height[i];
        p->forces[self->row + i] = at.q[i];
        slopes += at.q[i];
        error += at.q[i] * fabs(residual[i]);
    }
    const double imbalance = self->mass * multiplier - slopes;
    p->residual[tie_place(p, self->tie)] = imbalance;
    self->owner->value += self->mass * t + value;
    p->infeasibility += error + fabs(imbalance) * (fabs(t) + p->steepness);
    p->nonlinearity += self->width > 0 ? error : 0;
}

static void linearize(piece *self, program *p)
{
    const hinge_pairs at = pairs_of(self, &p->point);
    const size_t owner = owner_tie(p, self);
    double give = 0;
    for (size_t i = 0; i < self->count; i++) {
        const double cap = self->weights[i];
        const double below = (at.depth[i] + self->width) / at.q[i];
        const double above = (at.height[i] + self->width) / at.r[i];
        const double unit = cap / (below + above);
        p->system.compliance[self->row + i] = below + above;
        p->system.ties[0][self->row + i] = -1;
        p->leverage[self->row + i] = unit * above;
        self->memo[i] = unit * below;
        give += cap * (unit * above * below - self->width / self->owner->multiplier);
    }
    *kkt_corner(&p->system, owner, owner) -= fmax(give, 0);
    *kkt_corner(&p->system, owner, self->tie) += self->mass;
}

static void load(const piece *self, program *p)
{
    const double *depth = p->shift + self->pair, *height = depth + self->count;
    double *right = p->right + row_place(p, self->row), value = 0;
    for (size_t i = 0; i < self->count; i++) {
        right[i] += height[i] - depth[i];
        value += self->weights[i] * height[i];
    }
    p->right[row_place(p, self->owner->row)] -= value;
}

static void recover(const piece *self, program *p)
{
    const double *steps = p->solution + row_place(p, self->row);
    const double multiplier_step = p->solution[row_place(p, self->owner->row)];
    for (size_t i = 0; i < self->count; i++) {
        step_pair(p, self->pair + i, p->leverage[self->row + i] * multiplier_step + steps[i]);
        step_pair(p, self->pair + self->count + i, self->memo[i] * multiplier_step - steps[i]);
    }
}

const piece_kind hinge_piece = {start, measure, linearize, load, recover};
