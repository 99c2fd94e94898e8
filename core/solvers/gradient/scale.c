/*
 * A variable's size is told by its constraints or its start, if it has them. Otherwise it is the
 * change that moves the losses as much as the other variables' sizes do, or as chance does.
 */
#include "core/solvers/gradient/scale.h"

#include <math.h>

#include "core/base/error.h"
#include "core/base/sorting.h"

enum {
    SAMPLED_GRADIENTS = 16,
    /* More variables than this are taken for a field in one unit, such as a mesh's nodes, whose
     * differing sensitivities are information and must not be levelled. */
    FIELD_SIZE = 100
};

/* Within this factor of the typical effect, a stated size or a field's common one is believed. */
static const double EFFECT_RANGE = 100;
/* A bound at which the objective would have changed by this many times its size tells nothing. */
static const double FAR_BOUND = 1e4;
/* The first step moves no variable by more than this share of its size. */
static const double FIRST_STEP = 0.5;

/* The median of the positive values[i] * factors[i], or 0. work[n] is overwritten. */
static double positive_median(size_t n, const double *values, const double *factors, double *work)
{
    size_t count = 0;
    for (size_t j = 0; j < n; j++) {
        const double product = values[j] * (factors ? factors[j] : 1);
        if (product > 0) {
            work[count++] = product;
        }
    }
    return count > 0 ? sorted_median(work, count) : 0;
}

/* sizes[n]: the root mean square of each entry over a few of the known gradients. */
static tailopt_status gradient_sizes(const term_model *model, evaluation *sample, double *rows,
                                     double *sizes)
{
    size_t indices[SAMPLED_GRADIENTS], count = 0;
    for (size_t i = 0; i < model->losses.count && count < SAMPLED_GRADIENTS; i++) {
        if (model->known[i]) {
            indices[count++] = i;
        }
    }
    TRY(evaluation_rows(sample, count, indices, rows));
    for (size_t j = 0; j < model->n; j++) {
        sizes[j] = 0;
        for (size_t i = 0; i < count; i++) {
            sizes[j] = hypot(sizes[j], rows[i * model->n + j] / sqrt((double)count));
        }
        sizes[j] += model->is_all_kinks ? kinks_steepness(model->kinks, j) : 0;
    }
    return TAILOPT_OK;
}

/* The size of the term's value, without what may be a steep penalty. */
static double size_of(const term_model *model)
{
    return fabs(model->is_all_kinks ? model->value : model->value - model->kinked);
}

/* A change in the term that counts as large; 0 if nothing tells. */
static double unit_of(const term_model *model, double stated_effect)
{
    const double choices[] = {fmax(stated_effect, model->spread),
                              range_violation(model->range, model->value), size_of(model)};
    for (size_t i = 0; i < sizeof choices / sizeof *choices; i++) {
        if (choices[i] > 0) {
            return choices[i];
        }
    }
    return 0;
}

/* The least change of the variable that alone would fill a row or a ball; infinite if none. */
static double room_in_set(const convex_set *set, size_t j)
{
    double room = set->upper[j] - set->lower[j];
    for (size_t k = 0; k < set->row_count; k++) {
        const linear_row *row = &set->rows[k];
        const double side = fabs(isfinite(row->max) ? row->max : row->min);
        if (side > 0 && row->coefficients[j] != 0) {
            room = fmin(room, side / fabs(row->coefficients[j]));
        }
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        room = fmin(room, set->balls[k].radius);
    }
    return room;
}

/* From the start as it was given, since its projection depends on the units. 0 if unknown. */
static double stated_size(const tailopt_problem *problem, size_t j)
{
    const double room = room_in_set(&problem->set, j), start = fabs(problem->start[j]);
    if (isfinite(room)) {
        return start > 0 ? fmin(room, 10 * start) : room;
    }
    return start;
}

