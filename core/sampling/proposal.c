#include "core/sampling/proposal.h"

#include <cblas.h>
#include <math.h>

#include "core/sampling/kernels.h"
#include "core/sampling/reflection.h"

static const double LOG_ROOT_TWO_PI = 0.91893853320467274178;
static const double LARGEST_EXPONENT = 600;

void proposal_part_add_normal(proposal_part *part, double mass, double width)
{
    for (size_t k = 0; k < PROPOSAL_KNOTS; k++) {
        const double z = knot_place(k) / width;
        part->density[k] += mass / width * exp(-z * z / 2 - LOG_ROOT_TWO_PI);
    }
}

void proposal_part_finish(proposal_part *part)
{
    double *cumulative = part->cumulative;
    cumulative[0] = 0;
    for (size_t k = 1; k < PROPOSAL_KNOTS; k++) {
        cumulative[k] =
            cumulative[k - 1] + KNOT_SPACING * (part->density[k - 1] + part->density[k]) / 2;
    }
    const double mass = cumulative[PROPOSAL_KNOTS - 1];
    for (size_t k = 0; k < PROPOSAL_KNOTS; k++) {
        part->density[k] /= mass;
        cumulative[k] /= mass;
    }
    proposal_part_index(part);
}

void proposal_part_index(proposal_part *part)
{
    const double *cumulative = part->cumulative;
    part->log_width = log(part->width);
    for (size_t k = 0, cell = 0; k < GUIDE_CELLS; k++) {
        while (cell + 2 < PROPOSAL_KNOTS && cumulative[cell + 1] <= (double)k / GUIDE_CELLS) {
            cell++;
        }
        part->guide[k] = (uint8_t)cell;
    }
}

static inline double density_at(const proposal_part *part, double z)
{
    const double place = (z - knot_place(0)) / KNOT_SPACING;
    if (!(place >= 0 && place < PROPOSAL_KNOTS - 1)) {
        return 0;
    }
    const double *ends = part->density + (size_t)place;
    return ends[0] + (place - (double)(size_t)place) * (ends[1] - ends[0]);
}

double proposal_part_ratio(const proposal_part *part, size_t drivers, double z, double square)
{
    double exponent = z * z / 2 + LOG_ROOT_TWO_PI;
    if (part->width != 1) {
        exponent += (square - z * z) * (1 - 1 / (part->width * part->width)) / 2 -
                    (double)(drivers - 1) * part->log_width;
    }
    return density_at(part, z) * exp(exponent < LARGEST_EXPONENT ? exponent : LARGEST_EXPONENT);
}

/* The z with this probability below it. Within a cell the probability is quadratic. */
static double quantile_of(const proposal_part *part, double probability)
{
    const size_t slot = (size_t)(probability * GUIDE_CELLS);
    size_t cell = part->guide[slot < GUIDE_CELLS ? slot : GUIDE_CELLS - 1];
    while (cell + 2 < PROPOSAL_KNOTS && part->cumulative[cell + 1] <= probability) {
        cell++;
    }
    const double rest = probability - part->cumulative[cell], start = part->density[cell];
    const double slope = (part->density[cell + 1] - start) / KNOT_SPACING;
    const double square = start * start + 2 * slope * rest;
    const double offset = 2 * rest / (start + (square > 0 ? sqrt(square) : 0));
    return knot_place(cell) + (offset < KNOT_SPACING ? offset : KNOT_SPACING);
}

/* With few drivers, a call of BLAS costs more than the sum. */
enum { SHORT_VECTOR = 12 };

static inline double dot(size_t size, const double *a, const double *b)
{
    if (size > SHORT_VECTOR) {
        return cblas_ddot(size, a, 1, b, 1);
    }
    double sum = 0;
    for (size_t j = 0; j < size; j++) {
        sum += a[j] * b[j];
    }
    return sum;
}

static inline void add_scaled(size_t size, double factor, const double *v, double *u)
{
    if (size > SHORT_VECTOR) {
        cblas_daxpy(size, factor, v, 1, u, 1);
        return;
    }
    for (size_t j = 0; j < size; j++) {
        u[j] += factor * v[j];
    }
}

double proposal_weight(const sample_proposal *proposal, size_t drivers, const double *u)
{
    double square = NAN, ratio = 0;
    for (size_t k = 0; k < proposal->count; k++) {
        const proposal_part *part = &proposal->parts[k];
        if (part->width != 1 && isnan(square)) {
            square = dot(drivers, u, u);
        }
        const double z = part->direction ? dot(drivers, part->direction, u) : u[0];
        ratio += part->share * proposal_part_ratio(part, drivers, z, square);
    }
    return ratio > 0 ? 1 / ratio : 0;
}

void proposal_apply(const sample_proposal *proposal, size_t drivers, size_t count,
                    const uint32_t *words, double *u, double *weights, double *work)
{
    double start = 0;
    for (size_t k = 0; k < proposal->count; k++) {
        const proposal_part *part = &proposal->parts[k];
        const double end = k + 1 < proposal->count ? start + part->share : 1;
        const double scale = part->direction ? reflection_find(part->direction, drivers, work) : 0;
        for (size_t i = 0; i < count; i++) {
            const double uniform = word_uniform(words[i * drivers]);
            if (uniform < start || uniform >= end) {
                continue;
            }
            double *point = u + i * drivers;
            for (size_t j = 1; part->width != 1 && j < drivers; j++) {
                point[j] *= part->width;
            }
            point[0] = quantile_of(part, (uniform - start) / (end - start));
            if (scale != 0) {
                add_scaled(drivers, scale * dot(drivers, work, point), work, point);
            }
        }
        start = end;
    }
    for (size_t i = 0; weights && i < count; i++) {
        weights[i] = proposal_weight(proposal, drivers, u + i * drivers);
    }
}
