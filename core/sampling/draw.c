/* From points of the unit cube to samples of xi: words, normal drivers, aim, copula, blocks. */
#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

#include "core/sampling/inputs.h"
#include "core/sampling/kernels.h"
#include "core/sampling/points.h"
#include "core/sampling/proposal.h"
#include "core/sampling/reflection.h"

typedef struct {
    size_t count, drivers, size;
    const uint32_t *words; /* [count * drivers] */
    double *normals;       /* [count * drivers] */
    double *work;          /* for the aim, then the copula */
    double *xi;            /* [count * size] */
    bool aimed;            /* the words then no longer match the normals */
} draw;

static size_t normals_room(const random_inputs *inputs, size_t count)
{
    return round_up(count * inputs->drivers, KERNEL_LANES);
}

static size_t work_room(const random_inputs *inputs, size_t count)
{
    return inputs->drivers + count * (inputs->copula.count + inputs->copula.rank);
}

size_t sample_scratch_bytes(const random_inputs *inputs, size_t count)
{
    return (normals_room(inputs, count) + work_room(inputs, count)) * sizeof(double) +
           points_room(inputs->drivers, count) * sizeof(uint32_t);
}

/* ---- Aiming ---- */

/* Returns the normal at a place in the strata, measuring from the nearer end of (0, 1). */
static double stratify(const sample_aim *aim, double uniform, double *weight)
{
    const double place = uniform * AIM_STRATA;
    const size_t stratum = (size_t)place;
    const double *edges = aim->edges + stratum;
    const double width = edges[1] - edges[0], fraction = place - stratum;
    const double below = edges[0] + fraction * width;
    const double above = (1 - edges[1]) + (1 - fraction) * width;
    *weight = AIM_STRATA * width;
    const double z = normal_quantile(fmax(fmin(below, above), DBL_MIN));
    return below < above ? z : -z;
}

/* The weight that the aim gives a point with the drivers u. */
static double weight_under(const sample_aim *aim, int drivers, const double *u)
{
    const double share = normal_cdf(cblas_ddot(drivers, aim->direction, 1, u, 1));
    size_t stratum = 0;
    for (size_t step = AIM_STRATA / 2; step > 0; step /= 2) {
        stratum += aim->edges[stratum + step] <= share ? step : 0;
    }
    return AIM_STRATA * (aim->edges[stratum + 1] - aim->edges[stratum]);
}

/* Places the points that belong to `aim`, which is number `rank` of the `count` in `list`. */
static void apply_aim(const draw *points, const sample_aim *list, const sample_aim *aim,
                      size_t rank, size_t count, double *weights)
{
    const int drivers = (int)points->drivers;
    double *v = points->work;
    const double scale = reflection_find(aim->direction, points->drivers, v);
    for (size_t i = 0; i < points->count; i++) {
        const double place = word_uniform(points->words[i * drivers]) * (double)count;
        if ((size_t)place != rank) {
            continue;
        }
        double *u = points->normals + i * drivers, own, densities = 1;
        u[0] = stratify(aim, place - (double)rank, &own);
        cblas_daxpy(drivers, scale * cblas_ddot(drivers, v, 1, u, 1), v, 1, u, 1);
        for (const sample_aim *other = list; weights && other; other = other->next) {
            densities += other == aim ? 0 : own / weight_under(other, drivers, u);
        }
        if (weights) {
            weights[i] = own * (double)count / densities;
        }
    }
}

static void apply_aims(const draw *points, const sample_aim *list, double *weights)
{
    size_t count = 0, rank = 0;
    for (const sample_aim *aim = list; aim; aim = aim->next) {
        count++;
    }
    for (const sample_aim *aim = list; aim; aim = aim->next) {
        apply_aim(points, list, aim, rank++, count, weights);
    }
}

/* ---- From drivers to xi ---- */

static void apply_copula(const draw *points, const gaussian_copula *copula)
{
    const size_t count = copula->count, rank = copula->rank;
    double *independent = points->work, *mixed = independent + points->count * rank;
    for (size_t i = 0; i < points->count; i++) {
        for (size_t k = 0; k < rank; k++) {
            independent[i * rank + k] = points->normals[i * points->drivers + copula->drivers[k]];
        }
    }
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, points->count, count, rank, 1, independent,
                rank, copula->root, rank, 0, mixed, count);
    for (size_t i = 0; i < points->count; i++) {
        for (size_t k = 0; k < count; k++) {
            points->normals[i * points->drivers + copula->drivers[k]] = mixed[i * count + k];
        }
    }
}

