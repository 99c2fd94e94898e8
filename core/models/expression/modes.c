/*
 * An operation that is monotone in a nest is moved onto each of its leaves. Rounding is monotone
 * too, so the nest of the new leaves has the formula's value to the bit.
 */
#include "core/models/expression/modes.h"

#include <math.h>
#include <string.h>

#include "core/models/expression/elementwise.h"
#include "core/models/expression/entries.h"

/* Where a nest starts in a form. */
typedef struct {
    size_t mode, step;
} nest_start;

static bool add_nest(graph *g, node *a, mode_form *form, size_t depth);

static bool add_leaf(node *a, mode_form *form)
{
    if (!a || form->count == MAX_MODES) {
        return false;
    }
    form->modes[form->count++] = a;
    form->steps[form->step_count++] = NEST_MODE;
    return true;
}

static int sign_of_number(const node *a)
{
    if (!node_is_number(a) || !isfinite(a->constant[0])) {
        return 0;
    }
    return (a->constant[0] > 0) - (a->constant[0] < 0);
}

/* 1 if `a` is seen to rise with that argument, -1 if to fall, and otherwise 0. */
static int direction_in(const node *a, size_t side)
{
    if (node_applies(a, "+", 2)) {
        return 1;
    }
    if (node_applies(a, "-", a->argument_count)) {
        return side + 1 == a->argument_count ? -1 : 1;
    }
    if (node_applies(a, "*", 2) || (node_applies(a, "/", 2) && side == 0)) {
        return sign_of_number(a->arguments[1 - side]);
    }
    return 0;
}

/* Turns the nest of an argument of `a` into that of `a`. */
static void move_onto_leaves(graph *g, const node *a, size_t side, mode_form *form,
                             nest_start start)
{
    node *arguments[ELEMENTWISE_ARITY];
    memcpy(arguments, a->arguments, a->argument_count * sizeof(node *));
    for (size_t k = start.mode; k < form->count; k++) {
        arguments[side] = form->modes[k];
        form->modes[k] = graph_apply(g, a->function->name, arguments, a->argument_count);
    }
    const bool falls = direction_in(a, side) < 0;
    for (size_t k = start.step; falls && k < form->step_count; k++) {
        if (form->steps[k] != NEST_MODE) {
            form->steps[k] = form->steps[k] == NEST_MAX ? NEST_MIN : NEST_MAX;
        }
    }
}

/* Looks for a nest in each argument in turn. Without one, `a` is a leaf. */
static bool add_through(graph *g, node *a, mode_form *form, size_t depth)
{
    const nest_start start = {form->count, form->step_count};
    for (size_t side = 0; side < a->argument_count; side++) {
        if (direction_in(a, side) == 0) {
            continue;
        }
        if (!add_nest(g, a->arguments[side], form, depth)) {
            return false;
        }
        if (form->count > start.mode + 1) {
            move_onto_leaves(g, a, side, form, start);
            return true;
        }
        form->count = start.mode;
        form->step_count = start.step;
    }
    return add_leaf(a, form);
}

/* False if there are too many leaves. */
static bool add_nest(graph *g, node *a, mode_form *form, size_t depth)
{
    a = graph_unfold_extreme(g, a, a->has_extreme ? MAX_MODES : 0);
    if (!a || !a->has_extreme || depth == ANALYSIS_MAX_DEPTH) {
        return add_leaf(a, form);
    }
    const bool is_max = node_applies(a, "maximum", 2);
    if (!is_max && !node_applies(a, "minimum", 2)) {
        return add_through(g, a, form, depth + 1);
    }
    for (size_t side = 0; side < 2; side++) {
        if (!add_nest(g, a->arguments[side], form, depth + 1)) {
            return false;
        }
    }
    form->steps[form->step_count++] = is_max ? NEST_MAX : NEST_MIN;
    return true;
}

bool modes_find(graph *g, node *root, mode_form *form)
{
    form->count = form->step_count = 0;
    return root->has_extreme && add_nest(g, root, form, 0) && form->count > 1 &&
           g->status == TAILOPT_OK;
}
