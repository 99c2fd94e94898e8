#include "core/solvers/surrogate/targets.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/solvers/judge/ellipsoid.h"

#define STREAM_TARGETS (STREAM_VALIDATION / 32)

enum { USUAL_TARGETS = 80, LEAST_TARGETS = 4 /* of a term that matters at all */ };
/* Of a term's targets, this share are suspect points without a rival. */
static const double SUSPECT_SHARE = 0.25;
/* A term whose error costs less than this share of the worst one's gets no targets. */
static const double NEGLIGIBLE = 1e-3;
/* The objective's level decides nothing by itself, but shows where its tail is. */
static const double OBJECTIVE_LEVEL = 0.1;

static size_t target_room(size_t runs)
{
    return runs > USUAL_TARGETS ? runs : USUAL_TARGETS;
}

size_t targets_memory_bound(const tailopt_problem *problem, size_t runs)
{
    const size_t places = 2 * (target_room(runs) + LEAST_TARGETS * (1 + problem->limit_count));
    size_t numbers = places * (problem->n + 8);
    for (size_t k = 0; k < problem->simulator_count; k++) {
        const simulator *source = problem->simulators[k];
        numbers += source->used_count > 0 ? places * (source->used_count * (places + 2) +
                                                      MOST_FITTED_RUNS + 8 * source->input_size)
                                          : 0;
    }
    return numbers * sizeof(double);
}

/* ---- The targets ---- */

static void share_out(const vicinity *near, const term_doubt *doubts, size_t room, size_t *counts)
{
    double costs[MAX_TERMS], worst = 0, total = 0;
    for (size_t t = 0; t < near->term_count; t++) {
        costs[t] = doubts[t].deviations ? doubts[t].worth * doubts[t].error + 1e-300 : 0;
        worst = fmax(worst, costs[t]);
    }
    for (size_t t = 0; t < near->term_count; t++) {
        const bool matters =
            costs[t] > 0 && (costs[t] > NEGLIGIBLE * worst || near->views[t].bearing != 0);
        total += costs[t] = matters ? sqrt(costs[t] / worst) : 0;
    }
    for (size_t t = 0; t < near->term_count; t++) {
        const size_t share = costs[t] > 0 ? (size_t)((double)room * costs[t] / total) : 0;
        counts[t] = costs[t] > 0 && share < LEAST_TARGETS ? LEAST_TARGETS : share;
    }
}

static void add_targets(const vicinity *near, const term_doubt *doubt, size_t t, size_t count,
                        const double *rivals, double offset, size_t *picks, target_set *set)
{
    const term_view *view = &near->views[t];
    const size_t points = view->losses.count;
    const bool suspects = points > 1 && sum_of_sizes(points, doubt->suspicion, 1) > 0;
    const size_t usual = count - (suspects ? (size_t)(SUSPECT_SHARE * (double)count) : 0);
    pick_by_weight(points, view->slopes, usual, offset, picks);
    pick_by_weight(points, doubt->suspicion, count - usual, offset, picks + usual);
    const double level = view->owner == 0 && near->axis_count > 0
                             ? fmax(OBJECTIVE_LEVEL, view->turnover * view->turnover)
                             : 1;
    const double weight = pow(doubt->worth * view->mass, 2) / (double)usual;
    for (size_t k = 0; k < count; k++, set->count++) {
        const bool paired = k < usual && near->axis_count > 0;
        set->targets[set->count] =
            (target){t, picks[k], paired ? rivals + set->count * near->n : NULL, level * weight,
                     paired ? (double)near->axis_count * weight : 0};
    }
}

static tailopt_status choose_targets(const solver_run *run, uint64_t round, const vicinity *near,
                                     const term_doubt *doubts, size_t runs, target_set *set)
{
    size_t counts[MAX_TERMS], total = 0;
    share_out(near, doubts, target_room(runs), counts);
    for (size_t t = 0; t < near->term_count; t++) {
        total += counts[t];
    }
    sample_design design = {.seed = run->options.seed, .stream = STREAM_TARGETS + 2 * round};
    double offsets[MAX_TERMS], *rivals = arena_doubles(&set->memory, total * near->n);
    size_t *picks = arena_alloc(&set->memory, total, sizeof *picks);
    set->targets = arena_alloc(&set->memory, total, sizeof *set->targets);
    if (set->memory.failed || !sample_cube(&design, near->term_count, 1, offsets)) {
        return TAILOPT_NO_MEMORY;
    }
    design.stream++;
    TRY(ellipsoid_draw(near, &design, total, rivals));
    for (size_t t = 0; t < near->term_count; t++) {
        if (counts[t] > 0) {
            add_targets(near, &doubts[t], t, counts[t], rivals, offsets[t], picks, set);
        }
    }
    return TAILOPT_OK;
}

/* ---- Their panels ---- */

typedef struct {
    const tailopt_problem *real;
    const vicinity *near;
    const term_doubt *doubts;
    target_set *set;
} drawing;

