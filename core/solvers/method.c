#include "core/solvers/method.h"

#include <math.h>
#include <string.h>

void run_forget_estimates(solver_run *run)
{
    for (size_t t = 0; t < MAX_TERMS; t++) {
        run->estimates[t] = (own_estimate){NAN, NAN};
    }
}

void run_move_blindly(solver_run *run, const double *x)
{
    memcpy(run->x, x, run->problem->n * sizeof *run->x);
    for (size_t i = 0; i < run->problem->constraint_count; i++) {
        run->multipliers[i] = NAN;
    }
    run_forget_estimates(run);
    run->gap = NAN;
}
