/* The final report: the answer judged on a fresh sample, or the check of a model's gradient. */
#ifndef TAILOPT_SOLVERS_REPORT_REPORT_H
#define TAILOPT_SOLVERS_REPORT_REPORT_H

#include "core/solvers/method.h"

/* A constraint binds within this share of the size of its terms. */
#define BINDING_SHARE 1e-7

enum { HISTOGRAM_BINS = 40, MOST_CHECKED = 200 };

/* The result, and the arrays that it points into. */
typedef struct {
    tailopt_result result;
    uint64_t sample_size; /* the fewest points that any of its estimates rests on */
    bool out_of_time;     /* max_seconds cut it short */
    tailopt_constraint_report *constraints;
    double edges[HISTOGRAM_BINS + 1], probabilities[HISTOGRAM_BINS];
    size_t checked[MOST_CHECKED];
    double gradient[MOST_CHECKED], finite_difference[MOST_CHECKED];
} final_report;

/* Failure shows in memory->failed. */
void report_allocate(final_report *report, const tailopt_problem *problem, arena *memory);
/* What can be said of the run's x without calling a model. */
void report_iterate(final_report *report, const solver_run *run);
/* If the evaluator is out of time, it makes do with the runs that are known. */
tailopt_status report_make(final_report *report, solver_run *run);
void report_transfer(final_report *report, archive *store);
size_t report_sample_size(const tailopt_problem *problem, const tailopt_options *options);

/* After validation: a constraint whose multiplier is only rounding gets 0, and is not binding. */
tailopt_status report_clear_slack(final_report *report, const solver_run *run);

/* Fill result.loss, in the user's sign, and result.gradient_check. */
tailopt_status report_loss(final_report *report, const problem_term *objective,
                           const loss_sample *losses, bool exact);
tailopt_status report_gradient_check(final_report *report, solver_run *run);

#endif
