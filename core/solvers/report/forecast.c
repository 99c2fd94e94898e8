/* The method's losses stand in for the pilot stages. Stratification is left out, so it errs high.
 */
#include "core/solvers/report/forecast.h"

#include <math.h>

#include "core/base/error.h"
#include "core/solvers/report/pilot.h"
#include "core/solvers/report/stages.h"

/* One point's variance in a plain estimate, over that of the loss. */
static tailopt_status plain_variance(const tailopt_risk *risk, const loss_sample *losses,
                                     double *influence, double *variance)
{
    TRY(risk_influence(risk, losses, influence));
    const double spread =
        shape_of(&(loss_sample){losses->count, influence, losses->weights, 0}).spread;
    *variance = pow(spread / shape_of(losses).spread, 2);
    return TAILOPT_OK;
}

static double normal_variance(const tailopt_risk *risk, double spread)
{
    double values[PROPOSAL_KNOTS], weights[PROPOSAL_KNOTS], influence[PROPOSAL_KNOTS], variance = 1;
    for (size_t k = 0; k < PROPOSAL_KNOTS; k++) {
        values[k] = spread * knot_place(k);
        weights[k] = exp(-knot_place(k) * knot_place(k) / 2);
    }
    plain_variance(risk, &(loss_sample){PROPOSAL_KNOTS, values, weights, 0}, influence, &variance);
    return variance;
}

static tailopt_status rehearse(const solver_run *run, size_t t, size_t size,
                               const sample_design *design, const loss_sample *losses,
                               arena *memory, double *variance)
{
    const size_t piloted = stages_pilot_points(size);
    double own, *influence = arena_doubles(memory, losses->count);
    if (!influence) {
        return TAILOPT_NO_MEMORY;
    }
    TRY(plain_variance(&run->problem->terms[t].risk, losses, influence, &own));
    *variance = fmax(*variance, own);

    term_pilot pilot;
    TRY(pilot_rehearse(run, t, design, losses, piloted, memory, &pilot));
    const double left = 1 - (double)piloted / (double)size;
    if (pilot_pays(&pilot, left)) {
        *variance = fmin(*variance, (double)pilot.goal.sharing * pilot_variance(&pilot) / left);
    }
    return TAILOPT_OK;
}

double forecast_error(const solver_run *run, size_t t, size_t size, const sample_design *design,
                      const loss_sample *losses)
{
    const bool known = design && design->kind != SAMPLE_WHOLE && losses && losses->count > 0;
    const double spread = known ? shape_of(losses).spread : 0;
    double variance = normal_variance(&run->problem->terms[t].risk, spread > 0 ? spread : 1);
    const size_t piloted = stages_pilot_points(size);
    if (known && spread > 0) {
        /* If this fails, the plain figure stands. */
        arena memory = {0};
        rehearse(run, t, size, design, losses, &memory, &variance);
        arena_release(&memory);
    }
    /* Fewer points than the pilots will have cannot rule out an aim. */
    if ((!known || losses->count < piloted) && 2 * inputs_drivers(run->problem->inputs) < piloted) {
        variance = fmin(variance, (double)tails_sharing(run->problem, t));
    }
    return sqrt(variance / (double)size);
}
