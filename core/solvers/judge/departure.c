#include "core/solvers/judge/departure.h"

#include <cblas.h>
#include <float.h>
#include <math.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/judge/jumps.h"

/* A difference between two values that agree but for their last bits is no slope. */
static void clear_rounding(const panel *jury, size_t t, size_t point, double *row)
{
    static const double FINEST_DIFFERENCE = 1e-10; /* of the loss, over a variable's size */
    const hearing *court = jury->court;
    if (court->run->problem->terms[t].model->traits.has_gradients) {
        return;
    }
    const double loss = evaluation_losses(jury->home.samples[t]).values[point];
    for (size_t j = 0; j < court->n; j++) {
        row[j] = fabs(row[j]) * court->scale[j] < FINEST_DIFFERENCE * fabs(loss) ? 0 : row[j];
    }
}

static tailopt_status take_rows(const panel *jury, size_t t, arena *memory, tangents *made)
{
    const size_t n = jury->court->n, count = evaluation_losses(jury->home.samples[t]).count;
    const claimed_term *term = &jury->court->made->terms[t];
    const problem_term *stated = &jury->court->run->problem->terms[t];
    made->rows[t] = arena_doubles(memory, count * n);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        if (jury->slopes[t][i] != 0) {
            TRY(evaluation_rows(jury->home.samples[t], 1, &i, made->rows[t] + i * n));
            clear_rounding(jury, t, i, made->rows[t] + i * n);
        }
    }
    made->level[t] = (t == 0 || range_violation(term->range, term->value) > 0) &&
                     !term_sampled_model(stated)->affine &&
                     sum_of_sizes(count * n, made->rows[t], 1) == 0;
    return TAILOPT_OK;
}

tailopt_status tangents_take(const panel *jury, arena *memory, tangents *made)
{
    *made = (tangents){.jury = jury, .step = arena_doubles(memory, jury->court->n)};
    for (size_t t = 0; t < jury->court->term_count; t++) {
        TRY(take_rows(jury, t, memory, made));
        made->any_level |= made->level[t];
    }
    /* Slopes that have led here may well end at 0, but differences are 0 on any step. */
    const bool trusted =
        jury->court->made->has_moved && !problem_differenced_term(jury->court->run->problem);
    made->blind = (made->any_level && !trusted) || jury->court->made->infeasible;
    return TAILOPT_OK;
}

static void set_step(const tangents *lines, const double *x)
{
    const hearing *court = lines->jury->court;
    for (size_t j = 0; j < court->n; j++) {
        lines->step[j] = x[j] - court->made->x[j];
    }
}

static double loss_of(const visit *seen, size_t t, size_t i)
{
    return evaluation_losses(seen->samples[t]).values[i];
}

/* Over lines->step; 0 if rounding explains it. */
static double departure_of(const tangents *lines, const visit *seen, size_t t, size_t i)
{
    const size_t n = lines->jury->court->n;
    const double before = loss_of(&lines->jury->home, t, i), after = loss_of(seen, t, i);
    const double along = cblas_ddot(n, lines->rows[t] + i * n, 1, lines->step, 1);
    const double departure = after - before - along;
    return fabs(departure) > 64 * DBL_EPSILON * (fabs(before) + fabs(after)) ? departure : 0;
}

static void prefer(witness *best, witness other)
{
    if (other.size > best->size) {
        *best = other;
    }
}

/* A limit without a multiplier counts where the step breaks it. */
static double weight_of(const claimed_term *term, double value)
{
    const bool priced = term->multiplier == 0 && range_violation(term->range, value) > 0;
    return !priced ? term->multiplier : value > term->range.max ? term->price : -term->price;
}

static void add_term(const tangents *lines, const visit *seen, size_t t, departures *sums)
{
    const claimed_term *term = &lines->jury->court->made->terms[t];
    const loss_sample losses = evaluation_losses(seen->samples[t]);
    const double weight = weight_of(term, seen->values[t]), *slopes = lines->jury->slopes[t];
    double least = INFINITY, mean = 0;
    for (size_t i = 0; i < losses.count; i++) {
        if (slopes[i] == 0 || loss_weight(&losses, i) == 0) {
            continue;
        }
        const double departure = weight * departure_of(lines, seen, t, i);
        const double share = fabs(slopes[i]) * departure;
        sums->total += fabs(share);
        sums->undercut += fmax(-share, 0);
        least = fmin(least, departure);
        mean += share;
        const witness point = {t, i, losses.values[i], fabs(share), share < 0};
        prefer(&sums->lowest, point.falls ? point : (witness){0});
        prefer(&sums->moved, lines->level[t] ? point : (witness){0});
    }
    /* On the whole law, a single outcome's kink is the objective's. */
    sums->shared += fmax(lines->jury->court->made->whole ? mean : fmin(least, mean), 0);
    const bool hidden = lines->jury->court->run->problem->terms[t].is_hidden;
    sums->rise += hidden ? 0 : term->multiplier * (seen->values[t] - term->value);
}

departures departures_at(const tangents *lines, const double *x, const visit *seen)
{
    departures sums = {0};
    set_step(lines, x);
    for (size_t t = 0; t < lines->jury->court->term_count; t++) {
        add_term(lines, seen, t, &sums);
    }
    return sums;
}

tailopt_status departure_explain(const tangents *lines, const double *x, witness seen,
                                 finding *found)
{
    const panel *jury = lines->jury;
    const double *row = lines->rows[seen.term] + seen.point * jury->court->n;
    set_step(lines, x);
    const suspect path = {.sample = jury->home.samples[seen.term],
                          .point = seen.point,
                          .peer = seen.point,
                          .step = lines->step,
                          .rise = seen.loss - loss_of(&jury->home, seen.term, seen.point),
                          .slope = cblas_ddot(jury->court->n, row, 1, lines->step, 1),
                          .falls = seen.falls};
    *found = FINDING_UPHELD;
    const bool known = jury->court->run->problem->terms[seen.term].model->jumps == JUMPS_NONE;
    return known ? TAILOPT_OK : jumps_trace(jury->court, &path, found);
}
