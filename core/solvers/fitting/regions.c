/*
 * Each region is normal, with one variance along its direction from the origin and another across
 * it, which is few enough numbers for fifty drivers. They are fitted by expectation-maximisation.
 * A further one starts at the point that is worst explained, or across the widest axis of what is
 * unexplained, and stays if it earns its numbers. Fitted to the worst tenth of a sample, the
 * mixture gains more than a standard deviation a round, so a chance p is reached in about log(1/p)
 * rounds.
 */
#include "core/solvers/fitting/regions.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"

enum { ROUNDS = 8, POWER_STEPS = 10, FEW_DRIVERS = 8 };
static const double LEAST_VARIANCE = 0.2;
/* A further region must add this to the mean log-likelihood, beside the price of its numbers. */
static const double LEAST_GAIN = 0.1, PRICE = 1.2;
/* Entries of a mean, and departures of a variance from 1, shrink to 0 at so many squared errors. */
static const double MEAN_NOISE = 2, VARIANCE_NOISE = 6;
/* The share of the points that all regions get alike, since a small one may yet grow. */
static const double EVEN_SHARE = 0.3;
static const double LEAST_GUIDE = 0.01; /* of its proposal's points */
/* Short of the edge, a part lies further out than its points, by this much at most. */
static const double LONGEST_STRIDE = 0.8;

typedef struct {
    double mass, mean, along, across; /* the last two are variances */
    double *direction;                /* [drivers] */
    bool is_guided;                   /* the direction is given, and stays */
} region;

typedef struct {
    size_t count;
    region regions[MOST_REGIONS];
    double likelihood;
} mixture;

typedef struct {
    const tail_points *tail;
    double *squares, *z, *fits; /* [count]: |u|^2, work space, and each point's log-likelihood */
    double *owned;              /* [MOST_REGIONS * count]: each region's part of each weight */
    double *residuals;          /* [count * drivers] */
} workshop;

size_t regions_bytes(size_t drivers)
{
    const size_t numbers =
        (8 * tail_points_room(drivers) + 4 * MOST_REGIONS) * (drivers + MOST_REGIONS);
    return numbers * sizeof(double) + MOST_REGION_PARTS * sizeof(proposal_part);
}

/* ---- Expectation and maximisation ---- */

static void project(const workshop *work, const double *direction)
{
    const tail_points *tail = work->tail;
    cblas_dgemv(CblasRowMajor, CblasNoTrans, tail->count, tail->drivers, 1, tail->u, tail->drivers,
                direction, 1, 0, work->z, 1);
}

/* The region's direction holds its centre, and becomes a unit vector. */
static void point_at_centre(size_t drivers, region *place)
{
    place->mean = cblas_dnrm2(drivers, place->direction, 1);
    if (isnormal(place->mean)) {
        cblas_dscal(drivers, 1 / place->mean, place->direction, 1);
    } else {
        place->direction[0] = 1;
    }
}

static double shrunk(double value, double variance, double noise)
{
    return value * value > noise * variance ? value - noise * variance / value : 0;
}

/* `error` is the variance of a mean of its points. */
static void turn(const workshop *work, const double *owned, double error, region *place)
{
    const size_t count = work->tail->count, drivers = work->tail->drivers;
    cblas_dgemv(CblasRowMajor, CblasTrans, count, drivers, 1 / place->mass, work->tail->u, drivers,
                owned, 1, 0, place->direction, 1);
    for (size_t j = 0; drivers > FEW_DRIVERS && j < drivers; j++) {
        place->direction[j] = shrunk(place->direction[j], error, MEAN_NOISE);
    }
    point_at_centre(drivers, place);
}

static void maximise(const workshop *work, const double *owned, region *place)
{
    const size_t count = work->tail->count, drivers = work->tail->drivers;
    place->mass = fmax(sum_of_sizes(count, owned, 1), 1e-100);
    const double error = cblas_ddot(count, owned, 1, owned, 1) / place->mass / place->mass;
    if (!place->is_guided) {
        turn(work, owned, error, place);
    }
    project(work, place->direction);
    place->mean = cblas_ddot(count, owned, 1, work->z, 1) / place->mass;
    double along = 0, across = 0;
    for (size_t i = 0; i < count; i++) {
        along += owned[i] / place->mass * pow(work->z[i] - place->mean, 2);
        across += owned[i] / place->mass * (work->squares[i] - work->z[i] * work->z[i]);
    }
    const double others = fmax((double)drivers - 1, 1);
    place->along = fmax(along + error, LEAST_VARIANCE);
    across = fmax(across / others + (place->is_guided ? 0 : error), LEAST_VARIANCE);
    place->across = drivers > 1 ? 1 + shrunk(across - 1, 2 * error / others, VARIANCE_NOISE) : 1;
}

