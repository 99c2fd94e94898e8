/*
 * Entropic risk and EVaR, through their slopes q, which sum to M = mass * the owner's multiplier:
 *
 *     loss - t + depth = temperature * log(q / (M * probability)).
 *
 * Each q is paired with its depth. Entropic risk fixes the temperature. For EVaR it is the slack of
 * one more pair, whose dual is the relative entropy left unused, so it can fall to 0, where EVaR is
 * the highest loss.
 */
#include "core/subproblem/program.h"

#include <math.h>

static bool is_evar(const piece *self)
{
    return self->entropy > 0;
}

static double temperature_of(const piece *self, const program *p)
{
    return is_evar(self) ? p->point.slack[self->pair + self->count] : self->width;
}

/* The relative entropy of the probabilities with a share `even` of them spread evenly. */
static double blend_entropy(const piece *self, double even)
{
    double entropy = 0;
    for (size_t i = 0; i < self->count; i++) {
        const double q = (1 - even) * self->weights[i] + even / (double)self->count;
        entropy += q * (log(q) - log(self->weights[i]));
    }
    return entropy;
}

static void start(piece *self, program *p, double mu)
{
    const double total = self->mass * self->owner->multiplier;
    double even = 0.5, t = 0;
    if (is_evar(self)) {
        while (even > 1e-12 && blend_entropy(self, even) > self->entropy / 2) {
            even /= 4;
        }
        const double unused = fmax(self->entropy - blend_entropy(self, even), self->entropy / 2);
        start_pair(p, self->pair + self->count, total * unused, mu);
    }
    for (size_t i = 0; i < self->count; i++) {
        const double share = (1 - even) * self->weights[i] + even / (double)self->count;
        start_pair(p, self->pair + i, total * share, mu);
        t += share * (self->offsets[i] + p->point.slack[self->pair + i]);
    }
    p->point.free[self->tie] = t;
}

static void measure(piece *self, program *p)
{
    double *depth = p->point.slack + self->pair, *q = p->point.dual + self->pair;
    const double total = self->mass * self->owner->multiplier, t = p->point.free[self->tie];
    const double temperature = temperature_of(self, p);
    double *residual = p->residual + row_place(p, self->row);
    double slopes = 0, entropy = 0, error = 0;
    for (size_t i = 0; i < self->count; i++) {
        self->memo[i] = log(q[i] / total / self->weights[i]);
        residual[i] = self->offsets[i] + p->products[self->row + i] - t + depth[i] -
                      temperature * self->memo[i];
        residual[i] += absorb(&depth[i], residual[i]);
        p->forces[self->row + i] = q[i];
        slopes += q[i];
        entropy += q[i] * self->memo[i];
        error += q[i] * fabs(residual[i]);
    }
    const double imbalance = total - slopes;
    p->residual[tie_place(p, self->tie)] = imbalance;
    self->owner->value += self->mass * (t + temperature * (self->entropy - imbalance / total));
    if (is_evar(self)) {
        double excess = total * self->entropy - entropy - imbalance - q[self->count];
        excess -= absorb(&q[self->count], -excess);
        p->residual[tie_place(p, self->tie + 1)] = excess;
        error += temperature * fabs(excess);
    }
    p->infeasibility += error + fabs(imbalance) * (fabs(t) + p->steepness);
    p->nonlinearity += error;
}

static void linearize(piece *self, program *p)
{
    const double *depth = p->point.slack + self->pair, *q = p->point.dual + self->pair;
    const double multiplier = self->owner->multiplier, temperature = temperature_of(self, p);
    const size_t owner = owner_tie(p, self), heat = self->tie + 1;
    double give = 0, slopes = 0;
    for (size_t i = 0; i < self->count; i++) {
        const double leverage = q[i] / multiplier * temperature / (temperature + depth[i]);
        p->system.compliance[self->row + i] = (temperature + depth[i]) / q[i];
        p->system.ties[0][self->row + i] = -1;
        p->system.ties[1][self->row + i] = -self->memo[i];
        p->leverage[self->row + i] = leverage;
        give += leverage * depth[i] / multiplier;
        slopes += q[i];
    }
    *kkt_corner(&p->system, owner, owner) -= give;
    *kkt_corner(&p->system, owner, self->tie) += self->mass;
    if (is_evar(self)) {
        *kkt_corner(&p->system, owner, heat) +=
            self->mass * (self->entropy - 1) + slopes / multiplier;
        *kkt_corner(&p->system, heat, heat) = q[self->count] / temperature;
    }
}

static void load(const piece *self, program *p)
{
    for (size_t i = 0; i < self->count; i++) {
        p->right[row_place(p, self->row + i)] -= p->shift[self->pair + i];
    }
    if (is_evar(self)) {
        const size_t pair = self->pair + self->count;
        p->right[tie_place(p, self->tie + 1)] +=
            p->shift[pair] * p->point.dual[pair] / p->point.slack[pair];
    }
}

static void recover(const piece *self, program *p)
{
    const double *steps = p->solution + row_place(p, self->row);
    const double multiplier_step = p->solution[row_place(p, self->owner->row)];
    for (size_t i = 0; i < self->count; i++) {
        step_pair(p, self->pair + i, p->leverage[self->row + i] * multiplier_step + steps[i]);
    }
    if (is_evar(self)) {
        const size_t pair = self->pair + self->count;
        const double step = p->solution[tie_place(p, self->tie + 1)];
        p->step.slack[pair] = step;
        p->step.dual[pair] = (p->shift[pair] - step) * p->point.dual[pair] / p->point.slack[pair];
    }
}

const piece_kind entropy_piece = {start, measure, linearize, load, recover};
