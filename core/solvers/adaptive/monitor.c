/*
 * A small reduced gradient on one sample may be luck, so neither test trusts one.
 *
 * Fading gains: a step expects to gain |x - x+|^2 / step. Its mean over an epoch of independent
 * samples holds the true reduced gradient and the noise that passes the projection alike. If that
 * mean has fallen steadily, a geometric series bounds what is left to gain.
 *
 * A vertex: x has not moved, and would not if g were wrong by three standard errors in every entry.
 */
#include "core/solvers/adaptive/monitor.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"

enum {
    SHORTEST_EPOCH = 5,
    EPOCHS_IN_RUN = 8,   /* an epoch is this part of the run so far */
    PROBE_PAIRS = 8,     /* two given entries are pushed apart by all but 2^-8 of such sets */
    TRUSTED_POINTS = 100 /* fewer say too little about a variance */
};

#define SLOWEST_FADING 0.75   /* from epoch to epoch; anything slower may be a plateau */
#define NEEDED_FADING 1e-2    /* since the highest epoch */
#define ROUNDING_FADING 1e-22 /* the reduced gradient has lost eleven digits */
#define SAFETY 2
#define PROBE_ERRORS 3
#define STILL_SHARE 1e-12  /* a move below this share of the numbers involved is rounding */
#define VISIBLE_SHARE 1e-9 /* a step below this share of x proves nothing by not moving it */
#define SPREAD_SHARE 1e-5  /* the default tolerance */
#define GAIN_SHARE 1e-10   /* the same where the losses have no spread */
#define RUNAWAY_GROWTH 1e12
#define RUNAWAY_X 1e60

void monitor_allocate(step_monitor *monitor, size_t n, arena *memory)
{
    *monitor = (step_monitor){.n = n,
                              .still_gradient = arena_doubles(memory, n),
                              .still_variance = arena_doubles(memory, n),
                              .probe = arena_doubles(memory, n)};
}

void monitor_transfer(step_monitor *monitor, archive *store)
{
    archive_double(store, &monitor->first_size);
    archive_double(store, &monitor->first_height);
    archive_integer(store, &monitor->steps);
    archive_integer(store, &monitor->epoch_steps);
    archive_double(store, &monitor->epoch_gain);
    archive_double(store, &monitor->total_gain);
    archive_doubles(store, monitor->former_rates, 2);
    archive_double(store, &monitor->highest_rate);
    archive_double(store, &monitor->still_points);
    if (monitor->still_points > 0) {
        archive_doubles(store, monitor->still_gradient, monitor->n);
        archive_doubles(store, monitor->still_variance, monitor->n);
    }
}

tailopt_status monitor_diverged(const solver_run *run)
{
    return FAIL(run->evaluator.error, TAILOPT_DIVERGED, "step",
                "the iterates diverged at iteration %llu, where x has an entry of size %.3g; try a "
                "step below %g, bounds on the variables, or the method auto",
                (unsigned long long)run->evaluator.iteration,
                largest_entry(run->x, run->problem->n), run->options.step);
}

tailopt_status monitor_gradient(step_monitor *monitor, const sampled_gradient *gradient)
{
    const gradient_moments *moments = &gradient->moments;
    const double size = largest_entry(moments->mean, monitor->n) +
                        sqrt(largest_entry(moments->scatter, monitor->n) / moments->weight);
    if (monitor->first_size == 0) {
        monitor->first_size = size;
        monitor->first_height = fabs(gradient->objective) + gradient->spread;
    }
    /* Either alone may grow in a sound run, as when it starts on a plateau or at a loss of 0. */
    const bool climbing = size > RUNAWAY_GROWTH * monitor->first_size &&
                          gradient->objective > RUNAWAY_GROWTH * monitor->first_height;
    const bool stable =
        isfinite(size) && !climbing && largest_entry(gradient->run->x, monitor->n) < RUNAWAY_X;
    return stable ? TAILOPT_OK : monitor_diverged(gradient->run);
}

static bool is_still(const observed_step *step, const double *next)
{
    const solver_run *run = step->gradient->run;
    const size_t n = run->problem->n;
    const double reach = step->length * largest_entry(step->gradient->moments.mean, n);
    for (size_t j = 0; j < n; j++) {
        if (fabs(next[j] - run->x[j]) > STILL_SHARE * (fabs(run->x[j]) + reach)) {
            return false;
        }
    }
    return reach == 0 || reach >= VISIBLE_SHARE * largest_entry(run->x, n);
}

/* Signs that look independent across entries and pairs, by a multiplicative hash. */
static double probe_sign(size_t probe, size_t entry)
{
    uint64_t bits = (entry + 1) * UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
    return ((bits >> (32 + probe / 2)) ^ probe) & 1 ? 1 : -1;
}

