/* Each part copies the nodes that it needs, so a form that needs too many is left out. */
#include "core/models/expression/parts.h"

#include <math.h>

#include "core/base/limits.h"
#include "core/models/expression/convex_part.h"
#include "core/models/expression/events.h"
#include "core/models/expression/modes.h"

enum {
    MODE_NODES = 4096,   /* in all the modes of a formula and of its margins */
    SPARE_NODES = 16384, /* for the analysis, and for the events, beyond twice the formula's own */
};

/* Reading kinks may take a few times what the formula does, and a little more. */
static const double VISITS_AN_OPERATION = 12, SPARE_VISITS = 1 << 21;

typedef struct {
    graph analysis; /* continues the formula's list of nodes, in memory that is not kept */
    const formula_scope *scope;
    arena *kept;
    double mode_nodes_left;
    double work; /* the formula's operations for one sample */
} workshop;

static double nodes_in(const node *a)
{
    return a ? 1 + a->beneath : 0;
}

static bool make_part(const workshop *shop, node *root, tailopt_model **part)
{
    return !root || expression_part(shop->scope, root, part) == TAILOPT_OK;
}

static bool affords_modes(workshop *shop, const mode_form *form)
{
    double nodes = 0;
    for (size_t k = 0; k < form->count; k++) {
        nodes += nodes_in(form->modes[k]);
    }
    const bool affords = nodes <= shop->mode_nodes_left;
    shop->mode_nodes_left -= affords ? nodes : 0;
    return affords;
}

static bool attach_modes(workshop *shop, tailopt_model *model, node *root)
{
    mode_form form;
    if (!modes_find(&shop->analysis, root, &form) || !affords_modes(shop, &form)) {
        return true;
    }
    model->modes = arena_alloc(shop->kept, form.count, sizeof(tailopt_model *));
    model->nest = arena_copy(shop->kept, form.steps, form.step_count, sizeof *form.steps);
    bool good = model->modes && model->nest;
    model->mode_count = good ? form.count : 0;
    for (size_t k = 0; good && k < form.count; k++) {
        good = make_part(shop, form.modes[k], &model->modes[k]);
    }
    return good;
}

static bool affords_events(const event_form *form, const node *root)
{
    double nodes = nodes_in(form->rest);
    for (size_t k = 0; k < form->count; k++) {
        nodes += nodes_in(form->events[k].margin) + nodes_in(form->events[k].factor);
    }
    return nodes <= SPARE_NODES + 2 * nodes_in(root);
}

static bool attach_events(workshop *shop, tailopt_model *model, node *root)
{
    event_form form;
    if (!events_find(&shop->analysis, root, &form) || !affords_events(&form, root)) {
        return true;
    }
    model->events = arena_alloc(shop->kept, form.count, sizeof *model->events);
    model->event_count = model->events ? form.count : 0;
    bool good = model->events && make_part(shop, form.rest, &model->rest);
    for (size_t k = 0; good && k < form.count; k++) {
        const event_nodes *found = &form.events[k];
        priced_event *event = &model->events[k];
        event->price = found->price;
        good = make_part(shop, found->factor, &event->factor) &&
               make_part(shop, found->margin, &event->margin) &&
               attach_modes(shop, event->margin, found->margin);
    }
    return good;
}

static bool uses_outputs(const node *root)
{
    for (const node *self = root; self; self = self->previous) {
        if (self->live && self->is_output) {
            return true;
        }
    }
    return false;
}

/* A formula over simulators' outputs is only part of an external model, which is not split. */
static bool attach_kinks(workshop *shop, tailopt_model *model, node *root)
{
    convex_part form;
    const double visits =
        VISITS_AN_OPERATION * shop->work +
        (shop->scope->form == FORMULA_ENTRY ? SPARE_VISITS / MAX_LIMITS : SPARE_VISITS);
    if (uses_outputs(root) || !convex_part_find(&shop->analysis, root, visits, shop->kept, &form)) {
        return true;
    }
    model->kinks = form.kinks;
    model->kinks_floor = form.smooth->constant
                             ? form.kinks.tree->floor + form.kinks.sign * form.smooth->constant[0]
                             : -INFINITY;
    return make_part(shop, form.smooth, &model->smooth);
}

bool parts_attach(tailopt_model *model, const graph *compiled, node *root,
                  const formula_scope *scope)
{
    workshop shop = {.analysis = {.passing = {.meter = scope->meter},
                                  .n = compiled->n,
                                  .d = compiled->d,
                                  .last = compiled->last,
                                  .unfolding_limit = SPARE_NODES + 2 * compiled->node_count},
                     .scope = scope,
                     .kept = compiled->memory,
                     .mode_nodes_left = MODE_NODES,
                     .work = compiled->sample_work};
    shop.analysis.memory = &shop.analysis.passing;
    const bool good = attach_events(&shop, model, root) && attach_modes(&shop, model, root) &&
                      attach_kinks(&shop, model, root);
    arena_release(&shop.analysis.passing);
    return good && shop.analysis.status == TAILOPT_OK;
}
