/*
 * The ellipsoid is d'Md <= 1. In M, each constraint that binds has the square of its multiplier
 * times its gradient, over the rise; the reach has its inverse square; and the Lagrangian has its
 * curvature over twice the rise. That comes from secants, so a kink counts as far as it matters.
 */
#include "core/solvers/judge/ellipsoid.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"

/* No side is shorter than this share of the reach. */
static const double THINNEST = 1e-7;
/* The curvature is first measured this near, and later passes lengthen an axis by at most this. */
static const double FIRST_LENGTH = 0.01, MOST_GROWTH = 2;
/* A positive variable goes at most this share of the way to 0, where models often fail. */
static const double TOWARDS_ZERO = 0.7;

/* Matrices are [count * count], over the variables that can move, in units of their reach. */
typedef struct {
    vicinity *near;
    size_t count, *moving;
    double *walls; /* M without the curvature */
    double *axes;  /* a row for each */
    double *matrix, *product, *roots, *work;
    double *bends;        /* [count]: the rise above the tangent at the end of each axis */
    double *x, *gradient; /* [n] */
} shaping;

enum { WORK_PER_ROW = 70 };

static void add_wall(const shaping *shape, double multiplier, const double *normal)
{
    const vicinity *near = shape->near;
    for (size_t k = 0; k < shape->count; k++) {
        const size_t j = shape->moving[k];
        shape->roots[k] = multiplier * normal[j] * near->reach[j] / near->rise;
    }
    const double length = cblas_dnrm2(shape->count, shape->roots, 1);
    if (isnormal(length)) {
        cblas_dsyr(CblasRowMajor, CblasLower, shape->count, pow(fmin(1, 1 / THINNEST / length), 2),
                   shape->roots, 1, shape->walls, shape->count);
    }
}

static void add_walls(const shaping *shape)
{
    const vicinity *near = shape->near;
    const convex_set *set = &near->model->problem->set;
    for (size_t k = 0; k < shape->count; k++) {
        const size_t j = shape->moving[k];
        const double push = near->gradient[j] * near->reach[j] / near->rise;
        const double room = push > 0 ? near->x[j] - set->lower[j] : set->upper[j] - near->x[j];
        const bool held = room * fabs(near->gradient[j]) < near->rise / 10;
        shape->walls[k * (shape->count + 1)] =
            1 + (held ? pow(fmin(fabs(push), 1 / THINNEST), 2) : 0);
    }
    for (size_t k = 0; k < set->row_count; k++) {
        const linear_row *row = &set->rows[k];
        add_wall(shape, near->multipliers[k], row->coefficients);
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        for (size_t j = 0; j < near->n; j++) {
            shape->x[j] = (near->x[j] - set->balls[k].center[j]) / set->balls[k].radius;
        }
        add_wall(shape, near->multipliers[set->row_count + k], shape->x);
    }
    for (size_t t = 1; t < near->term_count; t++) {
        add_wall(shape, near->views[t].owner == t ? near->views[t].bearing : 0,
                 near->views[t].gradient);
    }
}

/* Leaves the eigenvectors of the matrix's lower triangle in its rows, and the values in `roots`. */
static bool decompose(const shaping *shape, double *matrix)
{
    const lapack_int count = (lapack_int)shape->count;
    return LAPACKE_dsyev_work(LAPACK_COL_MAJOR, 'V', 'U', count, matrix, count, shape->roots,
                              shape->work, WORK_PER_ROW * count) == 0;
}

/* `matrix` holds M in the frame of the axes, which become those of that M, within these limits. */
static void turn_axes(const shaping *shape, double longest, double growth)
{
    const size_t count = shape->count;
    if (!decompose(shape, shape->matrix)) {
        return;
    }
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, count, count, count, 1, shape->matrix,
                count, shape->axes, count, 0, shape->product, count);
    for (size_t k = 0; k < count; k++) {
        double *axis = shape->product + k * count;
        const double whole = 1 / cblas_dnrm2(count, axis, 1);
        const double length =
            fmin(1 / sqrt(fmax(shape->roots[k], 0)), fmin(longest * whole, growth));
        cblas_dscal(count, fmax(length, THINNEST * whole), axis, 1);
    }
    memcpy(shape->axes, shape->product, count * count * sizeof *shape->axes);
}

