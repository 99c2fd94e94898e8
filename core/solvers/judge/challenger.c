/* A point that is better on the sample that found it must be so on others, too. */
#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/solvers/judge/compass.h"
#include "core/solvers/judge/proceedings.h"

uint64_t weighing_price(const evaluator *shared, size_t size)
{
    return evaluator_sample_price(shared, size) + 2 * evaluator_value_price(shared, size);
}

static tailopt_status weigh_on(proceedings *trial, const panel *jury, double wanted, int cuts)
{
    const hearing *court = &trial->court;
    visit seen = {0};
    tailopt_status status = TAILOPT_OK;
    memcpy(trial->spare, trial->best.x, court->n * sizeof *trial->spare);
    trial->best.gain = 0;
    trial->best.size = jury->size;
    for (bool rising = true;
         cuts-- >= 0 && rising && status == TAILOPT_OK && trial->best.gain < wanted;) {
        status = panel_visit(jury, trial->spare, NULL, &seen);
        const bool better = status == TAILOPT_OK && !seen.failed &&
                            challenger_offer(court, trial->spare, seen.values, &trial->best);
        trial->has_failed = seen.failed;
        rising = better || trial->best.gain == 0;
        for (size_t j = 0; j < court->n; j++) {
            trial->spare[j] = court->made->x[j] + (trial->spare[j] - court->made->x[j]) / 4;
        }
    }
    visit_clear(&seen);
    return status;
}

tailopt_status challenger_weigh(proceedings *trial, size_t size, double wanted, int cuts)
{
    panel jury;
    tailopt_status status = panel_open(&trial->court, size, &jury);
    status = status == TAILOPT_OK ? weigh_on(trial, &jury, wanted, cuts) : status;
    panel_close(&jury);
    return status;
}

tailopt_status challenger_confirm(proceedings *trial, size_t size, finding *found)
{
    hearing *court = &trial->court;
    const double wanted = BEATING * court->made->tolerance;
    *found = trial->best.gain < wanted ? FINDING_UPHELD : FINDING_UNFUNDED;
    for (bool last = false; !last && trial->best.gain >= wanted; size *= 4) {
        size = panel_size(court,
                          size < hearing_largest_size(court) ? size : hearing_largest_size(court));
        last = size >= MOST_POINTS || size == hearing_largest_size(court);
        const evaluator *shared = &court->run->evaluator;
        const uint64_t price = court->untilted ? 3 * evaluator_value_price(shared, size)
                                               : weighing_price(shared, size);
        if (court->floor + price > evaluator_remaining(shared)) {
            break;
        }
        TRY(challenger_weigh(trial, size, wanted, 1));
        *found = trial->best.gain < wanted ? FINDING_UPHELD : FINDING_BEATEN;
    }
    return TAILOPT_OK;
}

tailopt_status challenger_confirm_literally(proceedings *trial, bool sound, ruling *given)
{
    enum { CUTS = 2 };
    hearing *court = &trial->court;
    const claim *made = court->made;
    const size_t bytes = court->n * sizeof *given->x;
    if (given->found != FINDING_BEATEN || problem_has_convex_measures(court->run->problem)) {
        return TAILOPT_OK;
    }
    *court = hearing_with_all_funds(court);
    const size_t size = hearing_affordable_size(court, (double)made->size, 1, 2 + CUTS, false);
    if (size < made->size && size < MOST_POINTS) {
        *given = (ruling){FINDING_UNFUNDED, .x = memcpy(given->x, made->x, bytes)};
        return TAILOPT_OK;
    }
    court->untilted = true;
    court->stream++;
    TRY(challenger_weigh(trial, size, BEATING * made->tolerance, CUTS));
    if (trial->best.gain < BEATING * made->tolerance) {
        given->found = sound && !trial->has_failed ? FINDING_UPHELD : FINDING_UNPROVEN;
        given->gap = BEATING * made->tolerance + trial->best.gain;
        given->searched = false;
        memcpy(given->x, made->x, bytes);
    }
    return TAILOPT_OK;
}

void challenger_forget(proceedings *trial)
{
    memcpy(trial->best.x, trial->court.made->x, trial->court.n * sizeof *trial->best.x);
    trial->best.gain = 0;
}

/* The search has half of the funds, and a sample of its own, since it fits that. */
tailopt_status challenger_seek_by_values(proceedings *trial, ruling *given)
{
    hearing *court = &trial->court;
    finding found;
    court->untilted = true;
    court->floor += (evaluator_remaining(&court->run->evaluator) - court->floor) / 2;
    const size_t size =
        hearing_affordable_size(court, MOST_UNTILTED / 4.0, 1, compass_visits(court->n), false);
    if (!hearing_affords(court, size, 3, false)) {
        return TAILOPT_OK;
    }
    panel jury;
    tailopt_status status = panel_open(court, size, &jury);
    status = status == TAILOPT_OK ? weigh_on(trial, &jury, INFINITY, 1) : status;
    if (trial->best.gain == 0) {
        challenger_forget(trial);
    }
    status = status == TAILOPT_OK ? compass_search(&jury, &trial->best) : status;
    panel_close(&jury);
    TRY(status);
    court->floor = court->last_floor;
    court->stream++;
    TRY(challenger_confirm(trial, hearing_affordable_size(court, 4 * (double)size, 1, 3, false),
                           &found));
    given->found = found == FINDING_BEATEN ? found : given->found;
    return TAILOPT_OK;
}
