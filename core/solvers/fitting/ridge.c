/*
 * One plane serves a loss with one tail, or with two opposite ones. It starts from a few likely
 * directions and is turned by Gauss-Newton steps. Further planes serve separate modes of failure:
 * each starts at the point that is worst explained, and all are fitted in turn to the points at
 * which they are largest. The least predicted error decides.
 */
#include "core/solvers/fitting/ridge.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sorting.h"
#include "core/solvers/fitting/regression.h"

enum { TURNS = 4, ALTERNATIONS = 5, POWER_STEPS = 8, FEW_DRIVERS = 5 };
/* Data of more numbers than this get only the first guesses, which cost a few passes. */
enum { REFINED_NUMBERS = 1 << 16 };
/* An error that leaves nothing to gain, and the share of it that a further plane must leave. */
static const double SMALL_ERROR = 1e-3, WORTH_A_PLANE = 0.8;

typedef struct {
    const fit_data *data;
    double *index, *sorted, *targets, *scales; /* [count] */
    size_t *owners;                            /* [count] */
    double *hinges;                            /* [count * CURVE_KNOTS] */
    ridge trial, turned;
} ridge_work;

double ridge_index(const ridge *fit, const double *u, size_t *plane)
{
    double largest = -INFINITY;
    const double square = fit->is_bowed ? cblas_ddot(fit->drivers, u, 1, u, 1) : 0;
    *plane = 0;
    for (size_t k = 0; k < fit->planes; k++) {
        const double height = fit->offsets[k] + fit->bows[k] * square +
                              cblas_ddot(fit->drivers, fit->normals + k * fit->drivers, 1, u, 1);
        if (height > largest) {
            largest = height;
            *plane = k;
        }
    }
    return largest;
}

static double hinge(double excess)
{
    return (excess + fabs(excess)) / 2;
}

double ridge_curve(const ridge *fit, double index)
{
    double value = fit->intercept + fit->slopes[0] * index;
    for (size_t k = 1; k < CURVE_KNOTS; k++) {
        value += fit->slopes[k] * hinge(index - fit->knots[k]);
    }
    return value;
}

static double curve_slope(const ridge *fit, double index)
{
    double slope = fit->slopes[0];
    for (size_t k = 1; k < CURVE_KNOTS; k++) {
        slope += index > fit->knots[k] ? fit->slopes[k] : 0;
    }
    return slope;
}

static void copy_ridge(ridge *to, const ridge *from)
{
    double *normals = to->normals;
    memcpy(normals, from->normals, from->planes * from->drivers * sizeof *normals);
    *to = *from;
    to->normals = normals;
}

static void find_indices(const ridge_work *work, const ridge *fit)
{
    const fit_data *data = work->data;
    for (size_t i = 0; i < data->count; i++) {
        work->index[i] = ridge_index(fit, data->u + i * data->drivers, &work->owners[i]);
    }
}

/* Knots lie halfway between even steps and quantiles of the indices, with points beyond the last.
 */
static void place_knots(const ridge_work *work, ridge *fit)
{
    enum { MOST_SORTED = 96 };
    const size_t stride = 1 + work->data->count / (MOST_SORTED + 1);
    const size_t count = work->data->count / stride;
    for (size_t i = 0; i < count; i++) {
        work->sorted[i] = work->index[i * stride];
    }
    sort_doubles(work->sorted, count);
    const double first = work->sorted[1], last = work->sorted[count - 2];
    for (size_t k = 1; k < CURVE_KNOTS; k++) {
        const double quantile = work->sorted[1 + (k - 1) * (count - 3) / (CURVE_KNOTS - 2)];
        const double even = first + (last - first) * (double)(k - 1) / (CURVE_KNOTS - 2);
        fit->knots[k] = (quantile + even) / 2;
    }
}

static tailopt_status fit_curve(const ridge_work *work, ridge *fit)
{
    const size_t count = work->data->count;
    find_indices(work, fit);
    place_knots(work, fit);
    for (size_t i = 0; i < count; i++) {
        double *row = work->hinges + i * CURVE_KNOTS;
        row[0] = work->index[i];
        for (size_t k = 1; k < CURVE_KNOTS; k++) {
            row[k] = hinge(work->index[i] - fit->knots[k]);
        }
    }
    regression_fit curve = {.slopes = fit->slopes};
    TRY(regress(&(regression){count, CURVE_KNOTS, work->hinges, work->data->losses,
                              work->data->scales, false},
                &curve));
    fit->intercept = curve.intercept;
    fit->freedom = fit->plane_freedom + curve.freedom;
    fit->error = predicted_error(curve.squares, fit->freedom, count);
    return TAILOPT_OK;
}

