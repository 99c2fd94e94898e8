/* Which random inputs make a term's bad tail, and one typical case from it. */
#ifndef TAILOPT_SOLVERS_REPORT_DRIVERS_H
#define TAILOPT_SOLVERS_REPORT_DRIVERS_H

#include "core/base/archive.h"
#include "core/base/arena.h"
#include "core/risk/risk.h"
#include "core/sampling/sampling.h"

enum { MOST_DRIVERS_SHOWN = 100 };

/* The arrays behind a tailopt_drivers. */
typedef struct {
    size_t room;
    size_t *coordinates;
    double *shares, *inputs;
} driver_store;

/* The caller checks memory->failed. */
void drivers_allocate(const random_inputs *inputs, arena *memory, driver_store *store);

/* The tail is the points whose loss is above `edge`; loss i belongs to point i of the design. Sets
 * all of `found` but `fails`. Its `value` is a loss, or NaN if no input stands out of the noise. */
tailopt_status drivers_find(const random_inputs *inputs, const sample_design *design,
                            const loss_sample *losses, double edge, const driver_store *store,
                            tailopt_drivers *found);

/* Saves or loads. */
void drivers_transfer(const driver_store *store, tailopt_drivers *found, archive *state);

#endif
