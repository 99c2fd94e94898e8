#include "core/subproblem/parts.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

/* No slope exceeds the mass, so an exact hinge with a higher cap is the same with this one. */
static const double HIGHEST_CAP = 2;

/* At this temperature entropic risk is as near the mean as its logarithms can resolve. */
static const double HOTTEST = 1e8;

void part_declare(piece *self, const risk_part *part, arena *memory)
{
    const tailopt_risk *risk = &part->risk;
    const size_t count = part->kept;
    self->part = part;
    self->count = count;
    self->tie_count = 1;
    self->mass = risk->share;
    switch (risk->measure) {
    case TAILOPT_CVAR:
        self->kind = &hinge_piece;
        self->pair_count = 2 * count;
        self->width = self->owner->losses->term->smoothing / self->owner->unit;
        break;
    case TAILOPT_ENTROPIC:
        self->kind = &entropy_piece;
        self->pair_count = count;
        self->width = fmin(1 / risk->aversion,
                           HOTTEST * (self->owner->unit + self->owner->losses->deviation)) /
                      self->owner->unit;
        break;
    case TAILOPT_EVAR:
        self->kind = &entropy_piece;
        self->pair_count = count + 1;
        self->tie_count = 2;
        self->entropy = -log1p(-risk->level);
        break;
    default:
        self->kind = &norm_piece;
        self->pair_count = risk->measure == TAILOPT_MEAN_SEMIDEVIATION ? count : 0;
        self->cone_size = 1 + count;
        self->mass *= risk_is_deviation(risk) ? 1 : risk->weight;
        break;
    }
    self->samples = arena_alloc(memory, count, sizeof(size_t));
    self->offsets = arena_doubles(memory, count);
    self->weights = arena_doubles(memory, count);
    self->memo = arena_doubles(memory, count);
}

static double cap_of(const piece *self, size_t sample)
{
    const tailopt_risk *risk = &self->part->risk;
    return risk->share * self->owner->losses->probabilities[sample] / (1 - risk->level);
}

static double row_factor(const piece *self, size_t sample)
{
    return self->kind == &norm_piece ? sqrt(self->owner->losses->probabilities[sample]) : 1;
}

/* Rows that are sure to be in the tail have their caps for slopes. */
static void fold_tail(piece *self, program *p)
{
    function *f = self->owner;
    const term_losses *losses = f->losses;
    double *sum = p->right, taken = 0;
    memset(sum, 0, p->n * sizeof *sum);
    for (size_t i = 0; i < losses->count; i++) {
        if (self->part->roles[i] == ROW_IN_TAIL) {
            const double cap = cap_of(self, i);
            cblas_daxpy(p->n, cap, losses->term->gradients + i * p->n, 1, sum, 1);
            f->constant += cap * (losses->term->losses.values[i] - losses->center) / f->unit;
            taken += cap;
        }
    }
    for (size_t j = 0; j < p->n; j++) {
        f->linear[j] += (sum[j] - taken * losses->mean_gradient[j]) * p->scale[j] / f->unit;
    }
    self->mass -= taken;
}

void part_fill(piece *self, program *p)
{
    const term_losses *losses = self->owner->losses;
    const size_t n = p->n;
    for (size_t i = 0, k = 0; i < losses->count; i++) {
        if (self->part->roles[i] == ROW_KEPT) {
            const double factor = row_factor(self, i) / self->owner->unit;
            const double *gradient = losses->term->gradients + i * n;
            double *row = kkt_row(&p->system, self->row + k);
            for (size_t j = 0; j < n; j++) {
                row[j] = (gradient[j] - losses->mean_gradient[j]) * p->scale[j] * factor;
            }
            self->samples[k] = i;
            self->offsets[k] = (losses->term->losses.values[i] - losses->center) * factor;
            self->weights[k++] = losses->probabilities[i];
        }
    }
    if (self->kind == &hinge_piece) {
        const double highest = self->width > 0 ? INFINITY : HIGHEST_CAP * self->mass;
        for (size_t k = 0; k < self->count; k++) {
            self->weights[k] = fmin(cap_of(self, self->samples[k]), highest);
        }
        fold_tail(self, p);
    }
}

void parts_slopes(const program *p, const function *f, double *slopes)
{
    const term_losses *losses = f->losses;
    memset(slopes, 0, losses->count * sizeof *slopes);
    double neutral = losses->mean_share; /* the weight left for the mean */
    for (size_t k = 0; k < p->piece_count; k++) {
        const piece *self = &p->pieces[k];
        if (self->owner != f || !self->part) {
            continue;
        }
        for (size_t i = 0, row = self->row; i < losses->count; i++) {
            double slope = 0;
            if (self->part->roles[i] == ROW_KEPT) {
                slope = row_factor(self, i) * p->forces[row++] / f->multiplier;
            } else if (self->part->roles[i] == ROW_IN_TAIL) {
                slope = cap_of(self, i);
            }
            slopes[i] += slope;
            neutral -= slope;
        }
    }
    cblas_daxpy(losses->count, neutral, losses->probabilities, 1, slopes, 1);
}
