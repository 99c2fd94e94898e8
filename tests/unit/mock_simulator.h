/* A simulator within the test, which counts its runs as the daemon's does. */
#ifndef TAILOPT_TESTS_UNIT_MOCK_SIMULATOR_H
#define TAILOPT_TESTS_UNIT_MOCK_SIMULATOR_H

#include "core/problem.h"

typedef struct {
    simulator base;
    tailopt_model *inner; /* which computes its one output from x and xi */
    tailopt_model *model; /* that output, for a term to take */
    size_t calls, opened;
    size_t values, gradients; /* that it was asked for the first time */
    double failing_above;     /* a run whose first coordinate of xi is above this is dropped */
    size_t most_values;       /* a call that needs more is interrupted, after making so many */
    struct known_run *known;
} mock_simulator;

/* Takes `inner`. The problem must have its uncertainty, and owns the simulator. */
mock_simulator *mock_simulator_add(tailopt_problem *problem, tailopt_model *inner,
                                   bool has_gradients);
/* Forgets its runs and counts, as for another job. Does nothing for NULL. */
void mock_simulator_reset(mock_simulator *mock);

#endif
