#include "core/evaluation/differences.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/evaluation/call.h"

/* Steps, as shares of a variable's scale. Simulators print about seven digits and stop their own
 * iterations early, so theirs is the longer. Either leaves a gap of the order of its square. */
#define LOCAL_STEP 0x1p-20
#define EXTERNAL_STEP 0x1p-14

double difference_scale(const tailopt_problem *problem, const double *x, size_t variable)
{
    const double range = problem->set.upper[variable] - problem->set.lower[variable];
    /* Wide bounds often stand for none, so they say less about the units than narrow ones. */
    const double hint = isfinite(range) ? fmin(range, sqrt(range)) : 1;
    const double start = fabs(problem->start[variable]);
    const double least = start == 0 ? hint : isfinite(range) ? fmax(start, hint / 100) : start;
    const double size = fabs(x[variable]);
    /* Within a narrow range far from 0, the step must still show in the variable's digits. */
    return fmin(fmax(size, least), fmax(range, 0x1p-20 * size));
}

double difference_step(const evaluator *shared, const problem_term *term, const double *x,
                       size_t variable)
{
    const double external = shared->difference_step > 0 ? shared->difference_step : EXTERNAL_STEP;
    return (term->model->external ? external : LOCAL_STEP) *
           difference_scale(shared->problem, x, variable);
}

/* The other side for a central difference or, at a bound, half-way along the same one. */
static double second_value(const evaluation *sample, shifted_point first)
{
    const convex_set *set = &sample->shared->problem->set;
    const double x = sample->x[first.variable], opposite = x - (first.value - x);
    const bool inside =
        opposite >= set->lower[first.variable] && opposite <= set->upper[first.variable];
    return inside ? opposite : x + (first.value - x) / 2;
}

/* Towards the side that has room. */
static double shifted_value(const evaluation *sample, size_t variable)
{
    const tailopt_problem *problem = sample->shared->problem;
    const double step = difference_step(sample->shared, sample->term, sample->x, variable);
    const double x = sample->x[variable];
    const double up = fmin(x + step, problem->set.upper[variable]);
    const double down = fmax(x - step, problem->set.lower[variable]);
    return up == x + step || up - x >= x - down ? up : down;
}

/* How many shifts of `count` points go into one call. */
static size_t shifts_per_call(const evaluation *sample, size_t shift_count, size_t count)
{
    const size_t fitting = EXTERNAL_BATCH_BYTES / ((sample->n + count) * sizeof(double));
    if (!sample->term->model->external || fitting == 0) {
        return 1;
    }
    return fitting < shift_count ? fitting : shift_count;
}

/* Shifted copies of x, and the values of f there. */
typedef struct {
    size_t capacity;
    double *x;      /* [capacity * n]; between calls, each is the sample's x */
    double *values; /* [capacity * count] */
} shift_batch;

static bool allocate_batch(shift_batch *batch, const evaluation *sample, size_t shift_count,
                           size_t count)
{
    const size_t n = sample->n;
    batch->capacity = shifts_per_call(sample, shift_count, count);
    batch->x = malloc(batch->capacity * (n + count) * sizeof *batch->x);
    if (!batch->x) {
        return false;
    }
    batch->values = batch->x + batch->capacity * n;
    for (size_t k = 0; k < batch->capacity; k++) {
        memcpy(batch->x + k * n, sample->x, n * sizeof *batch->x);
    }
    return true;
}

static tailopt_status call_shifted(const evaluation *sample, workspace *space, shift_batch *batch,
                                   const shifted_point *shifts, size_t shift_count,
                                   const size_t *points, size_t count)
{
    if (host_interrupted(&sample->shared->host)) {
        return FAIL(&space->error, TAILOPT_INTERRUPTED, "", "the run was interrupted");
    }
    for (size_t s = 0; s < shift_count; s++) {
        batch->x[s * sample->n + shifts[s].variable] = shifts[s].value;
    }
    TRY(block_call(sample, space, batch->x, shift_count, count, batch->values, NULL));
    for (size_t s = 0; s < shift_count; s++) {
        batch->x[s * sample->n + shifts[s].variable] = sample->x[shifts[s].variable];
        for (size_t k = 0; k < count; k++) {
            TRY(block_check(sample, space, "value for a finite difference",
                            batch->values[s * count + k], points[k], k));
        }
    }
    return TAILOPT_OK;
}

/* Puts into `output` what follows from values[count], those of f at the shift of this index. */
typedef void shift_store(const evaluation *sample, const workspace *space, shifted_point shift,
                         size_t index, const double *values, size_t count, double *output);