static bool words_apply(const draw *points, const input_block *block)
{
    return !points->aimed && !block->correlated;
}

/* The smaller of the two tails at point i's driver. */
static double driver_tail(const draw *points, const input_block *block, size_t i, bool *upper)
{
    const size_t at = i * points->drivers + block->first_driver;
    if (words_apply(points, block)) {
        const uint32_t word = points->words[at];
        *upper = word >> 31;
        return word_uniform(*upper ? ~word : word);
    }
    *upper = points->normals[at] > 0;
    return fmax(normal_cdf(-fabs(points->normals[at])), DBL_MIN);
}

static inline double driver_uniform(const draw *points, const input_block *block, size_t i)
{
    const size_t at = i * points->drivers + block->first_driver;
    if (words_apply(points, block)) {
        return word_uniform(points->words[at]);
    }
    /* Like a word's, it is never so near 0 or 1 as to round to a bound. */
    const double uniform = normal_cdf(points->normals[at]), edge = 0x1p-40;
    return uniform < edge ? edge : uniform > 1 - edge ? 1 - edge : uniform;
}

static void fill_marginal(const draw *points, const input_block *block)
{
    const tailopt_distribution *law = &block->marginal.law;
    const double a = law->parameters[0], b = law->parameters[1];
    const size_t count = points->count, size = points->size;
    double *xi = points->xi + block->offset;
    if (input_is_normal(block)) {
        const double *z = points->normals + block->first_driver;
        for (size_t i = 0; i < count; i++) {
            xi[i * size] = a + b * z[i * points->drivers];
        }
        for (size_t i = 0; law->family == TAILOPT_LOGNORMAL && i < count; i++) {
            xi[i * size] = exp(xi[i * size]);
        }
    } else if (law->family == TAILOPT_UNIFORM && !law->truncated) {
        for (size_t i = 0; i < count; i++) {
            const double value = a + (b - a) * driver_uniform(points, block, i);
            xi[i * size] = value < b ? value : b;
        }
    } else {
        for (size_t i = 0; i < count; i++) {
            bool upper;
            const double tail = driver_tail(points, block, i, &upper);
            xi[i * size] = marginal_quantile(&block->marginal, tail, upper);
        }
    }
}

static void copy_row(const input_block *block, size_t row, double *xi)
{
    memcpy(xi + block->offset, block->table.values + row * block->size, block->size * sizeof *xi);
}

static void fill_block(const draw *points, const input_block *block)
{
    switch (block->kind) {
    case INPUT_MARGINAL:
        fill_marginal(points, block);
        break;
    case INPUT_JOINT_NORMAL:
        kernels_fastest()->affine(&block->normal, points->normals + block->first_driver,
                                  points->drivers, points->count, points->xi + block->offset,
                                  points->size);
        break;
    case INPUT_SCENARIOS:
        for (size_t i = 0; i < points->count; i++) {
            const size_t row = scenarios_pick(&block->table, driver_uniform(points, block, i));
            copy_row(block, row, points->xi + i * points->size);
        }
        break;
    }
}

/* An outcome's number has one digit for each table; the first table's changes fastest. */
static void list_outcomes(const random_inputs *inputs, const point_indices *indices,
                          const sample_block *out)
{
    const size_t count = indices->count;
    uint64_t period = 1;
    for (size_t b = 0; b < inputs->block_count; b++) {
        const input_block *block = &inputs->blocks[b];
        const scenario_table *table = &block->table;
        for (size_t i = 0; out->xi && i < count; i++) {
            const size_t row = point_index(indices, i) / period % table->rows;
            copy_row(block, row, out->xi + i * inputs->size);
            if (out->weights && table->weights) {
                out->weights[i] *= table->weights[row];
            }
        }
        period *= table->rows;
    }
    if (out->drivers) {
        memset(out->drivers, 0, count * inputs->drivers * sizeof *out->drivers);
    }
}

static void place_on_axes(const draw *points, const point_indices *indices, double reach)
{
    memset(points->normals, 0, points->count * points->drivers * sizeof *points->normals);
    for (size_t i = 0; i < points->count; i++) {
        const uint64_t end = point_index(indices, i);
        points->normals[i * points->drivers + end / 2 % points->drivers] = end % 2 ? -reach : reach;
    }
}

