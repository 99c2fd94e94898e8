#include "core/solvers/fitting/tail_points.h"

#include <cblas.h>
#include <math.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/risk/chance.h"

enum { LEAST_POINTS = 10, MOST_POINTS = 768, MOST_NUMBERS = 1 << 18 };
/* The share of a sample that counts as its worst, up to a number that fits a few regions well. */
static const double WORST_SHARE = 0.1, AMPLE_POINTS = 150, POINTS_A_DRIVER = 8;

size_t tail_points_room(size_t drivers)
{
    return MOST_NUMBERS / drivers < MOST_POINTS ? MOST_NUMBERS / drivers : MOST_POINTS;
}

/* The heaviest are cut down until a quarter of the points count. */
static void temper(tail_points *tail)
{
    double *weights = tail->weights, cap = weights[cblas_idamax(tail->count, weights, 1)];
    do {
        for (size_t i = 0; i < tail->count; i++) {
            weights[i] = fmin(weights[i], cap) / cap;
        }
        cblas_dscal(tail->count, 1 / sum_of_sizes(tail->count, weights, 1), weights, 1);
        tail->effective = 1 / cblas_ddot(tail->count, weights, 1, weights, 1);
        cap = weights[cblas_idamax(tail->count, weights, 1)] / 2;
    } while (tail->effective < (double)tail->count / 4);
}

static double weight_under(const sample_proposal *proposal, size_t drivers, const double *u)
{
    return proposal && proposal->count > 0 ? proposal_weight(proposal, drivers, u) : 1;
}

/* All stages together are one mixture, under which each point is weighed. */
static void weigh(const staged_losses *sample, tail_points *tail)
{
    for (size_t i = 0; i < tail->count; i++) {
        const double *u = tail->u + i * tail->drivers;
        double density = 0;
        for (size_t k = 0; k < sample->stages; k++) {
            const double weight = weight_under(sample->designs[k].proposal, tail->drivers, u);
            density += weight > 0 ? (double)sample->sizes[k] / weight : 0;
        }
        tail->weights[i] = fmax(1 / density, 1e-200);
    }
    temper(tail);
}

static tailopt_status find_floor(const loss_sample *losses, const tailopt_risk *risk,
                                 tail_points *tail, double *floor)
{
    const double count = (double)losses->count;
    const double wanted = fmin(fmax(WORST_SHARE * count, 1.5 * LEAST_POINTS),
                               AMPLE_POINTS + POINTS_A_DRIVER * (double)tail->drivers);
    tail_edge found;
    double chance;
    TRY(chance_survey(risk, losses, &found));
    TRY(risk_quantile(&(loss_sample){losses->count, losses->values, NULL, 0},
                      1 - fmin(wanted / count, 0.5), floor));
    *floor = found.chance > 0.5 ? INFINITY : fmin(*floor, found.edge);
    TRY(chance_above(losses, *floor, &chance));
    tail->shortfall = found.reached ? fmax(found.index - index_of_chance(chance), 0) : INFINITY;
    return TAILOPT_OK;
}

tailopt_status tail_points_gather(const random_inputs *inputs, const staged_losses *sample,
                                  const tailopt_risk *risk, arena *memory, tail_points *tail)
{
    const loss_sample *losses = &sample->losses;
    const size_t drivers = inputs_drivers(inputs), room = tail_points_room(drivers);
    *tail = (tail_points){.drivers = drivers,
                          .u = arena_doubles(memory, room * drivers),
                          .weights = arena_doubles(memory, room)};
    size_t *indices = arena_alloc(memory, room, sizeof *indices), total = 0;
    void *scratch = arena_alloc(memory, sample_scratch_bytes(inputs, room), 1);
    if (memory->failed) {
        return TAILOPT_NO_MEMORY;
    }
    double floor;
    TRY(find_floor(losses, risk, tail, &floor));
    for (size_t k = sample->stages, first = losses->count; k-- > 0;) {
        size_t count = 0;
        first -= sample->sizes[k];
        for (size_t i = 0; i < sample->sizes[k] && total + count < room; i++) {
            indices[count] = i;
            count += losses->values[first + i] > floor && loss_weight(losses, first + i) > 0;
        }
        const sample_block block = {.drivers = tail->u + total * drivers};
        sample_draw_at(inputs, &sample->designs[k], indices, count, &block, scratch);
        total += count;
    }
    tail->count = total >= LEAST_POINTS ? total : 0;
    if (tail->count > 0) {
        weigh(sample, tail);
    }
    return TAILOPT_OK;
}

double tail_points_cost(const tail_points *tail, const sample_proposal *proposal)
{
    double cost = 0;
    for (size_t i = 0; i < tail->count; i++) {
        cost +=
            tail->weights[i] * weight_under(proposal, tail->drivers, tail->u + i * tail->drivers);
    }
    return cost;
}
