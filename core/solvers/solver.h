/* The parts of the driver, which steps a method within its limits and then reports. */
#ifndef TAILOPT_SOLVERS_SOLVER_H
#define TAILOPT_SOLVERS_SOLVER_H

#include "core/solvers/method.h"
#include "core/solvers/report/report.h"
#include "core/solvers/restatement.h"

struct tailopt_solver {
    arena memory;
    restatement restated;
    solver_run run;              /* of the restated problem */
    const solver_method *method; /* NULL unless the task is to optimise */
    void *state;
    uint64_t iterations;
    double seconds;
    bool done;
    final_report report;

    /* Not saved. The evaluator's host passes calls on to this one, and adds the deadline. */
    solver_host host;
    double deadline;
    bool models_open;
    tailopt_error error;
};

/* NULL if the options name no method, or a task that needs none. */
const solver_method *options_method(const tailopt_options *options);
tailopt_status options_check(const tailopt_problem *problem, const tailopt_options *options,
                             tailopt_error *error);

/* What a method's step may change, which is taken back if a limit cuts the step short. */
void solver_transfer_iterate(tailopt_solver *solver, archive *store);

#endif
