/* What the methods ask of a sample's gradients: rows, weighted sums and moments. */
#include <cblas.h>
#include <string.h>

#include "core/base/error.h"
#include "core/evaluation/linear.h"
#include "core/evaluation/pass.h"

typedef struct {
    const evaluation *sample;
    size_t count;
    const double *const *coefficients;
    double *output;
} sums_request;

static void add_to_sums(const void *context, const point_block *block, double *partial)
{
    const sums_request *request = context;
    const size_t n = request->sample->n;
    for (size_t k = 0; k < block->count; k++) {
        const double *row = block->space->rows[k];
        for (size_t s = 0; row && s < request->count; s++) {
            const double coefficient = request->coefficients[s][block->points[k]];
            if (coefficient != 0) {
                cblas_daxpy((int)n, coefficient, row, 1, partial + s * n, 1);
            }
        }
    }
}

static void combine_sums(void *context, const double *partial)
{
    const sums_request *request = context;
    const double sign = request->sample->term->sign;
    for (size_t j = 0; j < request->count * request->sample->n; j++) {
        request->output[j] += sign * partial[j];
    }
}

tailopt_status evaluation_sums(evaluation *sample, size_t sum_count,
                               const double *const *coefficients, double *sums)
{
    bool finite = false;
    TRY(linear_spares_gradients(sample)
            ? linear_sums(sample, sum_count, coefficients, sums, &finite)
            : TAILOPT_OK);
    if (finite) {
        return TAILOPT_OK;
    }
    sums_request request = {sample, sum_count, coefficients, sums};
    memset(sums, 0, sum_count * sample->n * sizeof *sums);
    return pass_run(sample, &(pass){.end = sum_count > 0 ? sample->count : 0,
                                    .filter_count = sum_count,
                                    .filters = coefficients,
                                    .gradients = true,
                                    .visit = add_to_sums,
                                    .combine = combine_sums,
                                    .partial_size = sum_count * sample->n,
                                    .context = &request});
}

static void copy_rows(const void *context, const point_block *block, double *partial)
{
    (void)partial;
    const sums_request *request = context;
    const size_t n = request->sample->n;
    for (size_t k = 0; k < block->count; k++) {
        double *target = request->output + (block->position + k) * n;
        if (!block->space->rows[k]) {
            memset(target, 0, n * sizeof *target);
            continue;
        }
        memcpy(target, block->space->rows[k], n * sizeof *target);
        if (request->sample->term->sign < 0) {
            cblas_dscal((int)n, -1, target, 1);
        }
    }
}

tailopt_status evaluation_rows(evaluation *sample, size_t count, const size_t *indices,
                               double *rows)
{
    sums_request request = {.sample = sample, .output = rows};
    return pass_run(sample, &(pass){.end = count,
                                    .indices = indices,
                                    .gradients = true,
                                    .visit = copy_rows,
                                    .context = &request});
}

/* A block's partial result is its weight, then its mean[n + 1], then its scatter[n + 1]. */
typedef struct {
    const evaluation *sample;
    const double *coefficients;
    const coefficient_rule *rule;
    const gradient_map *map;
    gradient_moments *moments;
} moments_request;

/* Welford's update with the vector factor * row, which is free of cancellation. The loop of fixed
 * length is there for the compiler to vectorise. */
static void add_to_moments(size_t n, const double *restrict row, double factor, double share,
                           double gain, double *restrict mean, double *restrict scatter)
{
    enum { WIDTH = 4 };
    size_t j = 0;
    for (; j + WIDTH <= n; j += WIDTH) {
        for (size_t i = j; i < j + WIDTH; i++) {
            const double deviation = factor * row[i] - mean[i];
            mean[i] += share * deviation;
            scatter[i] += gain * deviation * deviation;
        }
    }
    for (; j < n; j++) {
        const double deviation = factor * row[j] - mean[j];
        mean[j] += share * deviation;
        scatter[j] += gain * deviation * deviation;
    }
}

