/* The steps of a run that are not in the store yet: log rows, and the state after the last. */
#ifndef SERVER_JOBS_JOURNAL_H
#define SERVER_JOBS_JOURNAL_H

#include "core/base/arena.h"
#include "server/jobs/report.h"
#include "server/store/store.h"

enum { JOURNAL_ROWS = 1024 };

/* Starts zeroed. */
typedef struct {
    log_row rows[JOURNAL_ROWS];
    size_t row_count;
    arena iterates;
    size_t iterate_numbers;
    void *state; /* stays after a commit, so that an interrupted solver can go back to it */
    size_t state_size;
    uint64_t step;   /* how many the solver had taken by then */
    const double *x; /* the solver's own, until its next step */
    tailopt_evaluations evaluations;
    job_report report; /* of one of the pending steps, or empty */
    bool pending;
} journal;

/* Takes the solver's state, and `row` unless its iteration is 0. The journal must not be full. */
tailopt_status journal_record(journal *log, tailopt_solver *solver, size_t n,
                              const tailopt_iteration *row);
bool journal_is_full(const journal *log);
/* What is pending; it lasts until the journal's next change. */
run_steps journal_steps(const journal *log);
void journal_mark_committed(journal *log);
void journal_release(journal *log);

#endif
