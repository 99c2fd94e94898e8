/* Gram matrices are summed over panels: a few scaled rows or columns, which stay in cache. */
#ifndef TAILOPT_SUBPROBLEM_PANEL_H
#define TAILOPT_SUBPROBLEM_PANEL_H

#include "core/host.h"

enum { PANEL = 256 };

/* weights[count] = 1 / sqrt(|diagonal|). */
void panel_weights(size_t count, const double *diagonal, double *weights);
/* out[count] = row times the weights, entry by entry; and row times one weight. */
void panel_weigh(size_t count, const double *weights, const double *row, double *out);
void panel_scale(size_t count, double weight, const double *row, double *out);

/* Lets other work run, and fails if the host wants this to stop. */
tailopt_status host_turn(const solver_host *host);
/* Adds `flops` to *pending, and gives the host its turn whenever that has grown large. */
tailopt_status panel_done(const solver_host *host, double flops, double *pending);

#endif
