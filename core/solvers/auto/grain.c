#include "core/solvers/auto/grain.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* A departure whose relative error is above this is owed to about four points or fewer. */
static const double GRAINY = 0.4;

void grain_prepare(auto_state *state, const term_model *objective)
{
    const bool plain = risk_is_neutral(&objective->term->risk) && !objective->losses.weights;
    const size_t count = plain && objective->group_count > 0 ? 1 + objective->group_count : 0;
    state->tangent_count = count;
    memcpy(state->tangent_values, objective->values, count * sizeof *objective->values);
    memcpy(state->tangents, objective->gradients, count * state->n * sizeof *state->tangents);
}

static double mean_of(const double *values, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++) {
        sum += values[i] - values[0];
    }
    return values[0] + sum / (double)count;
}

static double tangent_at(const auto_state *state, size_t variant, const double *x)
{
    double rise = 0;
    for (size_t j = 0; j < state->n; j++) {
        rise += state->tangents[variant * state->n + j] * (x[j] - state->base[j]);
    }
    return state->tangent_values[variant] + rise;
}

void grain_measure(auto_state *state, const double *x, const loss_sample *losses)
{
    if (state->tangent_count == 0) {
        return;
    }
    const size_t groups = state->tangent_count - 1, each = losses->count / groups;
    const double mean = mean_of(losses->values, losses->count);
    const double tangent = tangent_at(state, 0, x), departure = mean - tangent;
    double squares = 0, size = fabs(state->tangent_values[0]);
    for (size_t k = 1; k <= groups; k++) {
        const double *group = losses->values + (k - 1) * each;
        const double variant = mean + (mean_of(group, each) - mean) / sqrt((double)groups - 1);
        squares += pow(variant - tangent_at(state, k, x) - departure, 2);
        size = fmax(size, fabs(group[0]));
    }
    const double error = sqrt(squares / (double)groups);
    if (fmax(error, fabs(departure)) > 1024 * DBL_EPSILON * size) {
        /* A wild trial says nothing of falls larger than the one it hoped for. */
        const double seen = fmin(error, fabs(state->tangent_values[0] - tangent));
        state->grain = error > GRAINY * fabs(departure) ? fmax(state->grain, seen) : 0;
        state->grain_is_fresh = true;
    }
}
