#include "core/solvers/judge/jumps.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sorting.h"

/* A slope is on trial for the first halvings; a defect that outlasts them all is a jump. */
enum { SLOPE_HALVINGS = 4, MOST_HALVINGS = 14 };
enum { MOST_SWEEPS = 12, MOST_TRACED = 3 };
/* The share of a defect below which it has gone. Four halvings leave 1/16 of a linear one. */
static const double VANISHED = 1.0 / 32;
/* A point is traced if its bend stands out by the first multiple of the tolerance, and the second
 * of what is usual among the points. */
static const double TELLING_BEND = 8, OUTLYING = 6;

/* A part of the way, as shares of it, with the loss at both ends and a slope from the left. */
typedef struct {
    double start, length;
    double first, last, slope;
} stretch;

static double defect_of(stretch part)
{
    return fabs(part.last - part.first - part.slope * part.length);
}

/* The half that a straight line fits worse. */
static stretch worse_half(stretch part, double middle)
{
    const double half = part.length / 2;
    const stretch left = {part.start, half, part.first, middle, part.slope};
    const stretch right = {part.start + half, half, middle, part.last, part.slope};
    const stretch bent = {right.start, half, middle, part.last, (middle - part.first) / half};
    const stretch best = defect_of(bent) < defect_of(right) ? bent : right;
    return defect_of(best) > 3 * defect_of(left) ? best : left;
}

/* The path's rise at x[n]; NaN if a run fails. */
static tailopt_status rise_at(const hearing *court, const suspect *path, const double *x,
                              double *rise)
{
    const double *home = evaluation_losses(path->sample).values;
    const bool alone = path->peer == path->point, first = path->point <= path->peer;
    const size_t points[] = {first ? path->point : path->peer, first ? path->peer : path->point};
    double losses[] = {NAN, NAN};
    const tailopt_status status =
        evaluation_elsewhere(path->sample, x, alone ? 1 : 2, points, losses);
    const double own = losses[!first] - home[path->point];
    *rise = status != TAILOPT_OK ? NAN : alone ? own : own - (losses[first] - home[path->peer]);
    return point_is_at_fault(&court->run->evaluator, status) ? TAILOPT_OK : status;
}

static tailopt_status trace(const hearing *court, const suspect *path, double *x, finding *found)
{
    const stretch whole = {.length = 1, .last = path->rise, .slope = path->slope};
    stretch part = whole;
    for (int halving = 1; halving <= MOST_HALVINGS; halving++) {
        double middle;
        if (!hearing_affords(court, 2, 1, false)) {
            *found = FINDING_UNFUNDED;
            return TAILOPT_OK;
        }
        point_along(&court->run->problem->set, court->made->x, part.start + part.length / 2,
                    path->step, x);
        TRY(rise_at(court, path, x, &middle));
        part = worse_half(part, middle);
        if (!(defect_of(part) > VANISHED * defect_of(whole))) {
            *found = FINDING_UPHELD;
            return TAILOPT_OK;
        }
        /* A rise in proportion to the step is a kink, but such a fall is a slope that is false. */
        if (halving == SLOPE_HALVINGS && part.start == 0 && path->falls &&
            defect_of(part) < defect_of(whole) / 4) {
            *found = FINDING_MISMATCH;
            return TAILOPT_OK;
        }
    }
    *found = FINDING_JUMPS;
    return TAILOPT_OK;
}

/* A trace that has begun may draw on all that the hearings have. */
tailopt_status jumps_trace(const hearing *court, const suspect *path, finding *found)
{
    const hearing funded = hearing_with_all_funds(court);
    arena memory = {0};
    double *x = arena_doubles(&memory, court->n);
    const tailopt_status status = x ? trace(&funded, path, x, found) : TAILOPT_NO_MEMORY;
    arena_release(&memory);
    return status;
}

typedef struct {
    arena memory;
    hearing court; /* without slopes */
    panel jury;
    visit sides[2];
    double *steps[2];       /* [n] */
    double *bends, *sorted; /* [size] */
    size_t traced;
} sweep;

static double rise_of(const sweep *work, size_t side, size_t t, size_t i)
{
    const loss_sample losses = evaluation_losses(work->sides[side].samples[t]);
    const loss_sample home = evaluation_losses(work->jury.home.samples[t]);
    return loss_weight(&losses, i) * loss_weight(&home, i) > 0 ? losses.values[i] - home.values[i]
                                                               : 0;
}

/* The points with the most unusual second difference and with the median one. Returns how far the
 * first stands out; 0 if that is not far beside the others. */
static double find_outlier(sweep *work, size_t t, suspect *path)
{
    const size_t count = evaluation_losses(work->jury.home.samples[t]).count;
    for (size_t i = 0; i < count; i++) {
        work->sorted[i] = work->bends[i] = rise_of(work, 0, t, i) + rise_of(work, 1, t, i);
    }
    const double usual = sorted_median(work->sorted, count);
    double farthest = 0;
    for (size_t i = 0; i < count; i++) {
        work->sorted[i] = fabs(work->bends[i] - usual);
        path->point = work->sorted[i] > farthest ? i : path->point;
        path->peer = work->sorted[i] == 0 ? i : path->peer;
        farthest = fmax(farthest, work->sorted[i]);
    }
    sort_doubles(work->sorted, count);
    return farthest > OUTLYING * work->sorted[count / 4] ? farthest : 0;
}

