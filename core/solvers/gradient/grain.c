#include "core/solvers/gradient/grain.h"

#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

/* A departure whose relative error is above this is owed to about four points or fewer. */
static const double GRAINY = 0.4;
/* In a smaller tail, even a smooth f would seem so. */
static const double LEAST_TAIL = 16;

/* The mean of a group's losses, under the objective's slopes if it has any. */
static double group_mean(const descent_state *state, const loss_sample *losses, size_t group)
{
    const size_t each = losses->count / state->tangent_count, first = group * each;
    const double *values = losses->values + first, *slopes = state->terms[0].slopes;
    if (slopes) {
        return (double)state->tangent_count * cblas_ddot(each, slopes + first, 1, values, 1);
    }
    double sum = 0;
    for (size_t i = 0; i < each; i++) {
        sum += values[i] - values[0];
    }
    return values[0] + sum / (double)each;
}

static void group_gradient(const descent_state *state, const term_model *objective, size_t group,
                           double *gradient)
{
    const size_t n = state->n, each = objective->losses.count / state->tangent_count;
    const double groups = (double)state->tangent_count, *slopes = state->terms[0].slopes;
    if (slopes) {
        cblas_dgemv(CblasRowMajor, CblasTrans, each, n, groups, objective->rows + group * each * n,
                    n, slopes + group * each, 1, 0, gradient, 1);
        return;
    }
    const double *mean = objective->gradients, *variant = mean + (1 + group) * n;
    for (size_t j = 0; j < n; j++) {
        gradient[j] = mean[j] + sqrt(groups - 1) * (variant[j] - mean[j]);
    }
}

void grain_prepare(descent_state *state, const term_model *objective)
{
    const bool listed =
        objective->row_count == objective->losses.count && objective->tail_count >= LEAST_TAIL;
    const bool plain = risk_is_neutral(&objective->term->risk) && !objective->losses.weights;
    const bool own = risk_is_convex(&objective->term->risk) && !objective->term->hosts;
    state->tangent_count = own && (plain || listed) ? objective->group_count : 0;
    for (size_t k = 0; k < state->tangent_count; k++) {
        state->tangent_values[k] = group_mean(state, &objective->losses, k);
        group_gradient(state, objective, k, state->tangents + k * state->n);
    }
}

static double tangent_rise(const descent_state *state, size_t group, const double *x)
{
    double rise = 0;
    for (size_t j = 0; j < state->n; j++) {
        rise += state->tangents[group * state->n + j] * (x[j] - state->base[j]);
    }
    return rise;
}

void grain_measure(descent_state *state, const double *x, const loss_sample *losses)
{
    if (state->tangent_count == 0) {
        return;
    }
    const double groups = (double)state->tangent_count;
    double departures[GROUPS], departure = 0, rise = 0, squares = 0, size = 0;
    for (size_t k = 0; k < state->tangent_count; k++) {
        const double own = tangent_rise(state, k, x), mean = group_mean(state, losses, k);
        departures[k] = mean - state->tangent_values[k] - own;
        departure += departures[k] / groups;
        rise += own / groups;
        size = fmax(size, fabs(mean) + fabs(losses->values[0]) + fabs(own));
    }
    for (size_t k = 0; k < state->tangent_count; k++) {
        squares += pow(departures[k] - departure, 2);
    }
    const double error = sqrt(squares / (groups * (groups - 1)));
    if (fmax(error, fabs(departure)) > 1024 * DBL_EPSILON * size) {
        /* A wild trial says nothing of falls larger than the one it hoped for. */
        const double seen = fmin(error, fabs(rise));
        state->grain = error > GRAINY * fabs(departure) ? fmax(state->grain, seen) : 0;
        state->grain_is_fresh = true;
    }
}