static void expect(const workshop *work, mixture *fit)
{
    const size_t count = work->tail->count;
    for (size_t k = 0; k < fit->count; k++) {
        const region *place = &fit->regions[k];
        const double others = (double)work->tail->drivers - 1;
        const double height =
            log(place->mass) - (log(place->along) + others * log(place->across)) / 2;
        project(work, place->direction);
        for (size_t i = 0; i < count; i++) {
            const double z = work->z[i], off = z - place->mean;
            work->owned[k * count + i] =
                height -
                (off * off / place->along + (work->squares[i] - z * z) / place->across) / 2;
        }
    }
    for (size_t i = 0; i < count; i++) {
        double *owned = work->owned + i, top = owned[count * cblas_idmax(fit->count, owned, count)];
        double sum = 0;
        for (size_t k = 0; k < fit->count; k++) {
            sum += owned[k * count] = exp(owned[k * count] - top);
        }
        for (size_t k = 0; k < fit->count; k++) {
            owned[k * count] *= work->tail->weights[i] / sum;
        }
        work->fits[i] = top + log(sum);
    }
    fit->likelihood = cblas_ddot(count, work->tail->weights, 1, work->fits, 1);
}

static void settle(const workshop *work, mixture *fit)
{
    for (int round = 0; round < ROUNDS; round++) {
        expect(work, fit);
        for (size_t k = 0; k < fit->count; k++) {
            maximise(work, work->owned + k * work->tail->count, &fit->regions[k]);
        }
    }
    expect(work, fit);
}

/* ---- A further region ---- */

static void copy_mixture(size_t drivers, const mixture *from, mixture *to)
{
    to->count = from->count;
    to->likelihood = from->likelihood;
    for (size_t k = 0; k < from->count; k++) {
        double *direction = to->regions[k].direction;
        to->regions[k] = from->regions[k];
        to->regions[k].direction =
            memmove(direction, from->regions[k].direction, drivers * sizeof *direction);
    }
}

static region *append_region(mixture *fit, double mass)
{
    region *added = &fit->regions[fit->count++];
    *added = (region){mass, 0, 1, 1, added->direction, false};
    return added;
}

/* The law's density over the mixture's is greatest there. */
static size_t worst_explained(const workshop *work)
{
    for (size_t i = 0; i < work->tail->count; i++) {
        work->z[i] = log(work->tail->weights[i]) - work->squares[i] / 2 - work->fits[i];
    }
    return cblas_idmax(work->tail->count, work->z, 1);
}

static void start_at_worst(const workshop *work, mixture *fit)
{
    const size_t drivers = work->tail->drivers;
    const double *point = work->tail->u + worst_explained(work) * drivers;
    region *added = append_region(fit, 1 / (double)(fit->count + 1));
    memcpy(added->direction, point, drivers * sizeof *point);
    point_at_centre(drivers, added);
}

/* axis[drivers] comes with a guess, and gets one standard deviation of the region's widest axis. */
static void find_widest_axis(const workshop *work, const region *place, const double *owned,
                             double *axis)
{
    const size_t count = work->tail->count, drivers = work->tail->drivers;
    for (size_t i = 0; i < count; i++) {
        double *row = work->residuals + i * drivers;
        memcpy(row, work->tail->u + i * drivers, drivers * sizeof *row);
        cblas_daxpy(drivers, -place->mean, place->direction, 1, row, 1);
        cblas_dscal(drivers, sqrt(owned[i] / place->mass), row, 1);
    }
    double length = cblas_dnrm2(drivers, axis, 1);
    for (int step = 0; step < POWER_STEPS && isnormal(length); step++) {
        cblas_dgemv(CblasRowMajor, CblasNoTrans, count, drivers, 1 / length, work->residuals,
                    drivers, axis, 1, 0, work->z, 1);
        cblas_dgemv(CblasRowMajor, CblasTrans, count, drivers, 1, work->residuals, drivers, work->z,
                    1, 0, axis, 1);
        length = cblas_dnrm2(drivers, axis, 1);
    }
    cblas_dscal(drivers, isnormal(length) ? 1 / sqrt(length) : 0, axis, 1);
}

static void split_widest(const workshop *work, mixture *fit)
{
    const size_t count = work->tail->count, drivers = work->tail->drivers;
    size_t widest = 0;
    for (size_t k = 1; k < fit->count; k++) {
        const region *one = &fit->regions[k], *best = &fit->regions[widest];
        const bool wider = one->mass * fmax(one->along, one->across) >
                           best->mass * fmax(best->along, best->across);
        widest = wider ? k : widest;
    }
    const double *guess = work->tail->u + worst_explained(work) * drivers;
    region *former = &fit->regions[widest], *added = append_region(fit, former->mass / 2);
    memcpy(added->direction, guess, drivers * sizeof *guess);
    find_widest_axis(work, former, work->owned + widest * count, added->direction);
    for (size_t j = 0; j < drivers; j++) {
        const double centre = former->mean * former->direction[j];
        former->direction[j] = centre - added->direction[j];
        added->direction[j] += centre;
    }
    *former = (region){added->mass, 0, 1, 1, former->direction, false};
    point_at_centre(drivers, former);
    point_at_centre(drivers, added);
}

/* The degrees of freedom that a mixture has used, for each point that counts. */
static double freedom_of(const tail_points *tail, const mixture *fit)
{
    double freedom = 0;
    for (size_t k = 0; k < fit->count; k++) {
        freedom += 3 + (fit->regions[k].is_guided ? 0 : (double)tail->drivers - 1);
    }
    return freedom / tail->effective;
}

