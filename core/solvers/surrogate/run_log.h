/* The runs of one simulator that the surrogate knows, with the outputs that terms use. */
#ifndef TAILOPT_SURROGATE_RUN_LOG_H
#define TAILOPT_SURROGATE_RUN_LOG_H

#include "core/base/archive.h"
#include "core/simulation/simulator.h"

/* A fit takes so many runs, and between two fits a log may grow to the second figure. */
enum { MOST_FITTED_RUNS = 400, MOST_LOGGED_RUNS = 1024 };

/* Starts zeroed, but for its source. */
typedef struct {
    simulator *source;
    size_t count, capacity;
    double
        *rows; /* for each run: its inputs, its used outputs (NaN if it failed), its remoteness */
} run_log;

static inline size_t run_log_stride(const run_log *log)
{
    return log->source->input_size + log->source->used_count + 1;
}

static inline double *run_log_row(const run_log *log, size_t run)
{
    return log->rows + run * run_log_stride(log);
}

bool run_log_failed(const run_log *log, size_t run);
size_t run_log_successes(const run_log *log);
/* Whether an output has been both 0 and 1, and nothing else. */
bool run_log_is_binary(const run_log *log);
bool run_log_has(const run_log *log, const double *inputs);
/* Adds a run, unless it is there or the log is full. `outputs` are all of them, or NULL if it
 * failed. False if memory is short. */
bool run_log_add(run_log *log, const double *inputs, const double *outputs);
/* Adds runs that earlier jobs paid for, up to what a fit takes, and counts them in *added. */
tailopt_status run_log_take_reused(run_log *log, uint64_t *added, tailopt_error *error);

/* Gives each run its remoteness from the places where the fit matters: focus[count * inputs]. */
void run_log_refocus(run_log *log, size_t count, const double *focus);
/* Forgets the most remote runs, and then the oldest, until there are no more than `most`. */
void run_log_trim(run_log *log, size_t most);
size_t run_log_count_remote(const run_log *log);
/* Whether the `votes` runs that are nearest to these inputs all failed. Those that do not depend on
 * x are left out of the distance if `by_design`. */
bool run_log_dooms(const run_log *log, const double *inputs, bool by_design, size_t votes);

void run_log_transfer(run_log *log, archive *store);

#endif
