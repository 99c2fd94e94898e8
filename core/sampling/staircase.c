#include "core/sampling/staircase.h"

#include <math.h>

/* The share of the variance that may lie beyond the reach. */
static const double MOST_LEFT_OUT = 1e-5;

static stair stair_at(double z, double rise)
{
    return (stair){z, rise, normal_cdf(z), normal_cdf(-z)};
}

/* Values are halved here and in tables, so that no difference overflows. */
static double half_value(const marginal *coordinate, double z)
{
    return marginal_quantile(coordinate, normal_cdf(-fabs(z)), z > 0) / 2;
}

static void climb_marginal(staircase *stairs, const marginal *coordinate)
{
    const double width = 1.0 / STAIRCASE_DENSITY;
    double last = half_value(coordinate, -STAIRCASE_REACH);
    for (size_t i = 1; i <= MAX_STEPS; i++) {
        const double z = (double)i * width - STAIRCASE_REACH, value = half_value(coordinate, z);
        if (value != last) {
            stairs->steps[stairs->count++] = stair_at(z - width / 2, value - last);
        }
        last = value;
    }
}

static double rise_after(const scenario_table *table, size_t place)
{
    return table->values[table->order[place + 1]] / 2 - table->values[table->order[place]] / 2;
}

static bool has_many_values(const scenario_table *table)
{
    size_t rises = 0;
    for (size_t i = 0; i + 1 < table->rows && rises <= MAX_STEPS; i++) {
        rises += rise_after(table, i) > 0;
    }
    return rises > MAX_STEPS;
}

/* With many values, the steps within each cell of z become one, at their centre of gravity. */
static void climb_table(staircase *stairs, const scenario_table *table)
{
    const bool merges = has_many_values(table);
    double last_cell = -INFINITY;
    for (size_t i = 0; i + 1 < table->rows; i++) {
        const double rise = rise_after(table, i);
        const double z = normal_quantile(table->cumulative ? table->cumulative[i]
                                                           : (double)(i + 1) / (double)table->rows);
        if (rise == 0 || !(fabs(z) < STAIRCASE_REACH)) {
            continue;
        }
        const double cell = floor(z * STAIRCASE_DENSITY);
        if (merges && cell <= last_cell) {
            stair *last = &stairs->steps[stairs->count - 1];
            const double total = last->rise + rise;
            *last = stair_at(last->z + (z - last->z) * (rise / total), total);
        } else {
            stairs->steps[stairs->count++] = stair_at(z, rise);
            last_cell = cell;
        }
    }
}

static void divide_rises(staircase *stairs, double divisor)
{
    for (size_t i = 0; i < stairs->count; i++) {
        stairs->steps[i].rise /= divisor;
    }
}

bool staircase_init(staircase *stairs, const input_block *block)
{
    stairs->count = 0;
    if (block->kind == INPUT_MARGINAL) {
        climb_marginal(stairs, &block->marginal);
    } else {
        climb_table(stairs, &block->table);
    }
    double height = 0;
    for (size_t i = 0; i < stairs->count; i++) {
        height += stairs->steps[i].rise;
    }
    if (height == 0) {
        stairs->count = 0;
        return true;
    }
    divide_rises(stairs, height);
    const double variance = staircase_extreme_correlation(stairs, stairs, false);
    divide_rises(stairs, sqrt(variance));
    return block->kind != INPUT_MARGINAL || normal_cdf(-STAIRCASE_REACH) < MOST_LEFT_OUT * variance;
}

static stair step_of(const staircase *stairs, size_t i, bool mirrored)
{
    if (!mirrored) {
        return stairs->steps[i];
    }
    const stair *step = &stairs->steps[stairs->count - 1 - i];
    return (stair){-step->z, step->rise, step->above, step->below};
}

/* Two unit steps have the covariance `below` of the first times `above` of the second, so one pass
 * through both lists in order sums all pairs. */
double staircase_extreme_correlation(const staircase *a, const staircase *b, bool opposed)
{
    double sum = 0, passed_a = 0, passed_b = 0;
    for (size_t i = 0, j = 0; i < a->count || j < b->count;) {
        if (j == b->count || (i < a->count && a->steps[i].z <= step_of(b, j, opposed).z)) {
            const stair step = a->steps[i++];
            sum += step.rise * step.above * passed_b;
            passed_a += step.rise * step.below;
        } else {
            const stair step = step_of(b, j++, opposed);
            sum += step.rise * step.above * passed_a;
            passed_b += step.rise * step.below;
        }
    }
    return sum;
}

/* By parts, a unit step at z has E[step He_k] = density(z) He_(k-1)(z). */
void staircase_expand(const staircase *stairs, size_t count, double *terms)
{
    double current[MAX_STEPS], previous[MAX_STEPS] = {0};
    for (size_t i = 0; i < stairs->count; i++) {
        const stair *step = &stairs->steps[i];
        current[i] = step->rise * exp(-step->z * step->z / 2) / sqrt(2 * M_PI);
    }
    for (size_t k = 1; k <= count; k++) {
        const double back = sqrt((double)(k - 1)), scale = 1 / sqrt((double)k);
        double sum = 0;
        for (size_t i = 0; i < stairs->count; i++) {
            const double next = (stairs->steps[i].z * current[i] - back * previous[i]) * scale;
            sum += current[i];
            previous[i] = current[i];
            current[i] = next;
        }
        terms[k - 1] = sum * scale;
    }
}
