/* Steps along each axis, doubled after a gain and halved when neither way gains. */
#include "core/solvers/judge/compass.h"

#include <math.h>

#include "core/base/error.h"

enum { MOST_VISITS = 20000 };
static const double FIRST_STEP = 0.25, LAST_STEP = 1.0 / 512; /* in scales */

double compass_visits(size_t n)
{
    return 20 * (double)n;
}

typedef struct {
    const panel *jury;
    challenger *best;
    double *steps, *direction, *x; /* [n] */
    visit seen;
} compass;

static tailopt_status try_axis(compass *search, size_t j, bool *gained)
{
    const hearing *court = search->jury->court;
    search->direction[j] = court->scale[j];
    TRY(hearing_move(court, search->best->x, search->steps[j], search->direction, search->x));
    search->direction[j] = 0;
    *gained = false;
    if (search->x[j] == search->best->x[j] ||
        !hearing_affords(court, search->jury->size, 1, false)) {
        return TAILOPT_OK;
    }
    TRY(panel_visit(search->jury, search->x, NULL, &search->seen));
    *gained = !search->seen.failed &&
              challenger_offer(court, search->x, search->seen.values, search->best);
    return TAILOPT_OK;
}

static tailopt_status sweep(compass *search, size_t *visits)
{
    for (size_t j = 0; j < search->jury->court->n; j++) {
        bool gained = false;
        for (int side = 0; side < 2 && !gained && fabs(search->steps[j]) >= LAST_STEP; side++) {
            TRY(try_axis(search, j, &gained));
            search->steps[j] *= gained ? 1 : -1;
            ++*visits;
        }
        search->steps[j] *= !gained ? 0.5 : fabs(search->steps[j]) < FIRST_STEP ? 2 : 1;
    }
    return TAILOPT_OK;
}

tailopt_status compass_search(const panel *jury, challenger *best)
{
    const size_t n = jury->court->n;
    arena memory = {0};
    compass search = {.jury = jury, .best = best, .steps = arena_doubles(&memory, 3 * n)};
    if (!search.steps) {
        return TAILOPT_NO_MEMORY;
    }
    search.direction = search.steps + n;
    search.x = search.direction + n;
    for (size_t j = 0; j < n; j++) {
        search.steps[j] = FIRST_STEP;
    }
    tailopt_status status = TAILOPT_OK;
    for (size_t visits = 0, before = 1;
         status == TAILOPT_OK && visits != before && visits < MOST_VISITS;) {
        before = visits;
        status = sweep(&search, &visits);
    }
    visit_clear(&search.seen);
    arena_release(&memory);
    return status;
}
