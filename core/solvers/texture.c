#include "core/solvers/texture.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/sorting.h"
#include "core/solvers/readings.h"

#define STREAM_TEXTURE (STREAM_VALIDATION / 256)

enum { OUTCOMES = 6, PLACES = 6, SEED_OUTCOMES = 4, FUNDS_SHARE = 8 };
/* Shares of a line. The first has four places for the noise and the first slope, and two for the
 * last. The second is so short that only noise bends it, and ends where it began, but for a trace.
 */
static const double LONG_LINE[PLACES] = {0, 1 / 16.0, 2 / 16.0, 3 / 16.0, 15 / 16.0, 1};
static const double SHORT_LINE[PLACES] = {0, 1 / 256.0, 2 / 256.0, 3 / 256.0, 4 / 256.0, 1e-9};
static const double LENGTH = 0.25; /* of the line, in each variable's scale */
/* Shares of the change along the line: the noise that differences cannot bear, and a jump. */
static const double MOST_NOISE = 2e-3, LEAST_JUMP = 0.1;
static const double LEAST_STEP = 1e-4, MOST_STEP = 0.02;
/* A seed's input moves by this share of its range, and a loss by this share of their spread. A
 * spread below the last share of the value may be a solver's noise. */
static const double SEED_NUDGE = 1e-4, SEED_EFFECT = 0.2, LEAST_SPREAD = 2e-3;

/* Each variable goes its own way, into the side that has room. */
static void place_line(const solver_run *run, const double *shares, double *xs)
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
                x + shares[k] * (up ? fmin(length, above) : -fmin(length, below));
        }
    }
}

static double third_difference(const double *f)
{
    return fabs(f[3] - 3 * f[2] + 3 * f[1] - f[0]) / sqrt(20); /* the deviation of such noise */
}

/* What a term's losses do along the long line. */
typedef struct {
    double size, bend, noise;
    double stray; /* by which a secant lies outside the slopes at the two ends */
} profile;

/* A kink or a jump spoils one outcome's third difference, and noise those of all. */
static profile profile_of(const reading *line, size_t t, size_t count)
{
    double thirds[OUTCOMES];
    profile seen = {0};
    for (size_t i = 0; i < count; i++) {
        double f[PLACES];
        for (size_t k = 0; k < PLACES; k++) {
            f[k] = line[k].losses[t * count + i];
        }
        const double whole = f[5] - f[0], first = 16 * (f[1] - f[0]), last = 16 * (f[5] - f[4]);
        thirds[i] = third_difference(f);
        seen.size = hypot(seen.size, (fabs(whole) + fabs(f[3] - f[0])) / sqrt((double)count));
        seen.bend = hypot(seen.bend, (last - first) / sqrt((double)count));
        seen.stray = fmax(seen.stray, fmax(whole - fmax(first, last), fmin(first, last) - whole));
    }
    seen.noise = sorted_median(thirds, count);
    seen.size = fmax(seen.size, seen.bend / 2);
    return seen;
}

/* A function that is smooth or convex has its secant between the slopes at the ends. */
static texture judge_term(profile seen, bool is_binary)
{
    return seen.size == 0                        ? is_binary ? TEXTURE_JUMPS : TEXTURE_FLAT
           : seen.noise > MOST_NOISE * seen.size ? TEXTURE_NOISY
           : seen.stray > LEAST_JUMP * seen.size + 100 * seen.noise ? TEXTURE_JUMPS
                                                                    : TEXTURE_SMOOTH;
}

/* The line bends in all variables at once, and a difference in one. */
static double step_against(double noise, profile seen, size_t n)
{
    const double bend = fmax(seen.bend, seen.size / 10) / (double)n;
    const double wanted = bend > 0 ? 2 * LENGTH * sqrt(noise / bend) : 0;
    return wanted > LEAST_STEP ? fmin(wanted, MOST_STEP) : 0;
}

static tailopt_status read_line(common_sample *sample, const double *shares, reading *line)
{
    const size_t n = sample->run->problem->n;
    double *xs = arena_doubles(&sample->memory, PLACES * n);
    if (!xs) {
        return TAILOPT_NO_MEMORY;
    }
    place_line(sample->run, shares, xs);
    TRY(common_sample_order(sample, PLACES, xs));
    for (size_t k = 0; k < PLACES; k++) {
        TRY(common_sample_read(sample, xs + k * n, &line[k]));
    }
    return TAILOPT_OK;
}

typedef struct {
    common_sample many, one;
    reading long_line[PLACES], short_line[PLACES];
} probe;

static void judge_short_line(const probe *work, size_t t, texture *found, double *step)
{
    const profile seen = profile_of(work->long_line, t, work->many.count);
    double f[PLACES];
    for (size_t k = 0; k < PLACES; k++) {
        f[k] = work->short_line[k].losses[t];
    }
    /* A kink spoils one of the two, and rounding may spare both. */
    const double fine = fmin(third_difference(f), third_difference(f + 1));
    const bool is_level = f[0] == f[1] || f[1] == f[2];
    const double noise = is_level ? seen.noise : 2 * fine;
    *step = fmax(*step, step_against(noise, seen, work->one.run->problem->n));
    if (*found == TEXTURE_NOISY && work->many.exact && work->many.count == 1 &&
        fabs(f[5] - f[0]) > MOST_NOISE * seen.size) {
        *found = TEXTURE_ERRATIC;
    }
}

/* One flat term beside others that move is a constant. */
static tailopt_status examine(probe *work, texture *found, double *step)
{
    const tailopt_problem *problem = work->many.run->problem;
    TRY(read_line(&work->many, LONG_LINE, work->long_line));
    TRY(read_line(&work->one, SHORT_LINE, work->short_line));
    *found = TEXTURE_FLAT;
    for (size_t t = 0; t <= problem->limit_count; t++) {
        const texture own = problem->terms[t].model->external
                                ? judge_term(profile_of(work->long_line, t, work->many.count),
                                             work->long_line->binary[t])
                                : TEXTURE_FLAT;
        const bool yields = *found == TEXTURE_FLAT || *found == TEXTURE_SMOOTH;
        *found = yields && own != TEXTURE_FLAT ? own : *found;
    }
    for (size_t t = 0; t <= problem->limit_count; t++) {
        if (problem->terms[t].model->external) {
            judge_short_line(work, t, found, step);
        }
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
    *found = TEXTURE_UNKNOWN;
    *step = 0;
    size_t count = OUTCOMES;
    while (count > 0 && FUNDS_SHARE * readings_price(run, PLACES, count) >
                            evaluator_remaining(&run->evaluator)) {
        count--;
    }
    probe *work = count > 0 ? calloc(1, sizeof *work) : NULL;
    if (!work) {
        return count > 0 ? TAILOPT_NO_MEMORY : TAILOPT_OK;
    }
    tailopt_status status = common_sample_draw(run, STREAM_TEXTURE + turn, count, &work->many);
    if (status == TAILOPT_OK) {
        status = common_sample_draw(run, STREAM_TEXTURE + turn, 1, &work->one);
    }
    status = status == TAILOPT_OK ? examine(work, found, step) : status;
    arena_release(&work->many.memory);
    arena_release(&work->one.memory);
    free(work);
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
