#include "core/subproblem/rounding.h"

#include "core/base/error.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

enum { MOST_ROUNDS = 12 };

/* Violations, as shares of the terms that cancel in a row: what is sought, and what will do. */
static const double EXACT = 1e-15, TOLERABLE = 1e-12;
/* Added to the unit diagonal of the Gram matrix, since rows may be redundant. */
static const double RIDGE = 1e-12;

typedef struct {
    double *x; /* [n] */
    bool with_limits;
    bool *held;      /* [piece_count]: once broken, a constraint is kept at its boundary */
    size_t count;    /* of those */
    double *normals; /* [count * n], of unit length, and 0 at variables on a bound */
    double *excess;  /* [count] */
    double *gram;    /* [count * count] */
} repair;

bool pair_is_active(const program *p, double slack, double dual)
{
    return slack * p->force_scale < dual;
}

static bool is_hard(const piece *self)
{
    return self->kind == &ball_piece ||
           (piece_is_constraint(self) && !isfinite(self->owner->penalty));
}

/* An affine limit that the point meets. Its penalty would magnify whatever rounding broke it by. */
static bool is_met_limit(const piece *self)
{
    const function *f = self->owner;
    return f && !f->has_parts && isfinite(f->penalty) &&
           (self->kind == &equality_piece ? fabs(f->value) : f->value) <= TOLERABLE;
}

/* How far x is beyond a row or a ball, the size of the terms in that, and the gradient if asked. */
static double excess_of(const program *p, const piece *self, const double *x, double *size,
                        double *normal)
{
    if (self->kind != &ball_piece) {
        const function *f = self->owner;
        *size = 1 + fabs(f->constant);
        for (size_t j = 0; j < p->n; j++) {
            *size += fabs(f->linear[j] * x[j]);
        }
        if (normal) {
            memcpy(normal, f->linear, p->n * sizeof *normal);
        }
        return f->constant + cblas_ddot(p->n, f->linear, 1, x, 1);
    }
    double squares = 0;
    for (size_t j = 0; j < p->n; j++) {
        const double offset = self->offsets[1 + j] + self->weights[j] * x[j];
        squares += offset * offset;
        if (normal) {
            normal[j] = self->weights[j] * offset / self->offsets[0];
        }
    }
    *size = 1 + self->offsets[0];
    return (squares / self->offsets[0] - self->offsets[0]) / 2;
}

/* Holds each broken constraint, and returns the worst relative violation. */
static double hold_broken(const program *p, repair *r)
{
    double worst = 0;
    r->count = 0;
    for (size_t k = 0; k < p->piece_count; k++) {
        const piece *self = &p->pieces[k];
        if (is_hard(self) || (r->with_limits && is_met_limit(self))) {
            double size;
            const double excess = excess_of(p, self, r->x, &size, NULL);
            const double violation = (self->kind == &equality_piece ? fabs(excess) : excess) / size;
            worst = violation <= worst ? worst : violation;
            r->held[k] |= self->kind == &equality_piece || violation > EXACT;
            r->count += r->held[k];
        }
    }
    return worst;
}

double normalize_off_bounds(const program *p, const double *x, double *normal)
{
    for (size_t j = 0; j < p->n; j++) {
        normal[j] = x[j] > p->lower[j] && x[j] < p->upper[j] ? normal[j] : 0;
    }
    const double length = cblas_dnrm2(p->n, normal, 1), unit = length > 0 ? 1 / length : 0;
    cblas_dscal(p->n, unit, normal, 1);
    return unit;
}

bool factor_normals(size_t count, size_t n, const double *normals, double shift, double *factor)
{
    cblas_dsyrk(CblasRowMajor, CblasUpper, CblasNoTrans, count, n, 1, normals, n, 0, factor, count);
    for (size_t i = 0; i < count; i++) {
        factor[i * count + i] += shift;
    }
    return LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', count, factor, count) == 0;
}

static void linearize_held(const program *p, repair *r)
{
    for (size_t k = 0, i = 0; k < p->piece_count; k++) {
        if (r->held[k]) {
            double size, *normal = r->normals + i * p->n;
            const double excess = excess_of(p, &p->pieces[k], r->x, &size, normal);
            r->excess[i++] = excess * normalize_off_bounds(p, r->x, normal);
        }
    }
}

static void clip(const program *p, double *x)
{
    for (size_t j = 0; j < p->n; j++) {
        x[j] = fmin(fmax(x[j], p->lower[j]), p->upper[j]);
    }
}

/* The shortest move of the variables off their bounds that meets the held constraints. */
static tailopt_status restore_held(const program *p, repair *r)
{
    const size_t n = p->n, count = r->count;
    arena memory = {0};
    r->normals = arena_doubles(&memory, count * n);
    r->excess = arena_doubles(&memory, count);
    r->gram = arena_doubles(&memory, count * count);
    const bool failed = memory.failed;
    if (!failed) {
        linearize_held(p, r);
        if (factor_normals(count, n, r->normals, RIDGE, r->gram)) {
            LAPACKE_dpotrs_work(LAPACK_COL_MAJOR, 'L', count, 1, r->gram, count, r->excess, count);
            cblas_dgemv(CblasRowMajor, CblasTrans, count, n, -1, r->normals, n, r->excess, 1, 1,
                        r->x, 1);
            clip(p, r->x);
        }
    }
    arena_release(&memory);
    return failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

void snap_to_bounds(const program *p, double *x)
{
    const piece *bounds = &p->pieces[0];
    for (size_t k = 0; k < bounds->pair_count; k++) {
        if (pair_is_active(p, p->point.slack[bounds->pair + k], p->point.dual[bounds->pair + k])) {
            x[bounds->samples[k]] = bounds->offsets[k];
        }
    }
}

static void unscale(const program *p, double *x)
{
    const convex_set *set = p->problem->set;
    for (size_t j = 0; j < p->n; j++) {
        const double down = set->lower[j] - p->problem->x[j], up = set->upper[j] - p->problem->x[j];
        if (x[j] == p->lower[j] || x[j] == p->upper[j]) {
            x[j] = x[j] == p->lower[j] ? down : up;
        } else {
            x[j] = fmin(fmax(x[j] * p->scale[j], down), up);
        }
    }
}

static tailopt_status restore_all(const program *p, repair *r, bool *inside)
{
    memset(r->held, 0, p->piece_count * sizeof *r->held);
    double worst = hold_broken(p, r);
    for (int round = 0; round < MOST_ROUNDS && worst > EXACT; round++) {
        const double before = worst;
        TRY(restore_held(p, r));
        worst = hold_broken(p, r);
        if (worst <= TOLERABLE && worst > before / 2) {
            break;
        }
    }
    *inside = worst <= TOLERABLE;
    return TAILOPT_OK;
}

tailopt_status round_step(const program *p, bool snap, double *step, bool *inside)
{
    arena memory = {0};
    repair r = {
        .x = step, .with_limits = true, .held = arena_alloc(&memory, p->piece_count, sizeof(bool))};
    if (memory.failed) {
        return TAILOPT_NO_MEMORY;
    }

    if (snap) {
        snap_to_bounds(p, step);
    }
    clip(p, step);
    tailopt_status status = restore_all(p, &r, inside);
    if (status == TAILOPT_OK && !*inside) {
        r.with_limits = false;
        status = restore_all(p, &r, inside);
    }
    unscale(p, step);
    arena_release(&memory);
    return status;
}