static tailopt_status fit_plane(const fit_data *data, const double *targets, const double *scales,
                                ridge *fit, size_t k)
{
    regression_fit plane = {.slopes = fit->normals + k * data->drivers};
    TRY(regress(&(regression){data->count, data->drivers, data->u, targets, scales, true}, &plane));
    fit->offsets[k] = plane.intercept;
    /* The curve has the first plane's scale and offset. */
    fit->plane_freedom = k > 0 ? fit->plane_freedom + plane.freedom : fmax(plane.freedom - 2, 0);
    return TAILOPT_OK;
}

/* One Gauss-Newton step from `fit` to work->turned. */
static tailopt_status turn(ridge_work *work, const ridge *fit)
{
    const fit_data *data = work->data;
    copy_ridge(&work->turned, fit);
    find_indices(work, fit);
    for (size_t k = 0; k < fit->planes; k++) {
        for (size_t i = 0; i < data->count; i++) {
            const double index = work->index[i], slope = curve_slope(fit, index);
            const bool counts = work->owners[i] == k && fabs(slope) > SMALL_ERROR * SMALL_ERROR;
            work->scales[i] = counts ? slope * data->scales[i] : 0;
            work->targets[i] =
                counts ? index + (data->losses[i] - ridge_curve(fit, index)) / slope : 0;
        }
        TRY(fit_plane(data, work->targets, work->scales, &work->turned, k));
    }
    return fit_curve(work, &work->turned);
}

static bool is_refined(const fit_data *data)
{
    return data->drivers > 1 && data->count * data->drivers <= REFINED_NUMBERS;
}

static tailopt_status refine(ridge_work *work, ridge *fit)
{
    for (int k = 0; k < TURNS && is_refined(work->data) && fit->error > SMALL_ERROR / 10; k++) {
        TRY(turn(work, fit));
        const double kept = work->turned.error / fit->error;
        if (kept < 1) {
            copy_ridge(fit, &work->turned);
        }
        if (!(kept < WORTH_A_PLANE)) {
            break;
        }
    }
    return TAILOPT_OK;
}

/* Completes the one plane in work->trial, and keeps it if it is the best so far. */
static tailopt_status try_plane(ridge_work *work, ridge *best)
{
    work->trial.planes = 1;
    TRY(fit_curve(work, &work->trial));
    TRY(refine(work, &work->trial));
    if (work->trial.error < best->error) {
        copy_ridge(best, &work->trial);
    }
    return TAILOPT_OK;
}

static tailopt_status try_direction(ridge_work *work, const double *direction, double freedom,
                                    ridge *best)
{
    memmove(work->trial.normals, direction, work->data->drivers * sizeof *direction);
    work->trial.offsets[0] = 0;
    work->trial.plane_freedom = freedom;
    return try_plane(work, best);
}

/* Where the high losses spread most, by power iteration: it finds two opposite tails. */
static tailopt_status try_widest(ridge_work *work, ridge *best)
{
    const fit_data *data = work->data;
    const size_t count = data->count, drivers = data->drivers;
    double *direction = work->trial.normals;
    memcpy(direction, data->u + cblas_idmax(count, data->losses, 1) * drivers,
           drivers * sizeof *direction);
    for (int step = 0; step < POWER_STEPS; step++) {
        cblas_dgemv(CblasRowMajor, CblasNoTrans, count, drivers, 1, data->u, drivers, direction, 1,
                    0, work->targets, 1);
        for (size_t i = 0; i < count; i++) {
            work->targets[i] *= hinge(data->tamed[i]);
        }
        cblas_dgemv(CblasRowMajor, CblasTrans, count, drivers, 1, data->u, drivers, work->targets,
                    1, 0, direction, 1);
        const double length = cblas_dnrm2(drivers, direction, 1);
        cblas_dscal(drivers, length > 0 ? 1 / length : 0, direction, 1);
    }
    return try_direction(work, direction, 2 * (double)drivers, best);
}

/* Often one driver matters far more than the rest, and any slant towards those blurs the curve.
 * Among many, only the steepest so far is tried. */
static tailopt_status try_axes(ridge_work *work, ridge *best)
{
    const size_t drivers = work->data->drivers, steepest = cblas_idamax(drivers, best->normals, 1);
    for (size_t axis = 0; axis < drivers; axis++) {
        if (axis == steepest || drivers <= FEW_DRIVERS) {
            memset(work->trial.normals, 0, drivers * sizeof *work->trial.normals);
            work->trial.normals[axis] = 1;
            TRY(try_direction(work, work->trial.normals, log((double)drivers), best));
        }
    }
    return TAILOPT_OK;
}