static double merit_of(const tail_points *tail, const mixture *fit)
{
    return fit->likelihood - PRICE * freedom_of(tail, fit) - LEAST_GAIN * (double)fit->count;
}

/* fits[0] is the best so far, and the other two are work space. */
static bool add_region(const workshop *work, mixture fits[3])
{
    const tail_points *tail = work->tail;
    for (size_t way = 1; way <= 2; way++) {
        copy_mixture(tail->drivers, fits, &fits[way]);
        expect(work, &fits[way]);
        (way == 1 ? start_at_worst : split_widest)(work, &fits[way]);
        settle(work, &fits[way]);
    }
    const mixture *better = &fits[merit_of(tail, &fits[2]) > merit_of(tail, &fits[1]) ? 2 : 1];
    const bool earned = merit_of(tail, better) > merit_of(tail, fits);
    if (earned) {
        copy_mixture(tail->drivers, better, fits);
    }
    return earned;
}

/* The start is one free region, or one along each guide that has points. */
static void start_regions(const workshop *work, const sample_proposal *guides, mixture fits[3])
{
    const tail_points *tail = work->tail;
    mixture *guided = &fits[1];
    maximise(work, tail->weights, append_region(fits, 1));
    expect(work, fits);
    for (size_t k = 0; k < guides->count && guided->count < MOST_REGIONS; k++) {
        if (guides->parts[k].direction && guides->parts[k].share > LEAST_GUIDE) {
            region *added = append_region(guided, 1);
            memcpy(added->direction, guides->parts[k].direction, tail->drivers * sizeof(double));
            added->mean = 1;
            added->is_guided = true;
        }
    }
    if (guided->count > 0) {
        settle(work, guided);
        copy_mixture(tail->drivers, merit_of(tail, guided) > merit_of(tail, fits) ? guided : fits,
                     fits);
    }
}

/* ---- The proposal ---- */

static void add_part(const tail_points *tail, const region *place, double share, double width,
                     sample_proposal *proposal)
{
    const double stride = fmin(tail->shortfall, LONGEST_STRIDE);
    const double mean = place->mean + (place->mean > 1 ? stride : 0);
    const double near = fmax(sqrt(place->along), stride), far = 2.5 * near;
    proposal_part *part = &proposal->parts[proposal->count++];
    *part = (proposal_part){.share = share, .direction = place->direction, .width = width};
    for (size_t k = 0; k < PROPOSAL_KNOTS; k++) {
        const double off = knot_place(k) - mean;
        part->density[k] = 0.85 / near * exp(-off * off / near / near / 2) +
                           0.15 / far * exp(-off * off / far / far / 2);
    }
    proposal_part_add_normal(part, 1e-3, 1);
    proposal_part_finish(part);
}

/* A narrow part alone would give huge weights to what lies beside it. */
static void add_parts(const tail_points *tail, const mixture *fit, sample_proposal *proposal)
{
    for (size_t k = 0; k < fit->count; k++) {
        const region *place = &fit->regions[k];
        const double share = (1 - EVEN_SHARE) * place->mass + EVEN_SHARE / (double)fit->count;
        const double width = sqrt(place->across), guard = width < 0.9 ? 0.3 : 0;
        add_part(tail, place, share * (1 - guard), width, proposal);
        if (guard > 0) {
            add_part(tail, place, share * guard, fmin(1.6 * width, 1), proposal);
        }
    }
}

tailopt_status regions_fit(const tail_points *tail, const sample_proposal *guides, arena *memory,
                           sample_proposal *proposal, double *flattery)
{
    const size_t count = tail->count, drivers = tail->drivers;
    arena scratch = {0};
    const workshop work = {tail,
                           arena_doubles(&scratch, count),
                           arena_doubles(&scratch, count),
                           arena_doubles(&scratch, count),
                           arena_doubles(&scratch, MOST_REGIONS * count),
                           arena_doubles(&scratch, count * drivers)};
    mixture fits[3] = {{0}};
    for (size_t k = 0; k < 3 * MOST_REGIONS; k++) {
        fits[k % 3].regions[k / 3].direction = arena_doubles(k % 3 ? &scratch : memory, drivers);
    }
    if (!scratch.failed && !memory->failed) {
        for (size_t i = 0; i < count; i++) {
            work.squares[i] =
                cblas_ddot(drivers, tail->u + i * drivers, 1, tail->u + i * drivers, 1);
        }
        start_regions(&work, guides, fits);
        while (fits->count < MOST_REGIONS && add_region(&work, fits)) {
        }
    }
    *proposal = (sample_proposal){0, arena_alloc(memory, 2 * fits->count, sizeof(proposal_part))};
    const bool failed = scratch.failed || memory->failed;
    arena_release(&scratch);
    if (failed) {
        return TAILOPT_NO_MEMORY;
    }
    add_parts(tail, fits, proposal);
    *flattery = exp(freedom_of(tail, fits));
    return TAILOPT_OK;
}