static double least_of(const vicinity *near, size_t j)
{
    const double lower = near->model->problem->set.lower[j];
    return lower >= 0 ? fmax(lower, (1 - TOWARDS_ZERO) * near->x[j]) : lower;
}

/* Of axis k, the share that fits within the bounds in this sense. Small entries do not count. */
static double room_along(const shaping *shape, size_t k, double sense)
{
    const vicinity *near = shape->near;
    const double *axis = shape->axes + k * shape->count;
    double share = 1;
    for (size_t i = 0; i < shape->count; i++) {
        const size_t j = shape->moving[i];
        const double step = sense * axis[i] * near->reach[j];
        const double room = step > 0 ? near->model->problem->set.upper[j] - near->x[j]
                                     : near->x[j] - least_of(near, j);
        share = fmin(share, fmax(room, 0.01 * near->reach[j]) / fabs(step));
    }
    return share;
}

/* Row k of `product` gets the gradient's change along axis k; 0 where the stand-in fails. */
static tailopt_status measure_axis(const shaping *shape, size_t k)
{
    vicinity *near = shape->near;
    const double ahead = room_along(shape, k, 1), behind = room_along(shape, k, -1);
    const double length = ahead >= behind ? ahead : -behind;
    memcpy(shape->x, near->x, near->n * sizeof *shape->x);
    for (size_t i = 0; i < shape->count; i++) {
        const size_t j = shape->moving[i];
        shape->x[j] += length * shape->axes[k * shape->count + i] * near->reach[j];
    }
    double rise;
    const tailopt_status status = vicinity_visit(near, shape->x, &rise, shape->gradient);
    for (size_t i = 0; i < shape->count; i++) {
        const size_t j = shape->moving[i];
        const double change = (shape->gradient[j] - near->gradient[j]) * near->reach[j] / length;
        shape->product[k * shape->count + i] =
            status == TAILOPT_OK && isfinite(change) ? change : 0;
    }
    for (size_t j = 0; j < near->n; j++) {
        rise -= near->gradient[j] * (shape->x[j] - near->x[j]);
    }
    shape->bends[k] = status == TAILOPT_OK ? rise / (length * length) : 0;
    return status == TAILOPT_NOT_FINITE ? TAILOPT_OK : status;
}

/* Leaves in `matrix` the curvature's part of M, in the frame of the axes, without what is concave.
 */
static tailopt_status measure_curvature(const shaping *shape)
{
    const size_t count = shape->count;
    for (size_t t = 0; t < shape->near->term_count; t++) {
        shape->near->views[t].turnover = 0;
    }
    for (size_t k = 0; k < count; k++) {
        TRY(measure_axis(shape, k));
    }
    cblas_dsyr2k(CblasRowMajor, CblasLower, CblasNoTrans, count, count, 0.25 / shape->near->rise,
                 shape->axes, count, shape->product, count, 0, shape->matrix, count);
    for (size_t k = 0; k < count; k++) {
        double *entry = &shape->matrix[k * (count + 1)];
        *entry = fmax(*entry, shape->bends[k] / shape->near->rise / 2); /* beyond a hump */
    }
    const bool sound = decompose(shape, shape->matrix);
    for (size_t i = 0; i < count * count; i++) {
        shape->product[i] = sound ? shape->matrix[i] * sqrt(fmax(shape->roots[i / count], 0)) : 0;
    }
    cblas_dsyrk(CblasRowMajor, CblasLower, CblasTrans, count, count, 1, shape->product, count, 0,
                shape->matrix, count);
    return TAILOPT_OK;
}