/* A target whose inputs are not finite is left out. */
static void place_targets(const drawing *work, const run_log *log, void *scratch,
                          target_panel *panel)
{
    const simulator *source = log->source;
    const size_t d = inputs_size(work->real->inputs), width = source->input_size;
    for (const target *aim = work->set->targets; aim < work->set->targets + work->set->count;
         aim++) {
        const double *xi = work->near->views[aim->term].xi + aim->point * d, *x = work->near->x;
        double *inputs = panel->inputs + 2 * panel->count * width;
        if (model_uses(work->real->terms[aim->term].model, source) &&
            simulator_inputs(source, x, xi, scratch, inputs, NULL) == TAILOPT_OK &&
            simulator_inputs(source, aim->rival ? aim->rival : x, xi, scratch, inputs + width,
                             NULL) == TAILOPT_OK) {
            panel->targets[panel->count++] = aim;
        }
    }
    for (size_t place = 0; place < 2 * panel->count; place++) {
        const double *inputs = panel->inputs + place * width;
        panel->closed[place] = run_log_has(log, inputs) || run_log_dooms(log, inputs, false, 1);
    }
}

/* The derivative of a target's loss by a used output of a simulator; 0 if it is not read. */
static double sensitivity_of(const drawing *work, const target *aim, const simulator *source,
                             size_t output)
{
    const tailopt_model *model = work->real->terms[aim->term].model;
    const size_t points = work->near->views[aim->term].losses.count;
    for (size_t k = 0, row = 0; k < model->simulator_count; k++) {
        for (size_t w = 0; w < model->supplies[k].wanted_count; w++, row++) {
            if (model->simulators[k] == source && model->supplies[k].wanted[w] == output) {
                return work->doubts[aim->term].sensitivities[row * points + aim->point];
            }
        }
    }
    return 0;
}

static void add_forecast(const drawing *work, const target_panel *panel, size_t place)
{
    const size_t size = 2 * panel->count;
    const double *covariance = panel->covariances[place];
    for (size_t k = 0; k < panel->count; k++) {
        const target *aim = panel->targets[k];
        const double *corner = covariance + 2 * k * (size + 1);
        const double share = work->near->views[aim->term].bearing / work->doubts[aim->term].worth;
        const double weight = aim->change_weight > 0 && share != 0 && isfinite(share)
                                  ? aim->change_weight / (double)work->near->axis_count *
                                        pow(share * panel->slopes[place][k], 2)
                                  : 0;
        work->set->change += weight * fmax(corner[0] - 2 * corner[1] + corner[size + 1], 0);
        work->set->noise += weight * 2 * panel->noises[place][2 * k];
    }
}

static void add_output(const drawing *work, size_t place, double *scratch, target_panel *panel)
{
    const simulator *source = panel->fitted->base.source;
    const size_t size = 2 * panel->count;
    arena *memory = &work->set->memory;
    double *slopes = panel->slopes[place] = arena_doubles(memory, panel->count);
    for (size_t k = 0; slopes && k < panel->count; k++) {
        slopes[k] = sensitivity_of(work, panel->targets[k], source, source->used[place]);
    }
    if (!slopes || sum_of_sizes(panel->count, slopes, 1) == 0) {
        return;
    }
    panel->covariances[place] = arena_doubles(memory, size * size);
    panel->noises[place] = arena_doubles(memory, size);
    if (!memory->failed) {
        process_doubt(&panel->fitted->processes[place], size, panel->inputs, scratch,
                      panel->noises[place], panel->covariances[place], scratch + size);
        add_forecast(work, panel, place);
    }
}

static tailopt_status make_panel(const drawing *work, const run_log *log, target_panel *panel)
{
    const simulator *source = log->source;
    const size_t most = work->set->count;
    arena *memory = &work->set->memory;
    panel->targets = arena_alloc(memory, most, sizeof(const target *));
    panel->inputs = arena_doubles(memory, 2 * most * source->input_size);
    panel->closed = arena_alloc(memory, 2 * most, sizeof(bool));
    panel->covariances = arena_alloc(memory, source->used_count, sizeof(double *));
    panel->noises = arena_alloc(memory, source->used_count, sizeof(double *));
    panel->slopes = arena_alloc(memory, source->used_count, sizeof(double *));
    double *scratch = panel->work =
        arena_doubles(memory, 2 * most + process_scratch(panel->fitted->processes, 2 * most));
    void *room = arena_alloc(memory, source->scratch_bytes, 1);
    if (!memory->failed) {
        place_targets(work, log, room, panel);
    }
    for (size_t place = 0; place < source->used_count && !memory->failed; place++) {
        add_output(work, place, scratch, panel);
    }
    return memory->failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}

tailopt_status targets_draw(const solver_run *run, const surrogate_state *state, surrogate_fit *fit,
                            const vicinity *near, const term_doubt *doubts, size_t runs,
                            target_set *set)
{
    TRY(choose_targets(run, state->rounds, near, doubts, runs, set));
    const drawing work = {run->problem, near, doubts, set};
    for (; set->panel_count < state->subject_count; set->panel_count++) {
        target_panel *panel = &set->panels[set->panel_count];
        panel->fitted = &fit->subjects[set->panel_count];
        TRY(make_panel(&work, &state->subjects[set->panel_count].log, panel));
    }
    set->change = sqrt(set->change);
    set->noise = sqrt(set->noise);
    return TAILOPT_OK;
}
