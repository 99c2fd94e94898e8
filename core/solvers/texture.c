#include "core/solvers/texture.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/solvers/readings.h"

#define STREAM_TEXTURE (STREAM_VALIDATION / 256)

enum { OUTCOMES = 6, PLACES = 6, SEED_OUTCOMES = 4, FUNDS_SHARE = 8 };
/* Along the line, in sixteenths: four places for the noise and the first slope, and two for the
 * last. */
static const double SIXTEENTHS[PLACES] = {0, 1, 2, 3, 15, 16};
static const double LENGTH = 0.25; /* of the line, in each variable's scale */
/* Shares of the change along the line: the noise that differences cannot bear, and a jump. */
static const double MOST_NOISE = 2e-3, LEAST_JUMP = 0.1;
static const double LEAST_STEP = 1e-4, MOST_STEP = 0.02;
/* A seed's input moves by this share of its range, and a loss by this share of their spread. A
 * spread below the last share of the value may be a solver's noise. */
static const double SEED_NUDGE = 1e-4, SEED_EFFECT = 0.2, LEAST_SPREAD = 2e-3;

/* Each variable goes its own way, into the side that has room. */
static void place_line(const solver_run *run, double *xs)
{
    const tailopt_problem *problem = run->problem;
    for (size_t j = 0; j < problem->n; j++) {
        const double x = run->x[j], turn = fmod(0.618034 * (double)(j + 1), 1);
        const double length = LENGTH * (0.5 + turn / 2) * difference_scale(problem, run->x, j);
        const double above = problem->set.upper[j] - x, below = 0.5 * (x - problem->set.lower[j]);
        const bool up =
            j % 3 == 2 ? below < length && above > below : above >= length || above > below;
        for (size_t k = 0; k < PLACES; k++) {
            xs[k * problem->n + j] =
                x + SIXTEENTHS[k] / 16 * (up ? fmin(length, above) : -fmin(length, below));
        }
    }
}

static int compare_doubles(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

/* A kink or a jump spoils one outcome's third difference, and noise those of all. A function that
 * is smooth or convex has its secant between the slopes at the two ends. */
static texture judge_term(const reading *line, size_t t, size_t count, double *step)
{
    double thirds[OUTCOMES], change = 0, bend = 0, stray = 0;
    for (size_t i = 0; i < count; i++) {
        double f[PLACES];
        for (size_t k = 0; k < PLACES; k++) {
            f[k] = line[k].losses[t * count + i];
        }
        const double whole = f[5] - f[0], first = 16 * (f[1] - f[0]), last = 16 * (f[5] - f[4]);
        thirds[i] = fabs(f[3] - 3 * f[2] + 3 * f[1] - f[0]);
        change = hypot(change, (fabs(whole) + fabs(f[3] - f[0])) / sqrt((double)count));
        bend = hypot(bend, (last - first) / sqrt((double)count));
        stray = fmax(stray, fmax(whole - fmax(first, last), fmin(first, last) - whole));
    }
    qsort(thirds, count, sizeof *thirds, compare_doubles);
    const double noise = thirds[count / 2] / sqrt(20), size = fmax(change, bend / 2);
    /* A smooth function has third differences too. */
    const double own = noise > bend * 0x1p-12 / sqrt(20) ? noise : 0;
    const double wanted = own > 0 ? 2 * LENGTH * sqrt(own / fmax(bend, size / 10)) : 0;
    *step = wanted > LEAST_STEP ? fmax(*step, fmin(wanted, MOST_STEP)) : *step;
    return size == 0                                 ? TEXTURE_FLAT
           : noise > MOST_NOISE * size               ? TEXTURE_NOISY
           : stray > LEAST_JUMP * size + 100 * noise ? TEXTURE_JUMPS
                                                     : TEXTURE_SMOOTH;
}

/* One flat term beside others that move is a constant. */
static tailopt_status examine(common_sample *sample, texture *found, double *step)
{
    const tailopt_problem *problem = sample->run->problem;
    double *xs = arena_doubles(&sample->memory, PLACES * problem->n);
    reading *line = arena_alloc(&sample->memory, PLACES, sizeof *line);
    if (sample->memory.failed) {
        return TAILOPT_NO_MEMORY;
    }
    place_line(sample->run, xs);
    TRY(common_sample_order(sample, PLACES, xs));
    for (size_t k = 0; k < PLACES; k++) {
        TRY(common_sample_read(sample, xs + k * problem->n, &line[k]));
    }
    *found = TEXTURE_FLAT;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const bool counts = problem->terms[t].model->external;
        const texture own = counts ? judge_term(line, t, sample->count, step) : TEXTURE_FLAT;
        const bool is_stepwise = counts && own == TEXTURE_FLAT && line->binary[t];
        *found = is_stepwise ? TEXTURE_JUMPS
                 : *found == TEXTURE_FLAT || (*found == TEXTURE_SMOOTH && own != TEXTURE_FLAT)
                     ? own
                     : *found;
    }
    return TAILOPT_OK;
}

