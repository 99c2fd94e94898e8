#include "core/subproblem/interior.h"

#include "core/base/error.h"

#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

enum {
    MOST_ITERATIONS = 200,
    MOST_CORRECTORS = 2,
    PATIENCE = 20,     /* iterations without a better point before giving up */
    LATE_PATIENCE = 3, /* the same, once rounding is what remains */
};

/* From a start that is large enough, the linear residuals fall in step with the products. */
static const double OUTGROWN = 10;
/* How far the set's residuals may run ahead of the products. Where the set has no interior, its
 * multipliers grow by the same factor. */
static const double FEASIBILITY_LEAD = 0.1;
/* Products within this factor of their target count as centred. */
static const double BAND = 10;
static const double SHORT_STEP = 0.1, LONG_STEP = 0.7;
static const double RESOLUTION = 1e-13;
/* Errors this many times the resolution may be rounding. */
static const double NEAR_RESOLUTION = 1e3;
/* The share of the way to the boundary that a step takes. */
static const double CAUTIOUS_STEP = 0.99, BOLD_STEP = 0.9999;

/* ---- The current point ---- */

static double multiplier_of(const program *p, const piece *constraint)
{
    return constraint->kind == &inequality_piece ? p->point.dual[constraint->pair]
                                                 : p->point.free[owner_tie(p, constraint)];
}

/* Sets each function's multiplier, and its value without its parts. */
static void measure_functions(program *p)
{
    p->force_scale = 1;
    for (size_t k = 0; k < p->piece_count; k++) {
        if (piece_is_constraint(&p->pieces[k])) {
            function *f = p->pieces[k].owner;
            f->multiplier = multiplier_of(p, &p->pieces[k]);
            p->force_scale = fmax(p->force_scale, isfinite(f->penalty) ? fabs(f->multiplier) : 0);
        }
    }
    for (size_t k = 0; k < p->function_count; k++) {
        function *f = &p->functions[k];
        if (f->has_parts) {
            f->value = f->constant + cblas_ddot(p->n, f->linear, 1, p->point.x, 1);
            cblas_daxpy(p->n, f->multiplier, f->linear, 1, p->residual, 1);
        } else {
            f->value = f->constant + p->products[f->row];
            p->forces[f->row] = f->multiplier;
        }
    }
}

static double penalty_paid(const program *p, const piece *self)
{
    double excess = 0;
    for (size_t k = self->kind == &inequality_piece; k < self->pair_count; k++) {
        excess += self->owner->penalty * p->point.slack[self->pair + k];
    }
    return excess;
}

/* Finds all residuals, and returns the objective. */
static double measure(program *p)
{
    const size_t n = p->n, rows = p->system.plain + p->system.linked;
    const double *x = p->point.x;
    double objective = 0;
    p->infeasibility = p->nonlinearity = 0;
    memset(p->residual, 0, (n + rows) * sizeof(double));
    kkt_apply(&p->system, 0, rows, x, p->products);
    for (size_t j = 0; j < n; j++) {
        p->residual[j] = p->curvature[j] * x[j];
        objective += p->residual[j] * x[j] / 2;
    }
    for (size_t k = 0; k < p->rank; k++) {
        p->forces[k] = k < p->rising ? p->products[k] : -p->products[k];
        objective += p->forces[k] * p->products[k] / 2;
    }
    measure_functions(p);
    for (size_t k = p->piece_count; k-- > 0;) { /* parts first, since their owners sum them */
        piece *self = &p->pieces[k];
        self->kind->measure(self, p);
        objective += piece_is_constraint(self) ? penalty_paid(p, self) : 0;
    }
    kkt_add_transposed(&p->system, 0, rows, p->forces, p->residual);
    for (size_t j = 0; j < n; j++) {
        p->infeasibility += fabs(p->residual[j]) * (fabs(x[j]) + p->steepness);
    }
    return objective + p->functions[0].value;
}

static double complementarity(const program *p)
{
    return cblas_ddot(p->slack_count, p->point.slack, 1, p->point.dual, 1);
}

/* ---- Newton's direction ---- */

/* A part's slopes step by their leverage times the multiplier's step, plus the system's unknown.
 * In those terms the multiplier's row is the gradient of its function, and nothing large cancels.
 */
static void add_leverage(program *p, const piece *part)
{
    kkt_system *system = &p->system;
    const double *leverage = p->leverage + part->row;
    kkt_add_transposed(system, part->row, part->count, leverage, kkt_row(system, part->owner->row));
    for (size_t k = 0; k < part->tie_count; k++) {
        *kkt_corner(system, owner_tie(p, part), part->tie + k) +=
            cblas_ddot(part->count, leverage, 1, system->ties[k] + part->row, 1);
    }
}