/* On the step's sample, pooled with those of `earlier` points at the same x. */
static tailopt_status probe_vertex(step_monitor *monitor, const observed_step *step, double earlier,
                                   bool *pinned)
{
    const sampled_gradient *gradient = step->gradient;
    const solver_run *run = gradient->run;
    const double count = gradient->moments.weight, total = count + earlier;
    *pinned = gradient->exact || (total >= TRUSTED_POINTS && count > 1);
    for (size_t probe = 0; *pinned && !gradient->exact && probe < 2 * (size_t)PROBE_PAIRS;
         probe++) {
        for (size_t j = 0; j < monitor->n; j++) {
            double sum = count * gradient->moments.mean[j];
            double variance =
                count * count * gradient_variance(gradient, gradient->moments.scatter[j]);
            if (earlier > 0) {
                sum += monitor->still_gradient[j];
                variance += monitor->still_variance[j];
            }
            const double pushed = sum + PROBE_ERRORS * probe_sign(probe, j) * sqrt(variance);
            monitor->probe[j] = run->x[j] - step->length * pushed / total;
        }
        TRY(convex_project(step->set, monitor->probe, monitor->probe, NULL, run->evaluator.error));
        *pinned = is_still(step, monitor->probe);
    }
    return TAILOPT_OK;
}

tailopt_status monitor_is_pinned(step_monitor *monitor, const observed_step *step, bool *pinned)
{
    *pinned = false;
    return is_still(step, step->next) ? probe_vertex(monitor, step, 0, pinned) : TAILOPT_OK;
}

static tailopt_status test_vertex(step_monitor *monitor, const observed_step *step, bool *pinned)
{
    const sampled_gradient *gradient = step->gradient;
    const double count = gradient->moments.weight;
    *pinned = false;
    if (!isfinite(step->other) || !is_still(step, step->next) || (count <= 1 && !gradient->exact)) {
        monitor->still_points = 0;
        return TAILOPT_OK;
    }
    TRY(probe_vertex(monitor, step, monitor->still_points, pinned));
    if (monitor->still_points == 0) {
        memset(monitor->still_gradient, 0, monitor->n * sizeof(double));
        memset(monitor->still_variance, 0, monitor->n * sizeof(double));
    }
    monitor->still_points += count;
    for (size_t j = 0; j < monitor->n; j++) {
        monitor->still_gradient[j] += count * gradient->moments.mean[j];
        monitor->still_variance[j] +=
            count * count * gradient_variance(gradient, gradient->moments.scatter[j]);
    }
    return TAILOPT_OK;
}

/* What is left to gain; infinite within an epoch, and when the gains do not fade. */
static double gain_left(step_monitor *monitor, const observed_step *step)
{
    monitor->steps++;
    monitor->epoch_steps++;
    monitor->epoch_gain += step->gain;
    monitor->total_gain += step->gain;
    if (monitor->epoch_steps < SHORTEST_EPOCH ||
        monitor->epoch_steps < monitor->steps / EPOCHS_IN_RUN) {
        return INFINITY;
    }
    const double gain = monitor->epoch_gain, rate = gain / (double)monitor->epoch_steps;
    const double before = monitor->former_rates[0], earlier = monitor->former_rates[1];
    monitor->former_rates[1] = before;
    monitor->former_rates[0] = rate;
    monitor->highest_rate = fmax(monitor->highest_rate, rate);
    monitor->epoch_steps = 0;
    monitor->epoch_gain = 0;
    if (rate < ROUNDING_FADING * monitor->highest_rate) {
        /* Among samples, steps that stop dead are for the test of a vertex to judge. */
        return step->gradient->exact ? 0 : INFINITY;
    }
    const bool fading = rate < NEEDED_FADING * monitor->highest_rate &&
                        rate < SLOWEST_FADING * before && before < SLOWEST_FADING * earlier;
    return fading ? SAFETY * gain / (1 - fmax(rate / before, before / earlier)) : INFINITY;
}

tailopt_status monitor_step(step_monitor *monitor, const observed_step *step)
{
    solver_run *run = step->gradient->run;
    bool pinned;
    TRY(test_vertex(monitor, step, &pinned));
    const double left = gain_left(monitor, step) + step->other;
    const double tolerance =
        run->options.tolerance > 0
            ? run->options.tolerance
            : fmax(SPREAD_SHARE * step->gradient->spread, GAIN_SHARE * monitor->total_gain);
    if (pinned || left <= tolerance) {
        run->stop = TAILOPT_CONVERGED;
    }
    return TAILOPT_OK;
}