static tailopt_status run_shifts(const evaluation *sample, workspace *space,
                                 const shifted_point *shifts, size_t shift_count,
                                 const size_t *points, size_t count, shift_store *store,
                                 double *output)
{
    shift_batch batch;
    if (shift_count == 0) {
        return TAILOPT_OK;
    }
    if (!allocate_batch(&batch, sample, shift_count, count)) {
        return FAIL_NO_MEMORY(&space->error);
    }
    tailopt_status status = TAILOPT_OK;
    for (size_t done = 0; status == TAILOPT_OK && done < shift_count; done += batch.capacity) {
        const size_t size =
            shift_count - done < batch.capacity ? shift_count - done : batch.capacity;
        status = call_shifted(sample, space, &batch, shifts + done, size, points, count);
        for (size_t s = 0; status == TAILOPT_OK && s < size; s++) {
            store(sample, space, shifts[done + s], done + s, batch.values + s * count, count,
                  output);
        }
    }
    free(batch.x);
    return status;
}

static void store_slopes(const evaluation *sample, const workspace *space, shifted_point shift,
                         size_t index, const double *values, size_t count, double *gradients)
{
    (void)index;
    const double step = shift.value - sample->x[shift.variable];
    for (size_t k = 0; k < count; k++) {
        gradients[k * sample->n + shift.variable] = (values[k] - space->values[k]) / step;
    }
}

/* Joins the second difference to the first: the slope at x of the parabola through all three. */
static void store_central(const evaluation *sample, const workspace *space, shifted_point shift,
                          size_t index, const double *values, size_t count, double *gradients)
{
    (void)index;
    const double x = sample->x[shift.variable];
    const double first = shifted_value(sample, shift.variable) - x, second = shift.value - x;
    for (size_t k = 0; k < count; k++) {
        double *slope = &gradients[k * sample->n + shift.variable];
        *slope =
            ((values[k] - space->values[k]) / second * first - *slope * second) / (first - second);
    }
}

tailopt_status difference_gradients(const evaluation *sample, workspace *space,
                                    const size_t *points, size_t count)
{
    const convex_set *set = &sample->shared->problem->set;
    shifted_point *shifts = malloc(set->n * sizeof *shifts);
    if (!shifts) {
        return FAIL_NO_MEMORY(&space->error);
    }
    size_t shift_count = 0;
    for (size_t j = 0; j < set->n; j++) {
        if (set->lower[j] < set->upper[j]) {
            shifts[shift_count++] = (shifted_point){j, shifted_value(sample, j)};
        }
    }
    memset(space->gradients, 0, count * set->n * sizeof *space->gradients);
    tailopt_status status = run_shifts(sample, space, shifts, shift_count, points, count,
                                       store_slopes, space->gradients);
    if (status == TAILOPT_OK && sample->shared->central) {
        for (size_t s = 0; s < shift_count; s++) {
            shifts[s].value = second_value(sample, shifts[s]);
        }
        status = run_shifts(sample, space, shifts, shift_count, points, count, store_central,
                            space->gradients);
    }
    free(shifts);
    return status;
}

static void store_losses(const evaluation *sample, const workspace *space, shifted_point shift,
                         size_t index, const double *values, size_t count, double *losses)
{
    (void)space;
    (void)shift;
    for (size_t k = 0; k < count; k++) {
        losses[index * count + k] = sample->term->sign * values[k];
    }
}

tailopt_status evaluation_shifted(evaluation *sample, size_t shift_count,
                                  const shifted_point *shifts, double *losses)
{
    evaluator *shared = sample->shared;
    const tailopt_evaluations spent = {.values = shift_count * sample->count};
    TRY(evaluator_admit(shared, sample->term, spent.values));
    workspace space = {0};
    if (!workspace_allocate(&space, sample, sample->count)) {
        return FAIL_NO_MEMORY(shared->error);
    }
    for (size_t k = 0; k < sample->count; k++) {
        space.asked[k] = k;
    }
    block_draw(sample, &space, space.asked, sample->count, true);
    const tailopt_status status = run_shifts(sample, &space, shifts, shift_count, space.asked,
                                             sample->count, store_losses, losses);
    free(space.memory);
    if (status == TAILOPT_OK) {
        evaluator_charge(shared, sample->term, &spent);
    } else if (shared->error) {
        *shared->error = space.error;
    }
    return status;
}

tailopt_status evaluation_elsewhere(evaluation *sample, const double *x, size_t count,
                                    const size_t *points, double *losses)
{
    evaluator *shared = sample->shared;
    TRY(evaluator_admit(shared, sample->term, count));
    workspace space = {0};
    if (!workspace_allocate(&space, sample, count)) {
        return FAIL_NO_MEMORY(shared->error);
    }
    block_draw(sample, &space, points, count, true);
    const tailopt_status status = block_call(sample, &space, x, 1, count, losses, NULL);
    free(space.memory);
    if (status == TAILOPT_OK) {
        cblas_dscal((int)count, sample->term->sign, losses, 1);
        evaluator_charge(shared, sample->term, &(tailopt_evaluations){.values = count});
    } else if (shared->error) {
        *shared->error = space.error;
    }
    return status;
}