static tailopt_status excuse_failure(solver_run *run, tailopt_status status)
{
    const tailopt_evaluations *spent = &run->evaluator.spent;
    if (!point_is_at_fault(&run->evaluator, status) ||
        spent->failed >= spent->values + spent->reused) {
        return status;
    }
    evaluator_forget_error(&run->evaluator);
    return TAILOPT_OK;
}

tailopt_status texture_examine(solver_run *run, uint64_t turn, texture *found, double *step)
{
    *found = TEXTURE_SMOOTH;
    *step = 0;
    if (FUNDS_SHARE * readings_price(run, PLACES, OUTCOMES) >
        evaluator_remaining(&run->evaluator)) {
        return TAILOPT_OK;
    }
    common_sample sample = {0};
    tailopt_status status = common_sample_draw(run, STREAM_TEXTURE + turn, OUTCOMES, &sample);
    status = status == TAILOPT_OK ? examine(&sample, found, step) : status;
    arena_release(&sample.memory);
    return excuse_failure(run, status);
}

/* ---- Hidden seeds ---- */

static tailopt_status nudge_and_compare(common_sample *sample, bool *is_seed)
{
    const tailopt_problem *problem = sample->run->problem;
    const size_t d = inputs_size(problem->inputs), count = sample->count;
    reading before = {0}, after = {0};
    TRY(common_sample_read(sample, sample->run->x, &before));
    for (size_t i = 0; i < count; i++) {
        inputs_nudge_uniforms(problem->inputs, SEED_NUDGE, sample->xi + i * d);
    }
    TRY(common_sample_read(sample, sample->run->x, &after));
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const double spread = fmax(before.spreads[t], after.spreads[t]);
        const bool counts =
            problem->terms[t].model->external && spread > LEAST_SPREAD * fabs(before.values[t]);
        for (size_t i = t * count; counts && i < (t + 1) * count; i++) {
            *is_seed |= fabs(after.losses[i] - before.losses[i]) > SEED_EFFECT * spread;
        }
    }
    return TAILOPT_OK;
}

tailopt_status texture_find_seed(solver_run *run, bool *is_seed)
{
    *is_seed = false;
    if (inputs_nudge_uniforms(run->problem->inputs, 0, NULL) == 0 ||
        4 * FUNDS_SHARE * readings_price(run, 2, SEED_OUTCOMES) >
            evaluator_remaining(&run->evaluator)) {
        return TAILOPT_OK;
    }
    common_sample sample = {0};
    tailopt_status status = common_sample_draw(run, STREAM_TEXTURE, SEED_OUTCOMES, &sample);
    status = status == TAILOPT_OK ? nudge_and_compare(&sample, is_seed) : status;
    arena_release(&sample.memory);
    return excuse_failure(run, status);
}
