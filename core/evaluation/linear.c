#include "core/evaluation/linear.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/evaluation/pass.h"
#include "core/sampling/unmixed.h"

/* Mixing is costly from this many products for each coordinate of xi; and finding a formula's form
 * may cost as much as mixing this many points. */
enum { COSTLY_MIXING = 128, PROBING_POINTS = 64 };
/* An affine function shows its slope best over a step beside which its constant is nothing. */
static const double PROBE_STEP = 0x1p60;

static bool mixing_is_costly(const evaluation *sample)
{
    const size_t work = mixing_work(sample->shared->problem->inputs), d = sample->d;
    return sample->term->model->affine_in_random && d > 0 && work >= COSTLY_MIXING * d &&
           d * d <= PROBING_POINTS * work;
}

bool linear_spares_gradients(const evaluation *sample)
{
    return sample->form && mixing_is_costly(sample);
}

/* Calls the model at points of xi that belong to no sample. */
typedef struct {
    const evaluation *sample;
    arena memory;
    size_t room;
    double *xi; /* [room * d] */
    void *scratch;
} probe;

static probe open_probe(const evaluation *sample, size_t room)
{
    probe made = {.sample = sample, .room = room};
    made.xi = arena_doubles(&made.memory, room * sample->d);
    made.scratch = arena_alloc(&made.memory, sample->term->model->scratch_bytes, 1);
    return made;
}

/* gradients[count * n] may be NULL. A model that is affine in xi never fails. */
static void call_probe(const probe *at, size_t count, double *values, double *gradients)
{
    tailopt_model *model = at->sample->term->model;
    const model_batch batch = {.points = 1,
                               .x = at->sample->x,
                               .count = count,
                               .xi = at->xi,
                               .values = values,
                               .gradients = gradients,
                               .scratch = at->scratch};
    model->kind->evaluate(model, &batch, NULL);
}

/* Returns the constant. */
static double find_coefficients(const probe *at, double *coefficients)
{
    const size_t d = at->sample->d;
    double constant = 0;
    if (at->sample->term->model->is_portfolio) {
        cblas_daxpy(d, -1, at->sample->x, 1, coefficients, 1);
        return constant;
    }
    call_probe(at, 1, &constant, NULL);
    for (size_t first = 0; first < d; first += at->room) {
        const size_t count = smaller(at->room, d - first);
        for (size_t k = 0; k < count; k++) {
            at->xi[k * d + first + k] = PROBE_STEP;
        }
        call_probe(at, count, coefficients + first, NULL);
        for (size_t k = 0; k < count; k++) {
            at->xi[k * d + first + k] = 0;
            coefficients[first + k] = (coefficients[first + k] - constant) / PROBE_STEP;
        }
    }
    return constant;
}

tailopt_status linear_prepare(evaluation *sample, size_t count)
{
    const bool is_free = sample->term->model->is_portfolio && sample->d > 0;
    if (sample->form || !(is_free || (count >= PROBING_POINTS && mixing_is_costly(sample)))) {
        return TAILOPT_OK;
    }
    const random_inputs *inputs = sample->shared->problem->inputs;
    probe at = open_probe(sample, is_free ? 0 : local_block_size(sample->shared->problem));
    double *coefficients = arena_doubles(&at.memory, sample->d);
    sample->form = at.memory.failed ? NULL : malloc(unmixed_size(inputs) * sizeof *sample->form);
    if (sample->form) {
        sample->form_constant = find_coefficients(&at, coefficients);
        unmixed_form(inputs, coefficients, sample->form);
    }
    arena_release(&at.memory);
    return sample->form ? TAILOPT_OK : FAIL_NO_MEMORY(sample->shared->error);
}

typedef struct {
    evaluation *sample;
    size_t count, width;
    const double *const *coefficients;
    double *sums; /* [count * width], of the points */
} point_sums;

static void add_points(const void *context, const point_block *block, double *partial)
{
    const point_sums *request = context;
    evaluation *sample = request->sample;
    const random_inputs *inputs = sample->shared->problem->inputs;
    workspace *space = block->space;
    const unmixed_points points =
        sample_draw_unmixed(inputs, &sample->design, block->points, block->count,
                            &(sample_block){space->xi, NULL, NULL}, space->draw_scratch);
    for (size_t s = 0; s < request->count; s++) {
        for (size_t k = 0; k < block->count; k++) {
            space->coefficients[k] = request->coefficients[s][block->points[k]];
        }
        unmixed_add(inputs, &points, space->coefficients, partial + s * request->width);
    }
    for (size_t k = 0; k < block->count; k++) {
        block_count_gradient(sample, space, block->points[k], 1);
    }
}

static void combine_points(void *context, const double *partial)
{
    const point_sums *request = context;
    cblas_daxpy(request->count * request->width, 1, partial, 1, request->sums, 1);
}

/* With g the gradient, and c scaled to a sum of sizes of 1:
 * the sum of c g(xi) = g(the sum of c xi) + (the sum of c - 1) g(0). */
static void sum_gradients(const probe *at, const point_sums *request, double *origin, double *sums)
{
    const evaluation *sample = at->sample;
    double unused;
    call_probe(at, 1, &unused, origin);
    for (size_t s = 0; s < request->count; s++) {
        double size = 0, total = 0, *sum = sums + s * sample->n;
        for (size_t i = 0; i < sample->count; i++) {
            size += fabs(request->coefficients[s][i]);
            total += request->coefficients[s][i];
        }
        size = size > 0 ? size : 1;
        unmixed_mix(sample->shared->problem->inputs, request->sums + s * request->width, at->xi);
        cblas_dscal(sample->d, 1 / size, at->xi, 1);
        call_probe(at, 1, &unused, sum);
        cblas_daxpy(sample->n, total / size - 1, origin, 1, sum, 1);
        cblas_dscal(sample->n, sample->term->sign * size, sum, 1);
    }
}

tailopt_status linear_sums(evaluation *sample, size_t sum_count, const double *const *coefficients,
                           double *sums, bool *finite)
{
    const size_t width = unmixed_size(sample->shared->problem->inputs);
    probe at = open_probe(sample, 1);
    point_sums request = {sample, sum_count, width, coefficients,
                          arena_doubles(&at.memory, sum_count * width)};
    double *origin = arena_doubles(&at.memory, sample->n);
    const pass plan = {.end = sum_count > 0 ? sample->count : 0,
                       .filter_count = sum_count,
                       .filters = coefficients,
                       .visit = add_points,
                       .combine = combine_points,
                       .partial_size = sum_count * width,
                       .context = &request};
    const tailopt_status status =
        at.memory.failed ? FAIL_NO_MEMORY(sample->shared->error) : pass_run(sample, &plan);
    if (status == TAILOPT_OK) {
        sum_gradients(&at, &request, origin, sums);
        *finite = isfinite(sum_of_sizes(sum_count * sample->n, sums, 1));
    }
    arena_release(&at.memory);
    return status;
}
