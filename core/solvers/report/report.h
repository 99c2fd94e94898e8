/* The final report: the answer judged on a fresh sample, or the check of a model's gradient. */
#ifndef TAILOPT_SOLVERS_REPORT_REPORT_H
#define TAILOPT_SOLVERS_REPORT_REPORT_H

#include "core/solvers/method.h"
#include "core/solvers/report/drivers.h"
#include "core/solvers/report/estimate.h"

/* A constraint binds within this share of the size of its terms. */
#define BINDING_SHARE 1e-7
/* A random limit's allowance, as a share of its quantity's standard deviation. */
#define ALLOWANCE_SHARE 0.05

enum { HISTOGRAM_BINS = 40, MOST_CHECKED = 200 };

typedef struct {
    tailopt_estimate chance; /* of passing a limit; NaN for the objective */
    tailopt_drivers drivers;
    driver_store store;
} term_failures;

/* The result, and the arrays that it points into. */
struct final_report {
    tailopt_result result;
    uint64_t sample_size; /* the fewest points that any of its estimates rests on */
    bool out_of_time;     /* max_seconds cut it short */
    tailopt_constraint_report *constraints;
    term_notes terms[MAX_TERMS];
    term_failures failures[MAX_TERMS];
    double edges[HISTOGRAM_BINS + 1], probabilities[HISTOGRAM_BINS];
    size_t checked_term, checked[MOST_CHECKED];
    double gradient[MOST_CHECKED], finite_difference[MOST_CHECKED];
};

/* Failure shows in memory->failed. */
void report_allocate(final_report *report, const tailopt_problem *problem, arena *memory);
/* What can be said of the run's x without calling a model. */
void report_iterate(final_report *report, const solver_run *run);
/* If the evaluator is out of time, it makes do with the runs that are known. */
tailopt_status report_make(final_report *report, solver_run *run);
void report_transfer(final_report *report, const tailopt_problem *problem, archive *store);
size_t report_sample_size(const tailopt_problem *problem, const tailopt_options *options);

/* The standard error to expect of the report on term t, as a share of its quantity's standard
 * deviation; 0 if the report will be exact, and infinite if it will have no sample. `losses` are
 * the term's on the first points of `design`, near the run's x. Both may be NULL, for a rougher
 * guess. */
double report_expected_error(const solver_run *run, size_t t, const sample_design *design,
                             const loss_sample *losses);

/* A constraint's sides as the user gave them; one that is absent is infinite. */
typedef struct {
    double min, max;
} limit_range;

limit_range report_limits(const tailopt_problem *problem, size_t constraint);
double nearest_limit(limit_range limits, double value);
double limit_allowance(limit_range limits, double value, double spread);
/* Gives each constraint its allowance and its verdict. */
void report_decide(final_report *report, const tailopt_problem *problem);
/* Whether some limit is violated, or its estimate is clearly beyond its allowance; or, `strictly`,
 * is not met. */
bool report_breaks_limit(const final_report *report, const tailopt_problem *problem, bool strictly);
/* About how many points would settle a limit that `size` of them left undecided. */
double report_settling_size(limit_range limits, const tailopt_constraint_report *found,
                            uint64_t size);

/* After validation: a constraint whose multiplier is only rounding gets 0, and is not binding. */
tailopt_status report_clear_slack(final_report *report, const solver_run *run);

/* Fill result.loss, in the user's sign, given the objective's notes and `risk`; and
 * result.gradient_check. */
tailopt_status report_loss(final_report *report, const problem_term *objective,
                           const replicated_sample *sample, double risk, bool exact);
tailopt_status report_gradient_check(final_report *report, solver_run *run);

#endif
