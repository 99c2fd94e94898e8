#include "core/subproblem/panel.h"

#include <math.h>

/* A few milliseconds of work. */
static const double POLL_FLOPS = 5e7;

void panel_weights(size_t count, const double *diagonal, double *weights)
{
    for (size_t i = 0; i < count; i++) {
        weights[i] = 1 / sqrt(fabs(diagonal[i]));
    }
}

/* These loops take two entries at a time, which compilers turn into vector code even at -O2. */
void panel_weigh(size_t count, const double *weights, const double *row, double *out)
{
    for (size_t j = 0; j + 1 < count; j += 2) {
        const double first = weights[j] * row[j], second = weights[j + 1] * row[j + 1];
        out[j] = first;
        out[j + 1] = second;
    }
    if (count % 2) {
        out[count - 1] = weights[count - 1] * row[count - 1];
    }
}

void panel_scale(size_t count, double weight, const double *row, double *out)
{
    for (size_t j = 0; j + 1 < count; j += 2) {
        const double first = weight * row[j], second = weight * row[j + 1];
        out[j] = first;
        out[j + 1] = second;
    }
    if (count % 2) {
        out[count - 1] = weight * row[count - 1];
    }
}

tailopt_status host_turn(const solver_host *host)
{
    if (host && host->yield) {
        host->yield(host->context);
    }
    const bool interrupted = host && host->interrupted && host->interrupted(host->context);
    return interrupted ? TAILOPT_INTERRUPTED : TAILOPT_OK;
}

tailopt_status panel_done(const solver_host *host, double flops, double *pending)
{
    *pending += flops;
    if (*pending < POLL_FLOPS) {
        return TAILOPT_OK;
    }
    *pending = 0;
    return host_turn(host);
}