static tailopt_status question_term(sweep *work, size_t t, finding *found)
{
    const claim *made = work->court.made;
    suspect path = {.sample = work->jury.home.samples[t]};
    const double bend = fabs(made->terms[t].multiplier) * find_outlier(work, t, &path);
    if (bend < TELLING_BEND * made->tolerance ||
        work->court.run->problem->terms[t].model->jumps == JUMPS_NONE) {
        return TAILOPT_OK;
    }
    work->traced++;
    double rises[2];
    for (size_t side = 0; side < 2; side++) {
        rises[side] = rise_of(work, side, t, path.point) - rise_of(work, side, t, path.peer);
    }
    for (size_t k = 0; k < 2 && *found != FINDING_JUMPS; k++) {
        const size_t side = (fabs(rises[1]) > fabs(rises[0])) != k;
        finding reason;
        path.step = work->steps[side];
        path.rise = rises[side];
        path.slope = -rises[!side];
        TRY(jumps_trace(&work->court, &path, &reason));
        *found = reason == FINDING_UPHELD ? *found : reason;
    }
    return TAILOPT_OK;
}

static tailopt_status sweep_once(sweep *work, uint64_t draw, double length, finding *found)
{
    const hearing *court = &work->court;
    for (size_t side = 0; side < 2; side++) {
        double *step = work->steps[side];
        hearing_diagonal(court, draw, side ? -1 : 1, step);
        TRY(hearing_move(court, court->made->x, length, step, step));
        TRY(panel_visit(&work->jury, step, NULL, &work->sides[side]));
        if (work->sides[side].failed) {
            return TAILOPT_OK;
        }
        for (size_t j = 0; j < court->n; j++) {
            step[j] -= court->made->x[j];
        }
    }
    for (size_t t = 0; t < court->term_count && *found != FINDING_JUMPS; t++) {
        TRY(question_term(work, t, found));
    }
    return TAILOPT_OK;
}

/* Whether a black box turns a continuous chance into a few levels with the same slopes. The edges
 * between those move with x, for all that anyone can tell. */
static bool has_few_levels(sweep *work)
{
    const tailopt_problem *problem = work->court.run->problem;
    const loss_sample losses = evaluation_losses(work->jury.home.samples[0]);
    memcpy(work->sorted, losses.values, losses.count * sizeof *work->sorted);
    sort_doubles(work->sorted, losses.count);
    size_t levels = 1;
    for (size_t i = 1; i < losses.count; i++) {
        levels += work->sorted[i] != work->sorted[i - 1];
    }
    return work->court.made->quiet && problem->terms[0].model->jumps == JUMPS_UNKNOWN &&
           inputs_outcomes(problem->inputs) == 0 && levels > 1 && 4 * levels <= losses.count;
}

/* A long step meets more jumps, and a short one hides fewer in the curvature. Where chance may act
 * through jumps alone, too brief a search is none. */
static tailopt_status run_sweeps(sweep *work, size_t size, double stride, finding *found)
{
    const double lengths[] = {LONGEST_STEP, fmin(stride, LONGEST_STEP / 3),
                              sqrt(stride * LONGEST_STEP)};
    const size_t most_traced = problem_is_costly(work->court.run->problem) ? MOST_TRACED : SIZE_MAX;
    uint64_t done = 0;
    if (hearing_affords(&work->court, size, 3, false)) {
        TRY(panel_open(&work->court, size, &work->jury));
        *found = has_few_levels(work) ? FINDING_JUMPS : *found;
    }
    for (; work->jury.size > 0 && done < MOST_SWEEPS && *found == FINDING_UPHELD &&
           work->traced < most_traced && hearing_affords(&work->court, size, 2, false);
         done++) {
        TRY(sweep_once(work, 1 + done, lengths[done % 3], found));
    }
    if (work->court.made->quiet && done < jumps_least_sweeps(work->court.n) &&
        *found == FINDING_UPHELD) {
        *found = FINDING_UNFUNDED;
    }
    return TAILOPT_OK;
}

tailopt_status jumps_sweep(const hearing *court, size_t size, double stride, finding *found)
{
    sweep work = {.court = *court};
    work.court.untilted = true;
    work.steps[0] = arena_doubles(&work.memory, court->n);
    work.steps[1] = arena_doubles(&work.memory, court->n);
    work.bends = arena_doubles(&work.memory, 2 * size);
    work.sorted = arena_doubles(&work.memory, 2 * size);
    const tailopt_status status =
        work.memory.failed ? TAILOPT_NO_MEMORY : run_sweeps(&work, size, stride, found);
    visit_clear(&work.sides[0]);
    visit_clear(&work.sides[1]);
    panel_close(&work.jury);
    arena_release(&work.memory);
    return status;
}
