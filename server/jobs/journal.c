#include "server/jobs/journal.h"

#include <stdlib.h>

enum {
    DENSE_NUMBERS = 4000000, /* 32 MB of iterates a job; later ones are kept ever more sparsely */
    PENDING_NUMBERS = 65536
};

static bool keeps_iterate(uint64_t iteration, size_t n)
{
    bool power_of_two = (iteration & (iteration - 1)) == 0;
    return iteration <= DENSE_NUMBERS / n || power_of_two;
}

tailopt_status journal_record(journal *log, tailopt_solver *solver, size_t n,
                              const tailopt_iteration *row)
{
    void *state = NULL;
    size_t state_size = 0;
    tailopt_status status = tailopt_solver_save(solver, &state, &state_size);
    if (status != TAILOPT_OK) {
        return status;
    }
    const tailopt_result *result = tailopt_solver_result(solver);
    if (row->iteration > 0) {
        log_row *entry = &log->rows[log->row_count];
        *entry = (log_row){.figures = *row, .n = n};
        if (keeps_iterate(row->iteration, n)) {
            entry->x = arena_copy(&log->iterates, result->x, n, sizeof *result->x);
            if (!entry->x) {
                free(state);
                return TAILOPT_NO_MEMORY;
            }
            log->iterate_numbers += n;
        }
        log->row_count++;
    }
    free(log->state);
    log->state = state;
    log->state_size = state_size;
    log->x = result->x;
    log->evaluations = result->evaluations;
    log->pending = true;
    return TAILOPT_OK;
}

bool journal_is_full(const journal *log)
{
    return log->row_count == JOURNAL_ROWS || log->iterate_numbers >= PENDING_NUMBERS;
}

run_steps journal_steps(const journal *log)
{
    return (run_steps){.rows = log->rows,
                       .row_count = log->row_count,
                       .state = log->pending ? log->state : NULL,
                       .state_size = log->state_size,
                       .step = log->step,
                       .evaluations = log->evaluations,
                       .result = log->report.result,
                       .summary = log->report.summary};
}

void journal_mark_committed(journal *log)
{
    arena_release(&log->iterates);
    job_report_release(&log->report);
    log->row_count = 0;
    log->iterate_numbers = 0;
    log->pending = false;
}

void journal_release(journal *log)
{
    journal_mark_committed(log);
    free(log->state);
    log->state = NULL;
}