static tailopt_status factor(program *p)
{
    kkt_system *system = &p->system;
    memcpy(system->diagonal, p->curvature, p->n * sizeof(double));
    memset(system->corner, 0, system->linked * system->linked * sizeof(double));
    for (size_t k = 0; k < p->cone_count; k++) {
        cone *c = &p->cones[k];
        cone_scale(c, p->point.slack + c->first, p->point.dual + c->first);
    }
    for (size_t k = 1; k < p->function_count; k++) {
        const function *f = &p->functions[k];
        if (f->has_parts) {
            memcpy(kkt_row(system, f->row), f->linear, p->n * sizeof(double));
        }
    }
    for (size_t k = 0; k < p->piece_count; k++) {
        piece *self = &p->pieces[k];
        self->kind->linearize(self, p);
        if (self->part && self->owner != p->functions) {
            add_leverage(p, self);
        }
    }
    /* The objective's multiplier, the first linked unknown, stays at 1. */
    memset(system->corner, 0, system->linked * sizeof(double));
    system->corner[0] = -1;
    return kkt_factor(system);
}

static void find_direction(program *p, int refinements)
{
    const size_t n = p->n, plain = p->system.plain, linked = p->system.linked;
    for (size_t i = 0; i < n + plain + linked; i++) {
        p->right[i] = -p->residual[i];
    }
    for (size_t k = 0; k < p->piece_count; k++) {
        const piece *self = &p->pieces[k];
        self->kind->load(self, p);
        if (self->part) {
            p->right[row_place(p, self->owner->row)] += cblas_ddot(
                self->count, p->leverage + self->row, 1, p->right + row_place(p, self->row), 1);
        }
    }
    p->right[tie_place(p, 0)] = 0;
    kkt_solve(&p->system, p->right, p->solution, refinements);
    memcpy(p->step.x, p->solution, n * sizeof(double));
    memcpy(p->step.free, p->solution + n + plain, linked * sizeof(double));
    for (size_t k = 0; k < p->piece_count; k++) {
        p->pieces[k].kind->recover(&p->pieces[k], p);
    }
}

/* ---- Steps ---- */

/* The step at which the first slack or dual reaches its boundary. */
static double reach(const program *p)
{
    double fastest = 0;
    for (size_t k = 0; k < p->pair_count; k++) {
        if (-p->step.slack[k] > fastest * p->point.slack[k]) {
            fastest = -p->step.slack[k] / p->point.slack[k];
        }
        if (-p->step.dual[k] > fastest * p->point.dual[k]) {
            fastest = -p->step.dual[k] / p->point.dual[k];
        }
    }
    double length = fastest > 0 ? 1 / fastest : INFINITY;
    for (size_t k = 0; k < p->cone_count; k++) {
        const size_t first = p->cones[k].first, size = p->cones[k].size;
        length = fmin(length, cone_reach(size, p->point.slack + first, p->step.slack + first));
        length = fmin(length, cone_reach(size, p->point.dual + first, p->step.dual + first));
    }
    return length;
}

static double complementarity_after(const program *p, double length)
{
    double sum = 0;
    for (size_t k = 0; k < p->slack_count; k++) {
        sum += (p->point.slack[k] + length * p->step.slack[k]) *
               (p->point.dual[k] + length * p->step.dual[k]);
    }
    return fmax(sum, 0);
}

/* Aims each product at mu, allowing for `weight` times the product of the current steps. */
static void aim(program *p, double mu, double weight)
{
    for (size_t k = 0; k < p->pair_count; k++) {
        p->shift[k] = (mu - weight * p->step.slack[k] * p->step.dual[k]) / p->point.dual[k] -
                      p->point.slack[k];
    }
    for (size_t k = 0; k < p->cone_count; k++) {
        const size_t first = p->cones[k].first;
        cone_aim(&p->cones[k], p->point.slack + first, p->point.dual + first, p->step.slack + first,
                 p->step.dual + first, mu, weight, p->shift + first);
    }
}

/*
 * Gondzio's corrector: moves the products that a longer step would leave far from mu back towards
 * it. Keeps the new direction only if it does reach further, and returns the reach of the one kept.
 */
static double recentre(program *p, double mu, double reached, int refinements)
{
    const double length = fmin(1, 1.5 * reached + 0.2), low = mu / BAND, high = mu * BAND;
    for (size_t k = 0; k < p->pair_count; k++) {
        const double product = (p->point.slack[k] + length * p->step.slack[k]) *
                               (p->point.dual[k] + length * p->step.dual[k]);

        if (product < low) {
            p->shift[k] += (low - product) / p->point.dual[k];
        } else if (product > high) {
            p->shift[k] -= (product < 2 * high ? product - high : high) / p->point.dual[k];
        }
    }
    const iterate before = p->step;
    p->step = p->spare;
    find_direction(p, refinements);
    const double further = reach(p);
    const bool better = further > 1.01 * reached;
    p->spare = better ? before : p->step;
    p->step = better ? p->step : before;
    return better ? further : reached;
}

