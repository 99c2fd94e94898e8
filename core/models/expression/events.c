#include "core/models/expression/events.h"

#include <float.h>
#include <math.h>

#include "core/models/expression/entries.h"

enum { MOST_UNFOLDED = 64, MOST_PENDING = 32 };

/* ---- The margin of an indicator ---- */

typedef struct {
    bool opposite; /* the margin is wanted of the event that the indicator is 0 */
    bool minus;    /* the node is minus the indicator, as within the minimum of an array */
    size_t depth;
} reading;

static node *margin_of(graph *g, node *a, reading how);

/* Adding DBL_MIN makes a tie positive, and changes the sign of no other normal number. */
static node *comparison_margin(graph *g, const node *a, bool opposite)
{
    const bool greater = node_applies(a, ">", 2) || node_applies(a, ">=", 2);
    const bool strict = node_applies(a, ">", 2) || node_applies(a, "<", 2);
    if (!greater && !strict && !node_applies(a, "<=", 2)) {
        return NULL;
    }
    const size_t larger = greater == opposite;
    node *gap = graph_binary(g, "-", graph_unfold(g, a->arguments[larger], 0),
                             graph_unfold(g, a->arguments[1 - larger], 0));
    return strict == opposite ? graph_binary(g, "+", gap, graph_number(g, DBL_MIN)) : gap;
}

/* Of the event that either argument holds, or else that both do. */
static node *joint_margin(graph *g, const node *a, bool either, reading how)
{
    node *right = margin_of(g, a->arguments[1], how); /* the short side of a long product */
    node *left = right ? margin_of(g, a->arguments[0], how) : NULL;
    return graph_binary(g, either == how.opposite ? "minimum" : "maximum", left, right);
}

static bool chooses(const node *a, double if_true, double if_false)
{
    return node_applies(a, "where", 3) && node_equals(a->arguments[1], if_true) &&
           node_equals(a->arguments[2], if_false);
}

/* The c of 1 - c, c == 0 or where(c, 0, 1). */
static node *negated_in(const node *a)
{
    if (node_applies(a, "-", 2) && node_equals(a->arguments[0], 1)) {
        return a->arguments[1];
    }
    const bool is_zero = node_applies(a, "==", 2) && node_equals(a->arguments[1], 0);
    return is_zero || chooses(a, 0, 1) ? a->arguments[0] : NULL;
}

static node *logical_margin(graph *g, const node *a, reading how)
{
    if (node_applies(a, "|", 2) || node_applies(a, "&", 2) || node_applies(a, "*", 2)) {
        return joint_margin(g, a, node_applies(a, "|", 2), how);
    }
    if (chooses(a, 1, 0)) {
        return margin_of(g, a->arguments[0], how);
    }
    node *negated = negated_in(a);
    if (negated) {
        how.opposite = !how.opposite;
        return margin_of(g, negated, how);
    }
    return comparison_margin(g, a, how.opposite);
}

/* NULL unless `a` is seen to be an indicator. */
static node *margin_of(graph *g, node *a, reading how)
{
    if (how.depth++ == ANALYSIS_MAX_DEPTH) {
        return NULL;
    }
    a = graph_unfold(g, a, a->has_event ? MOST_UNFOLDED : 0);
    if (node_applies(a, "-", 1)) {
        how.minus = !how.minus;
        return margin_of(g, a->arguments[0], how);
    }
    if (node_applies(a, "maximum", 2) || node_applies(a, "minimum", 2)) {
        return joint_margin(g, a, node_applies(a, "maximum", 2) != how.minus, how);
    }
    return a && !how.minus ? logical_margin(g, a, how) : NULL;
}

/* ---- The terms of a sum ---- */

/* value * price * factor * [margin > 0], where a missing factor or margin stands for 1. */
typedef struct {
    node *value;
    event_nodes times;
} term;

typedef struct {
    graph *g;
    event_form *form;
    size_t pending_count;
    term pending[MOST_PENDING];
} search;

/* Joins `more` to what may so far be missing. */
static node *extend(graph *g, const char *name, node *so_far, node *more)
{
    return so_far ? graph_binary(g, name, so_far, more) : more;
}

static event_nodes negative(event_nodes times)
{
    times.price = -times.price;
    return times;
}

/* `by` is not random. */
static event_nodes multiplied(graph *g, event_nodes times, node *by)
{
    if (node_is_number(by)) {
        times.price *= by->constant[0];
    } else {
        times.factor = extend(g, "*", times.factor, by);
    }
    return times;
}