/* effects[n]: each variable's greatest sensitivity, in units of the term that it moves. */
static void choose_scale(const convex_set *set, const double *stated, const double *effects,
                         double *scale, double *work)
{
    const size_t n = set->n;
    const double typical_effect = positive_median(n, effects, NULL, work);
    const double common = typical_effect > 0 ? 1 / typical_effect : 1;
    for (size_t j = 0; j < n; j++) {
        const double levelled = effects[j] > 0 ? 1 / effects[j] : 0;
        if (stated[j] > 0) {
            scale[j] = fmax(stated[j], levelled / EFFECT_RANGE);
        } else if (levelled > 0 && n > FIELD_SIZE) {
            scale[j] = fmin(common, levelled * EFFECT_RANGE);
        } else {
            scale[j] = levelled > 0 ? levelled : common;
        }
        const double range = set->upper[j] - set->lower[j];
        scale[j] = fmin(fmax(range > 0 ? fmin(scale[j], range) : scale[j], 1e-100), 1e100);
    }
}

double scale_of_term(const term_model *model, const double *scale)
{
    double change = model->spread;
    for (size_t j = 0; j < model->n; j++) {
        change = fmax(change, term_model_steepness(model, j) * scale[j]);
    }
    return change;
}

/* Without stated sizes, the first step aims to lower the objective by one of its units. */
static double first_level(const term_model *objective, const double *scale, double unit,
                          bool stated)
{
    double steepest = 0, squares = 0;
    for (size_t j = 0; j < objective->n; j++) {
        const double slope = term_model_steepness(objective, j) * scale[j];
        steepest = fmax(steepest, slope);
        squares += slope * (slope / unit);
    }
    const double level = fmax(steepest / FIRST_STEP, stated ? 0 : squares);
    return level > 0 ? level : unit;
}

/* Bounds such as 1e20 stand for none. sizes[n] are those of the objective's gradients. */
static void discount_far_bounds(const tailopt_problem *problem, const term_model *objective,
                                const double *sizes, double *stated)
{
    const double large = fmax(objective->spread, size_of(objective));
    for (size_t j = 0; j < problem->n && large > 0; j++) {
        if (problem->start[j] == 0 && stated[j] * sizes[j] > FAR_BOUND * large) {
            stated[j] = 0;
        }
    }
}

tailopt_status scale_guess(const solver_run *run, descent_state *state, const site *place,
                           const term_model *models, arena *memory)
{
    const size_t n = state->n;
    double *rows = arena_doubles(memory, SAMPLED_GRADIENTS * n), *sizes = arena_doubles(memory, n);
    double *stated = arena_doubles(memory, n), *effects = arena_doubles(memory, n);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t j = 0; j < n; j++) {
        stated[j] = stated_size(run->problem, j);
    }
    TRY(gradient_sizes(&models[0], place->samples[0], rows, sizes));
    discount_far_bounds(run->problem, &models[0], sizes, stated);
    double unit = 1, stated_effect = 0;
    for (size_t t = state->term_count; t-- > 0;) {
        TRY(gradient_sizes(&models[t], place->samples[t], rows, sizes));
        stated_effect = positive_median(n, sizes, stated, rows);
        unit = unit_of(&models[t], stated_effect);
        for (size_t j = 0; j < n; j++) {
            effects[j] = unit > 0         ? fmax(effects[j], sizes[j] / unit)
                         : effects[j] > 0 ? effects[j]
                                          : sizes[j];
        }
    }
    curvature *model = &state->curvature;
    choose_scale(&run->problem->set, stated, effects, model->scale, rows);
    unit = unit > 0 ? unit : fmax(scale_of_term(&models[0], model->scale), 1);
    model->level = first_level(&models[0], model->scale, unit, stated_effect > 0);
    state->first_value = state->record.hearings > 0 ? state->first_value : models[0].value;
    state->first_unit = fmax(unit, scale_of_term(&models[0], model->scale));
    state->scaled = true;
    return TAILOPT_OK;
}