static tailopt_status find_axes(const shaping *shape, size_t passes)
{
    const size_t count = shape->count;
    add_walls(shape);
    for (size_t k = 0; k < count; k++) {
        shape->axes[k * (count + 1)] = 1;
    }
    for (size_t pass = 0; pass <= passes; pass++) {
        TRY(pass > 0 ? measure_curvature(shape) : TAILOPT_OK);
        cblas_dsymm(CblasRowMajor, CblasRight, CblasLower, count, count, 1, shape->walls, count,
                    shape->axes, count, 0, shape->product, count);
        cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, count, count, count, 1, shape->product,
                    count, shape->axes, count, 1, shape->matrix, count);
        turn_axes(shape, pass == 0 ? FIRST_LENGTH : 1, pass > 1 ? MOST_GROWTH : INFINITY);
    }
    vicinity *near = shape->near;
    for (size_t i = 0; i < count * count; i++) {
        const size_t j = shape->moving[i % count];
        near->axes[i / count * near->n + j] = shape->axes[i] * near->reach[j];
    }
    return TAILOPT_OK;
}

tailopt_status ellipsoid_shape(vicinity *near, double rise, size_t passes)
{
    const size_t n = near->n;
    arena memory = {0};
    shaping shape = {.near = near,
                     .moving = arena_alloc(&memory, n, sizeof(size_t)),
                     .walls = arena_doubles(&memory, n * n),
                     .axes = arena_doubles(&memory, n * n),
                     .matrix = arena_doubles(&memory, n * n),
                     .product = arena_doubles(&memory, n * n),
                     .roots = arena_doubles(&memory, n),
                     .bends = arena_doubles(&memory, n),
                     .work = arena_doubles(&memory, WORK_PER_ROW * n),
                     .x = arena_doubles(&memory, n),
                     .gradient = arena_doubles(&memory, n)};
    for (size_t j = 0; !memory.failed && j < n; j++) {
        shape.moving[shape.count] = j;
        shape.count += near->reach[j] > 0;
    }
    near->rise = rise;
    const tailopt_status status = memory.failed     ? TAILOPT_NO_MEMORY
                                  : shape.count > 0 ? find_axes(&shape, passes)
                                                    : TAILOPT_OK;
    arena_release(&memory);
    return status;
}

/* ---- Rivals ---- */

/* Turns row k of uniform numbers into a unit vector, which follows from those of its frame. */
static void make_direction(size_t size, size_t k, double *directions)
{
    double *direction = directions + k * size;
    const bool opposite = k / size % 2;
    for (size_t i = 0; i < size; i++) {
        direction[i] = opposite ? -(direction - size * size)[i] : normal_quantile(direction[i]);
    }
    for (size_t other = k - k % size; other < k; other++) {
        const double *earlier = directions + other * size;
        cblas_daxpy(size, -cblas_ddot(size, earlier, 1, direction, 1), earlier, 1, direction, 1);
    }
    cblas_dscal(size, 1 / cblas_dnrm2(size, direction, 1), direction, 1);
}

/* A step into a bound that the answer lies on goes the other way. */
static void keep_within(const vicinity *near, double *rival)
{
    const double *upper = near->model->problem->set.upper;
    for (size_t j = 0; j < near->n; j++) {
        const double step = rival[j], least = least_of(near, j), x = near->x[j];
        const double kept = fmin(fmax(x + step, least), upper[j]);
        rival[j] = fabs(kept - x) < fabs(step) / 4 ? fmin(fmax(x - step, least), upper[j]) : kept;
    }
}

tailopt_status ellipsoid_draw(const vicinity *near, const sample_design *design, size_t count,
                              double *rivals)
{
    const size_t size = near->axis_count, n = near->n;
    arena memory = {0};
    double *directions = arena_doubles(&memory, count * size);
    const bool drawn = directions && (size == 0 || sample_cube(design, size, count, directions));
    memset(rivals, 0, count * n * sizeof *rivals);
    for (size_t k = 0; drawn && k < count; k++) {
        if (size > 0) {
            make_direction(size, k, directions);
            /* Later frames look inside, where a line has no other direction to offer. */
            const double length = k / size % 4 < 2 || size > 1 ? 1 : 0.5;
            cblas_dgemv(CblasRowMajor, CblasTrans, size, n, length, near->axes, n,
                        directions + k * size, 1, 0, rivals + k * n, 1);
        }
        keep_within(near, rivals + k * n);
    }
    arena_release(&memory);
    return drawn ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}