static event_nodes provided(graph *g, event_nodes times, node *margin)
{
    times.margin = extend(g, "minimum", times.margin, margin);
    return times;
}

static bool add_event(search *s, event_nodes event)
{
    if (event.price == 0) {
        return true;
    }
    if (!isfinite(event.price) || !event.margin || !event.margin->random ||
        s->form->count == MAX_EVENTS) {
        return false;
    }
    s->form->events[s->form->count++] = event;
    return true;
}

static void add_to_rest(search *s, node *value, event_nodes times)
{
    value = extend(s->g, "*", times.factor, value);
    if (times.price != 1) {
        value = graph_binary(s->g, "*", graph_number(s->g, times.price), value);
    }
    s->form->rest = extend(s->g, "+", s->form->rest, value);
}

/* Settles a term, or leaves it pending if it holds more events. False if it cannot be priced. */
static bool add_term(search *s, node *value, event_nodes times)
{
    value = value ? graph_unfold(s->g, value, 0) : NULL;
    if (!value) {
        return false;
    }
    if (times.price == 0 || node_equals(value, 0)) {
        return true;
    }
    if (value->has_event) {
        if (s->pending_count == MOST_PENDING) {
            return false;
        }
        s->pending[s->pending_count++] = (term){value, times};
        return true;
    }
    if (times.margin) {
        return !value->random && add_event(s, multiplied(s->g, times, value));
    }
    add_to_rest(s, value, times);
    return true;
}

static bool split_product(search *s, node *const *sides, event_nodes times)
{
    for (size_t k = 0; k < 2; k++) {
        if (!sides[k]->random) {
            return add_term(s, sides[1 - k], multiplied(s->g, times, sides[k]));
        }
    }
    for (size_t k = 0; k < 2; k++) {
        node *margin = margin_of(s->g, sides[k], (reading){0});
        if (margin) {
            return add_term(s, sides[1 - k], provided(s->g, times, margin));
        }
    }
    return false;
}

static bool split_quotient(search *s, node *const *sides, event_nodes times)
{
    node *inverse = graph_binary(s->g, "/", graph_number(s->g, 1), sides[1]);
    return inverse && !inverse->random && add_term(s, sides[0], multiplied(s->g, times, inverse));
}

/* where(c, a, b) is b + c * (a - b). */
static bool split_choice(search *s, node *const *arguments, event_nodes times)
{
    node *margin = margin_of(s->g, arguments[0], (reading){0});
    node *gain = graph_binary(s->g, "-", arguments[1], arguments[2]);
    return margin && gain && !gain->random && add_term(s, gain, provided(s->g, times, margin)) &&
           add_term(s, arguments[2], times);
}

static bool split(search *s, term whole)
{
    node *a = graph_unfold(s->g, whole.value, MOST_UNFOLDED);
    if (!a) {
        return false;
    }
    node *margin = margin_of(s->g, a, (reading){0});
    if (margin) {
        return add_event(s, provided(s->g, whole.times, margin));
    }
    if (node_applies(a, "+", 2) || node_applies(a, "-", 2)) {
        const event_nodes second = node_applies(a, "-", 2) ? negative(whole.times) : whole.times;
        return add_term(s, a->arguments[0], whole.times) && add_term(s, a->arguments[1], second);
    }
    if (node_applies(a, "-", 1)) {
        return add_term(s, a->arguments[0], negative(whole.times));
    }
    if (node_applies(a, "*", 2)) {
        return split_product(s, a->arguments, whole.times);
    }
    if (node_applies(a, "/", 2)) {
        return split_quotient(s, a->arguments, whole.times);
    }
    return node_applies(a, "where", 3) && split_choice(s, a->arguments, whole.times);
}

/* Terms are split from the last to the first, which keeps few of a long sum pending. */
static void restore_order(event_form *form)
{
    for (size_t k = 0; k < form->count / 2; k++) {
        const event_nodes event = form->events[k];
        form->events[k] = form->events[form->count - 1 - k];
        form->events[form->count - 1 - k] = event;
    }
}

bool events_find(graph *g, node *root, event_form *form)
{
    *form = (event_form){0};
    search s = {.g = g, .form = form};
    bool priced = root->has_event && add_term(&s, root, (event_nodes){.price = 1});
    while (priced && s.pending_count > 0) {
        priced = split(&s, s.pending[--s.pending_count]) && g->node_count < g->unfolding_limit;
    }
    restore_order(form);
    if (node_equals(form->rest, 0)) {
        form->rest = NULL;
    }
    return priced && form->count > 0 && g->status == TAILOPT_OK;
}