/* Turns the predicted step into one that follows the central path, and returns its length. */
static double correct(program *p, int refinements)
{
    const double total = complementarity(p), predicted = fmin(reach(p), 1);
    const double ratio = fmin(complementarity_after(p, predicted) / total, 1);
    const double centring = fmax(ratio * ratio * ratio, fmin(0.1 * p->nonlinearity / total, 0.5));
    const double mu = centring * total / p->degree;
    p->urgency = fmax(1 - FEASIBILITY_LEAD * centring * total / p->backlog, 0);
    aim(p, mu, predicted > 0.1 ? 1 : predicted);
    find_direction(p, refinements);
    double reached = reach(p), before = 0;
    for (int k = 0; k < MOST_CORRECTORS && reached < LONG_STEP && reached > before; k++) {
        before = reached;
        reached = recentre(p, mu, reached, refinements);
    }
    return fmin(1, fmin(fmax(1 - fmax(ratio, centring), CAUTIOUS_STEP), BOLD_STEP) * reached);
}

/* Newton's step for products of zero. */
static void predict(program *p, int refinements)
{
    for (size_t k = 0; k < p->slack_count; k++) {
        p->shift[k] = -p->point.slack[k];
    }
    p->urgency = 1;
    find_direction(p, refinements);
}

static double take_step(program *p, int refinements)
{
    predict(p, p->slack_count == 0 ? refinements : 0);
    const double length = p->slack_count == 0 ? 1 : correct(p, refinements);
    p->backlog *= 1 - length * p->urgency;
    cblas_daxpy(p->length, length, p->step.x, 1, p->point.x, 1);
    return length;
}

interior_progress interior_start(program *p, double extent)
{
    memset(p->point.x, 0, p->length * sizeof(double));
    p->extent = extent;
    p->functions[0].multiplier = 1;
    for (size_t k = 0; k < p->piece_count; k++) {
        p->pieces[k].kind->start(&p->pieces[k], p, extent * extent);
    }
    memcpy(p->best.x, p->point.x, p->length * sizeof(double));
    p->backlog = complementarity(p);
    return (interior_progress){.error = INFINITY};
}

tailopt_status interior_extrapolate(program *p, double *x)
{
    TRY(factor(p));
    predict(p, 1);
    for (size_t j = 0; j < p->n; j++) {
        x[j] = p->point.x[j] + p->step.x[j];
    }
    return TAILOPT_OK;
}

double interior_resolution(const program *p, double objective)
{
    double size = p->steepness * p->steepness + fabs(objective);
    for (size_t k = 1; k < p->function_count; k++) {
        const function *f = &p->functions[k];
        size += isfinite(f->penalty) ? fabs(f->multiplier) * (p->steepness + fabs(f->constant)) : 0;
    }
    for (size_t k = 0; k < p->piece_count; k++) {
        const piece *self = &p->pieces[k];
        size += self->part ? self->owner->multiplier * self->width * (DBL_EPSILON / RESOLUTION) : 0;
    }
    return RESOLUTION * size;
}

tailopt_status interior_run(program *p, double tolerance, interior_progress *progress)
{
    double length = 1, milestone = INFINITY;
    for (int idle = 0;; progress->iterations++) {
        const double objective = measure(p), total = fabs(complementarity(p));
        const double error = total + p->infeasibility;
        const double resolution = interior_resolution(p, objective);
        idle = error < milestone / 2 ? 0 : idle + 1;
        milestone = idle == 0 ? error : milestone;
        if (error <= progress->error) {
            progress->objective = objective;
            progress->error = error;
            memcpy(p->best.x, p->point.x, p->length * sizeof(double));
        }
        const bool late = progress->error < NEAR_RESOLUTION * resolution ||
                          (total < resolution && p->nonlinearity < error / 2);
        const double lag = (p->infeasibility - p->nonlinearity) / total;
        if (progress->iterations == 0) {
            progress->first_lag = fmax(lag, 1);
        }
        progress->outgrown = !late && length < SHORT_STEP && total > p->extent * p->extent * 1e-3 &&
                             lag > OUTGROWN * progress->first_lag;
        progress->exhausted = progress->outgrown || !isfinite(error) || error <= resolution ||
                              idle >= (late ? LATE_PATIENCE : PATIENCE) ||
                              progress->iterations >= MOST_ITERATIONS;
        if (progress->exhausted || error <= tolerance) {
            break;
        }
        if (p->slack_count > 0 || progress->iterations == 0) {
            TRY(factor(p));
        }
        length = take_step(p, total < 1e9 * resolution && lag > 1e-2 ? 1 : 0);
    }
    if (progress->outgrown) {
        progress->error = INFINITY; /* its weights assumed a solution nearby */
    }
    if (memcmp(p->point.x, p->best.x, p->length * sizeof(double)) != 0) {
        memcpy(p->point.x, p->best.x, p->length * sizeof(double));
        measure(p);
    }
    return TAILOPT_OK;
}