static void fill_coefficients(const moments_request *request, const point_block *block)
{
    double *coefficients = block->space->coefficients;
    if (request->rule) {
        /* A streamed block's points are consecutive. */
        request->rule->apply(request->rule->context, block->count,
                             request->sample->values + block->points[0], coefficients);
        return;
    }
    for (size_t k = 0; k < block->count; k++) {
        coefficients[k] = request->coefficients ? request->coefficients[block->points[k]] : 1;
    }
}

static void visit_moments(const void *context, const point_block *block, double *partial)
{
    const moments_request *request = context;
    const evaluation *sample = request->sample;
    const size_t n = sample->n;
    double *mean = partial + 1, *scatter = mean + n + 1;
    fill_coefficients(request, block);
    for (size_t k = 0; k < block->count; k++) {
        const double weight = sample->weights ? sample->weights[block->points[k]] : 1;
        if (weight == 0) {
            continue;
        }
        const double *row = block->space->rows[k];
        if (request->map) {
            row = memcpy(block->space->row, row, n * sizeof *row);
            request->map->apply(request->map->context, block->space->row);
        }
        const double coefficient = block->space->coefficients[k];
        const double share = weight / (partial[0] + weight), gain = share * partial[0];
        add_to_moments(n, row, sample->term->sign * coefficient, share, gain, mean, scatter);
        add_to_moments(1, &coefficient, 1, share, gain, mean + n, scatter + n);
        partial[0] += weight;
    }
}

/* Chan's rule for two groups. A NULL mean stands for a group of zeros. */
static void merge_moments(gradient_moments *total, size_t size, double weight, const double *mean,
                          const double *scatter)
{
    if (weight == 0) {
        return;
    }
    const double share = weight / (total->weight + weight), gain = share * total->weight;
    for (size_t j = 0; j < size; j++) {
        const double deviation = (mean ? mean[j] : 0) - total->mean[j];
        total->mean[j] += share * deviation;
        total->scatter[j] += (mean ? scatter[j] : 0) + gain * deviation * deviation;
    }
    total->weight += weight;
}

static void combine_moments(void *context, const double *partial)
{
    const moments_request *request = context;
    const size_t size = request->sample->n + 1;
    merge_moments(request->moments, size, partial[0], partial + 1, partial + 1 + size);
}

static pass moments_pass(moments_request *request, size_t count)
{
    const size_t size = request->sample->n + 1;
    request->moments->weight = 0;
    memset(request->moments->mean, 0, size * sizeof(double));
    memset(request->moments->scatter, 0, size * sizeof(double));
    return (pass){.end = count,
                  .filter_count = request->coefficients != NULL,
                  .filters = &request->coefficients,
                  .gradients = true,
                  .visit = visit_moments,
                  .combine = combine_moments,
                  .partial_size = 1 + 2 * size,
                  .context = request};
}

tailopt_status evaluation_moments(evaluation *sample, const double *coefficients,
                                  const gradient_map *map, gradient_moments *moments)
{
    moments_request request = {sample, coefficients, NULL, map, moments};
    const pass plan = moments_pass(&request, sample->count);
    TRY(pass_run(sample, &plan));
    double skipped = 0;
    for (size_t i = 0; coefficients && i < sample->count; i++) {
        skipped += (coefficients[i] == 0) * (sample->weights ? sample->weights[i] : 1);
    }
    merge_moments(moments, sample->n + 1, skipped, NULL, NULL);
    return TAILOPT_OK;
}

tailopt_status evaluation_stream(evaluation *sample, size_t count, const coefficient_rule *rule,
                                 gradient_moments *moments)
{
    TRY(sample_reserve(sample, count, true));
    moments_request request = {sample, NULL, rule, NULL, moments};
    pass plan = moments_pass(&request, count);
    plan.fresh = true;
    TRY(pass_run(sample, &plan));
    return sample_commit(sample, count);
}
