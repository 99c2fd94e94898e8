/*
 * The full hearing. At a kink an engine's curvature is false, and with it the engine's measure of
 * its noise. So the gap is measured anew: it is what the answer loses to the best point of a fresh
 * sample as large as the engine's. That sample gives only its slopes, to tilt a small one.
 */
#include <math.h>

#include "core/base/error.h"
#include "core/solvers/judge/proceedings.h"
#include "core/solvers/judge/ridges.h"

enum { WIDER_FACTOR = 32, WIDER_CUTS = 3, MOST_ROUNDS = 2 };

/* The gain that the search rules out, as a share of the tolerance. */
static const double FULL_DEPTH = 1.0 / 16;
/* The best direction may gain this many times as much as the one that a small panel found. */
static const double LINE_MARGIN = 2;

/* The gap, as a multiple of a gain. On a fresh sample the gain is on average twice the gap, but it
 * has only as many degrees of freedom as there are variables. */
static double gain_margin(const hearing *court)
{
    return court->made->whole ? 1 : 1.5 + 2 / sqrt((double)court->n);
}

static size_t full_trials(const hearing *court)
{
    return 40 + 10 * (court->n < FEW_VARIABLES ? court->n : FEW_VARIABLES);
}

static tailopt_status search_on(proceedings *trial, size_t size, ridge_end *end)
{
    hearing *court = &trial->court;
    const claim *made = court->made;
    const double depth = FULL_DEPTH * made->tolerance;
    const bool exact = made->whole && size == made->size && !problem_is_costly(court->run->problem);
    panel jury;
    challenger_forget(trial);
    tailopt_status status = panel_open(court, size, &jury);
    if (status == TAILOPT_OK) {
        const ridge_plan plan = {depth, exact ? fmin(made->goal, depth) : depth, full_trials(court),
                                 NULL};
        status = ridges_search(court, &jury, plan, &trial->best, end);
    }
    panel_close(&jury);
    return status;
}

/* Searches on a small panel with the slopes of the full one, and on larger ones while a far larger
 * one denies their gains. *gain is the most that the full panel may allow. */
static tailopt_status search_in_full(proceedings *trial, double *gain, ridge_end *end)
{
    hearing *court = &trial->court;
    const claim *made = court->made;
    const double visits = (double)full_trials(court), full = (double)court->full_size;
    const double wanted = made->whole ? full : fmin(fmax(32, 4 * (double)court->n), full);
    size_t size = hearing_affordable_size(court, wanted, 1, visits, true);
    for (int round = 0;; round++) {
        TRY(search_on(trial, size, end));
        *gain = trial->best.gain;
        const size_t wider = hearing_affordable_size(court, fmin(WIDER_FACTOR * (double)size, full),
                                                     size, 2 + WIDER_CUTS, true);
        if (wider == size || 2 * gain_margin(court) * *gain < made->tolerance) {
            return TAILOPT_OK;
        }
        TRY(challenger_weigh(trial, wider, *gain / 2, WIDER_CUTS));
        const size_t larger =
            hearing_affordable_size(court, fmin(4 * (double)size, full), size, 2 * visits, true);
        const bool decided =
            !made->whole && gain_margin(court) * trial->best.gain > made->tolerance;
        const bool borne_out = trial->best.gain >= *gain / (decided ? 8 : 2);
        const bool last = larger == size || (round == MOST_ROUNDS && !made->whole);
        if (borne_out || last) {
            *gain = borne_out || made->whole ? fmax(*gain, trial->best.gain)
                                             : fmin(*gain, LINE_MARGIN * trial->best.gain);
            return TAILOPT_OK;
        }
        size = larger;
    }
}

static void rule_in_full(const proceedings *trial, double gain, ridge_end end, ruling *given)
{
    const claim *made = trial->court.made;
    const double gap = gain_margin(&trial->court) * gain + 2 * FULL_DEPTH * made->tolerance;
    /* Differences across a kink mix its pieces, and are tangents to none. */
    const bool mixed = trial->evidence.kinked && trial->court.n > 1 &&
                       problem_differenced_term(trial->court.run->problem);
    given->searched = end == RIDGES_CLEARED && !mixed;
    if (gap > made->tolerance) {
        given->found = trial->best.gain > 0 ? FINDING_BEATEN : FINDING_UNPROVEN;
    } else if (given->searched || !(made->unsupported || trial->evidence.kinked)) {
        given->found = FINDING_UPHELD;
        given->gap = gap;
    } else {
        given->found = end == RIDGES_UNFUNDED ? FINDING_UNFUNDED : FINDING_UNPROVEN;
    }
}

tailopt_status hear_in_full(proceedings *trial, ruling *given)
{
    hearing *court = &trial->court;
    double gain = 0;
    ridge_end end = RIDGES_UNFUNDED;
    panel full;
    tailopt_status status = panel_open(court, court->full_size, &full);
    court->gradients = full.gradients;
    status = status == TAILOPT_OK ? search_in_full(trial, &gain, &end) : status;
    court->gradients = NULL;
    panel_close(&full);
    rule_in_full(trial, gain, end, given);
    trial->record->overmatched |= end == RIDGES_TOO_MANY;
    return status;
}
