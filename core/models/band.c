#include "core/models/band.h"

#include <cblas.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/models/model.h"

typedef struct {
    tailopt_model base;
    tailopt_model *inner;
    double middle;
} band_model;

static tailopt_status open_inner(tailopt_model *base, const solver_host *host, tailopt_error *error)
{
    tailopt_model *inner = ((band_model *)base)->inner;
    TRY(inner->kind->open(inner, host, error));
    base->traits = inner->traits;
    return TAILOPT_OK;
}

static tailopt_status evaluate(tailopt_model *base, const model_batch *batch, tailopt_error *error)
{
    const band_model *band = (const band_model *)base;
    TRY(band->inner->kind->evaluate(band->inner, batch, error));
    for (size_t i = 0; i < (base->external ? batch->points : 1) * batch->count; i++) {
        if (batch->values[i] < band->middle) {
            batch->values[i] = band->middle + (band->middle - batch->values[i]);
            if (batch->gradients) {
                cblas_dscal((int)base->n, -1, batch->gradients + i * base->n, 1);
            }
        }
    }
    return TAILOPT_OK;
}

static void destroy(tailopt_model *base)
{
    tailopt_model_free(((band_model *)base)->inner);
    free(base);
}

static tailopt_status imitate(const tailopt_model *base, const emulator *emulators,
                              tailopt_model **twin)
{
    const band_model *band = (const band_model *)base;
    TRY(model_imitate(band->inner, emulators, twin));
    return band_enclose(twin, band->middle) ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}

bool band_enclose(tailopt_model **model, double middle)
{
    static const model_kind kinds[] = {
        {.evaluate = evaluate, .destroy = destroy},
        {.open = open_inner, .evaluate = evaluate, .destroy = destroy, .imitate = imitate}};
    band_model *band = malloc(sizeof *band);
    if (!band) {
        return false;
    }
    tailopt_model *inner = *model;
    *band = (band_model){.base = {.kind = &kinds[inner->kind->open != NULL],
                                  .n = inner->n,
                                  .d = inner->d,
                                  .scratch_bytes = inner->scratch_bytes,
                                  .traits = inner->traits,
                                  .uses_random = inner->uses_random,
                                  .ignores_random = inner->ignores_random,
                                  .jumps = inner->affine ? JUMPS_NONE : inner->jumps,
                                  .external = inner->external,
                                  .drops_failures = inner->drops_failures,
                                  .simulator_count = inner->simulator_count,
                                  .simulators = inner->simulators,
                                  .supplies = inner->supplies},
                         .inner = inner,
                         .middle = middle};
    *model = &band->base;
    return true;
}