/* Does all but turn drivers into xi. Returns false if xi is complete without that, or unwanted. */
static bool draw_drivers(const random_inputs *inputs, const sample_design *design,
                         const point_indices *indices, const sample_block *block, void *scratch,
                         draw *points)
{
    const size_t count = indices->count;
    *points = (draw){.count = count,
                     .drivers = inputs->drivers,
                     .size = inputs->size,
                     .normals = scratch,
                     .xi = block->xi,
                     .aimed = sample_is_aimed(design)};
    for (size_t i = 0; block->weights && i < count; i++) {
        block->weights[i] = 1;
    }
    if (count == 0 || inputs->size == 0) {
        return false;
    }
    if (design->kind == SAMPLE_WHOLE) {
        list_outcomes(inputs, indices, block);
        return false;
    }
    points->work = points->normals + normals_room(inputs, count);
    points->words = points_draw(design, inputs->drivers, indices,
                                (uint32_t *)(points->work + work_room(inputs, count)));
    if (inputs->reads_normals || inputs->copula.count > 0 || points->aimed || block->drivers) {
        kernels_fastest()->normals(points->words, normals_room(inputs, count), points->normals);
    }
    if (design->kind == SAMPLE_AXES) {
        place_on_axes(points, indices, design->reach);
    } else if (design->aim) {
        apply_aims(points, design->aim, block->weights);
    } else if (design->proposal) {
        proposal_apply(design->proposal, inputs->drivers, count, points->words, points->normals,
                       block->weights, points->work);
    }
    if (block->drivers) {
        memcpy(block->drivers, points->normals, count * inputs->drivers * sizeof *block->drivers);
    }
    if (!block->xi) {
        return false;
    }
    if (inputs->copula.count > 0) {
        apply_copula(points, &inputs->copula);
    }
    return true;
}

static void draw_points(const random_inputs *inputs, const sample_design *design,
                        const point_indices *indices, const sample_block *block, void *scratch)
{
    draw points;
    if (draw_drivers(inputs, design, indices, block, scratch, &points)) {
        for (size_t b = 0; b < inputs->block_count; b++) {
            fill_block(&points, &inputs->blocks[b]);
        }
    }
}

void sample_draw(const random_inputs *inputs, const sample_design *design, uint64_t first,
                 size_t count, const sample_block *block, void *scratch)
{
    draw_points(inputs, design, &(point_indices){.first = first, .count = count}, block, scratch);
}

unmixed_points sample_draw_unmixed(const random_inputs *inputs, const sample_design *design,
                                   const size_t *indices, size_t count, const sample_block *block,
                                   void *scratch)
{
    draw points;
    const bool is_run = indices[count - 1] - indices[0] == count - 1;
    const point_indices which = {
        .first = indices[0], .count = count, .list = is_run ? NULL : indices};
    const bool driven = draw_drivers(inputs, design, &which, block, scratch, &points);
    for (size_t b = 0; driven && b < inputs->block_count; b++) {
        if (inputs->blocks[b].kind != INPUT_JOINT_NORMAL) {
            fill_block(&points, &inputs->blocks[b]);
        }
    }
    return (unmixed_points){count, points.xi, points.normals};
}

void sample_draw_at(const random_inputs *inputs, const sample_design *design, const size_t *indices,
                    size_t count, const sample_block *block, void *scratch)
{
    draw_points(inputs, design, &(point_indices){.count = count, .list = indices}, block, scratch);
}

tailopt_status sample_visit(const random_inputs *inputs, const sample_design *design, size_t count,
                            sample_visitor *visit, void *context)
{
    enum { MOST_POINTS = 256, CACHED_NUMBERS = 1 << 14 };
    const size_t fitting = 1 + CACHED_NUMBERS / (inputs->drivers + 1);
    const size_t piece = fitting < MOST_POINTS ? fitting : MOST_POINTS;
    arena memory = {0};
    const sample_block block = {.weights = arena_doubles(&memory, piece),
                                .drivers = arena_doubles(&memory, piece * inputs->drivers)};
    void *scratch = arena_alloc(&memory, sample_scratch_bytes(inputs, piece), 1);
    const bool failed = memory.failed;
    for (size_t first = 0; !failed && first < count; first += piece) {
        const size_t drawn = count - first < piece ? count - first : piece;
        sample_draw(inputs, design, first, drawn, &block, scratch);
        for (size_t i = 0; i < drawn; i++) {
            visit(context, first + i, block.drivers + i * inputs->drivers, block.weights[i]);
        }
    }
    arena_release(&memory);
    return failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}
