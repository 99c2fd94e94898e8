/* The external model: a formula in x, xi and the outputs of simulators. */
#ifndef TAILOPT_SIMULATION_SIMULATED_H
#define TAILOPT_SIMULATION_SIMULATED_H

#include "core/simulation/simulator.h"

/*
 * `formula` was compiled with the outputs of sources[count] after one another. The model takes it,
 * even if the call fails, and borrows the simulators. *model is NULL if the formula uses no output.
 */
tailopt_status simulated_formula(size_t n, size_t d, tailopt_model *formula,
                                 simulator *const *sources, size_t count, tailopt_model **model);
/* One entry of a simulator's outputs, as it is. */
tailopt_status simulated_output(size_t n, size_t d, simulator *source, size_t output,
                                tailopt_model **model);

#endif
