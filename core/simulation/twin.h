/* The local twin of an external model: the same formulas, over emulated outputs. */
#ifndef TAILOPT_SIMULATION_TWIN_H
#define TAILOPT_SIMULATION_TWIN_H

#include "core/simulation/simulator.h"

enum { EMULATOR_BLOCK = 64 }; /* the most runs in one prediction */

/* The first member of each kind's own structure. It is called from every lane. */
struct emulator {
    const simulator *source;
    /* Fills values[count] and, unless it is NULL, slopes[count * input_size] of a used output. */
    void (*predict)(const emulator *self, size_t output, size_t count, const double *inputs,
                    double *values, double *slopes, void *scratch);
    size_t scratch_bytes;
    const emulator *next; /* or NULL */
};

/* As model_imitate, for a model with this formula, or with NULL if it is one output as it is. */
tailopt_status twin_create(const tailopt_model *model, tailopt_model *formula,
                           const emulator *emulators, tailopt_model **twin);

#endif