/* The new plane rises from the origin's height to the point that the others leave highest. */
static void add_plane(const ridge_work *work, ridge *fit)
{
    const fit_data *data = work->data;
    size_t worst = 0, plane;
    find_indices(work, fit);
    for (size_t i = 0; i < data->count; i++) {
        if (work->data->tamed[i] - work->index[i] > work->data->tamed[worst] - work->index[worst]) {
            worst = i;
        }
    }
    const double *point = data->u + worst * data->drivers;
    double *normal = fit->normals + fit->planes * data->drivers;
    memset(normal, 0, data->drivers * sizeof *normal);
    const double origin = ridge_index(fit, normal, &plane);
    const double *former = fit->normals + work->owners[worst] * data->drivers;
    const double square = cblas_ddot(data->drivers, point, 1, point, 1);
    const double rise =
        work->data->tamed[worst] - origin - cblas_ddot(data->drivers, former, 1, point, 1);
    memcpy(normal, former, data->drivers * sizeof *normal);
    cblas_daxpy(data->drivers, rise / square, point, 1, normal, 1);
    fit->offsets[fit->planes++] = origin;
}

static tailopt_status alternate(const ridge_work *work, ridge *fit)
{
    for (int round = 0; round < ALTERNATIONS; round++) {
        find_indices(work, fit);
        for (size_t k = 0; k < fit->planes; k++) {
            for (size_t i = 0; i < work->data->count; i++) {
                work->scales[i] = work->owners[i] == k;
            }
            TRY(fit_plane(work->data, work->data->tamed, work->scales, fit, k));
        }
    }
    return TAILOPT_OK;
}

static tailopt_status try_several_planes(ridge_work *work, ridge *best)
{
    ridge *trial = &work->trial;
    trial->planes = 1;
    TRY(fit_plane(work->data, work->data->tamed, NULL, trial, 0));
    while (trial->planes < MOST_PLANES && trial->planes < best->planes + 3 &&
           best->error > SMALL_ERROR) {
        add_plane(work, trial);
        TRY(alternate(work, trial));
        TRY(fit_curve(work, trial));
        if (trial->error < WORTH_A_PLANE * best->error) {
            copy_ridge(best, trial);
        }
    }
    return best->planes > 1 ? refine(work, best) : TAILOPT_OK;
}

static tailopt_status search(ridge_work *work, ridge *best)
{
    const fit_data *data = work->data;
    if (data->drivers == 1) {
        return try_direction(work, (const double[]){1}, 0, best);
    }
    if (data->hint) {
        TRY(try_direction(work, data->hint, 0, best));
    }
    TRY(fit_plane(data, data->losses, data->scales, &work->trial, 0));
    TRY(try_plane(work, best));
    if (best->error > SMALL_ERROR && 2 * data->drivers < data->count) {
        TRY(try_widest(work, best));
    }
    if (best->error <= SMALL_ERROR || !is_refined(data)) {
        return TAILOPT_OK;
    }
    TRY(fit_plane(data, work->data->tamed, NULL, &work->trial, 0));
    TRY(try_plane(work, best));
    TRY(try_axes(work, best));
    return try_several_planes(work, best);
}

static ridge empty_ridge(size_t drivers, arena *memory)
{
    return (ridge){.drivers = drivers,
                   .planes = 1,
                   .normals = arena_doubles(memory, MOST_PLANES * drivers),
                   .error = INFINITY};
}

tailopt_status ridge_fit(const fit_data *data, arena *memory, ridge *best)
{
    arena own = {0};
    const size_t count = data->count;
    ridge_work work = {.data = data,
                       .index = arena_doubles(&own, count),
                       .sorted = arena_doubles(&own, count),
                       .targets = arena_doubles(&own, count),
                       .scales = arena_doubles(&own, count),
                       .owners = arena_alloc(&own, count, sizeof(size_t)),
                       .hinges = arena_doubles(&own, count * CURVE_KNOTS),
                       .trial = empty_ridge(data->drivers, &own),
                       .turned = empty_ridge(data->drivers, &own)};
    *best = empty_ridge(data->drivers, memory);
    const tailopt_status status =
        own.failed || memory->failed ? TAILOPT_NO_MEMORY : search(&work, best);
    arena_release(&own);
    return status;
}

/* |u|^2, standardised, is fitted as one more driver. */
tailopt_status ridge_fit_bowed(const fit_data *data, arena *memory, ridge *best)
{
    const size_t drivers = data->drivers, wider = drivers + 1;
    const double mean = (double)drivers, deviation = sqrt(2 * mean);
    double *u = malloc(data->count * wider * sizeof *u);
    if (!u) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < data->count; i++) {
        double *point = memcpy(u + i * wider, data->u + i * drivers, drivers * sizeof *u);
        point[drivers] = (cblas_ddot(drivers, point, 1, point, 1) - mean) / deviation;
    }
    const fit_data widened = {data->count, wider, u, data->losses, data->scales, data->tamed, NULL};
    const tailopt_status status = ridge_fit(&widened, memory, best);
    free(u);
    TRY(status);
    for (size_t k = 0; k < best->planes; k++) {
        best->bows[k] = best->normals[k * wider + drivers] / deviation;
        best->offsets[k] -= best->bows[k] * mean;
        memmove(best->normals + k * drivers, best->normals + k * wider, drivers * sizeof *u);
    }
    best->drivers = drivers;
    best->is_bowed = true;
    return TAILOPT_OK;
}
