#include "core/solvers/surrogate/run_log.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/surrogate/process.h"

bool run_log_failed(const run_log *log, size_t run)
{
    return isnan(run_log_row(log, run)[log->source->input_size]);
}

size_t run_log_successes(const run_log *log)
{
    size_t count = 0;
    for (size_t run = 0; run < log->count; run++) {
        count += !run_log_failed(log, run);
    }
    return count;
}

static double *remoteness_of(const run_log *log, size_t run)
{
    return run_log_row(log, run + 1) - 1;
}

static bool reserve(run_log *log, size_t count)
{
    if (count <= log->capacity) {
        return true;
    }
    double *rows = realloc(log->rows, 2 * count * run_log_stride(log) * sizeof *rows);
    if (rows) {
        log->rows = rows;
        log->capacity = 2 * count;
    }
    return rows != NULL;
}

bool run_log_is_binary(const run_log *log)
{
    const size_t successes = run_log_successes(log);
    for (size_t k = 0; k < log->source->used_count; k++) {
        size_t zeros = 0, ones = 0;
        for (size_t run = 0; run < log->count; run++) {
            zeros += run_log_row(log, run)[log->source->input_size + k] == 0;
            ones += run_log_row(log, run)[log->source->input_size + k] == 1;
        }
        if (zeros > 0 && ones > 0 && zeros + ones == successes) {
            return true;
        }
    }
    return false;
}

bool run_log_has(const run_log *log, const double *inputs)
{
    for (size_t run = 0; run < log->count; run++) {
        if (memcmp(run_log_row(log, run), inputs, log->source->input_size * sizeof *inputs) == 0) {
            return true;
        }
    }
    return false;
}

bool run_log_add(run_log *log, const double *inputs, const double *outputs)
{
    const simulator *source = log->source;
    if (log->count == MOST_LOGGED_RUNS || run_log_has(log, inputs)) {
        return true;
    }
    if (!reserve(log, log->count + 1)) {
        return false;
    }
    double *row = memcpy(run_log_row(log, log->count), inputs, source->input_size * sizeof *inputs);
    for (size_t k = 0; k < source->used_count; k++) {
        row[source->input_size + k] = outputs && !isnan(*outputs) ? outputs[source->used[k]] : NAN;
    }
    *remoteness_of(log, log->count++) = 0;
    return true;
}

typedef struct {
    run_log *log;
    bool failed;
} intake;

static bool take_run(void *context, const double *inputs, const double *outputs)
{
    intake *taking = context;
    taking->failed = !run_log_add(taking->log, inputs, outputs);
    return !taking->failed && taking->log->count < 3 * MOST_FITTED_RUNS / 4;
}

tailopt_status run_log_take_reused(run_log *log, uint64_t *added, tailopt_error *error)
{
    intake taking = {log, false};
    const size_t before = log->count;
    TRY(log->source->kind->list_reused(log->source, take_run, &taking, error));
    *added += log->source->uncounted ? 0 : log->count - before;
    return taking.failed ? FAIL_NO_MEMORY(error) : TAILOPT_OK;
}

/* ---- Distances, in the inputs' standard deviations ---- */

static void find_rates(const run_log *log, double *rates)
{
    for (size_t j = 0; j < log->source->input_size; j++) {
        double mean = 0, root = 0;
        for (size_t run = 0; run < log->count; run++) {
            mean += run_log_row(log, run)[j] / (double)log->count;
        }
        for (size_t run = 0; run < log->count; run++) {
            root = hypot(root, run_log_row(log, run)[j] - mean);
        }
        rates[j] =
            isnormal(root) && root > 1e-12 * fabs(mean) ? sqrt((double)log->count) / root : 0;
    }
}

static double distance(size_t width, const double *rates, const double *one, const double *other)
{
    double sum = 0;
    for (size_t j = 0; j < width; j++) {
        const double difference = (one[j] - other[j]) * rates[j];
        sum += difference * difference;
    }
    return sqrt(sum / (double)width);
}

/* To the nearest of places[count * width], or to the nearest that is `apart` from the point. */
static double nearest(size_t width, const double *rates, const double *point, size_t count,
                      const double *places, bool apart)
{
    double least = INFINITY;
    for (const double *place = places; place < places + count * width; place += width) {
        const double away = distance(width, rates, point, place);
        least = away > 0 || !apart ? fmin(least, away) : least;
    }
    return isfinite(least) ? least : 0;
}

/* A run is not remote within the distance that the places keep from one another. */
void run_log_refocus(run_log *log, size_t count, const double *focus)
{
    const size_t width = log->source->input_size;
    double rates[MOST_FITTED_INPUTS], usual = 0;
    find_rates(log, rates);
    for (size_t i = 0; i < count; i++) {
        usual += 2 * nearest(width, rates, focus + i * width, count, focus, true) / (double)count;
    }
    for (size_t run = 0; run < log->count; run++) {
        const double away = nearest(width, rates, run_log_row(log, run), count, focus, false);
        *remoteness_of(log, run) = pow(fmin(fmax(away - usual, 0), 100), 4);
    }
}

size_t run_log_count_remote(const run_log *log)
{
    size_t count = 0;
    for (size_t run = 0; run < log->count; run++) {
        count += *remoteness_of(log, run) > 0;
    }
    return count;
}

void run_log_trim(run_log *log, size_t most)
{
    for (; log->count > most; log->count--) {
        size_t worst = 0;
        for (size_t run = 1; run < log->count; run++) {
            worst = *remoteness_of(log, run) > *remoteness_of(log, worst) ? run : worst;
        }
        memmove(run_log_row(log, worst), run_log_row(log, worst + 1),
                (log->count - worst - 1) * run_log_stride(log) * sizeof(double));
    }
}

bool run_log_dooms(const run_log *log, const double *inputs, bool by_design, size_t votes)
{
    const simulator *source = log->source;
    size_t nearer = 0;
    if (log->count - run_log_successes(log) < votes || (by_design && source->varying_size == 0)) {
        return false;
    }
    double rates[MOST_FITTED_INPUTS] = {0}, safe = INFINITY;
    find_rates(log, rates);
    for (size_t k = 0, j = 0; by_design && k < source->input_count; k++) {
        for (size_t end = j + source->inputs[k].size; j < end; j++) {
            rates[j] *= source->inputs[k].varies;
        }
    }
    for (size_t run = 0; run < log->count; run++) {
        if (!run_log_failed(log, run)) {
            safe = fmin(safe, distance(source->input_size, rates, inputs, run_log_row(log, run)));
        }
    }
    for (size_t run = 0; run < log->count; run++) {
        nearer += run_log_failed(log, run) &&
                  distance(source->input_size, rates, inputs, run_log_row(log, run)) < safe;
    }
    return nearer >= votes;
}

void run_log_transfer(run_log *log, archive *store)
{
    size_t count = log->count;
    archive_count(store, &count, MOST_LOGGED_RUNS);
    if (store->status == TAILOPT_OK && !reserve(log, count)) {
        store->status = TAILOPT_NO_MEMORY;
    }
    log->count = store->status == TAILOPT_OK ? count : 0;
    archive_doubles(store, log->rows, log->count * run_log_stride(log));
}
