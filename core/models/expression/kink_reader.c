/*
 * A branch is read by following linear operations down to constants, variables and kinks. Those
 * kinks wait in a queue, so that a branch's kinks and a kink's branches are consecutive.
 */
#include "core/models/expression/kink_reader.h"

#include <math.h>
#include <string.h>

#include "core/models/expression/graph.h"
#include "core/models/kink_survey.h"

enum {
    MOST_DEPTH = 512, /* of the recursion through linear operations */
    MOST_SLOPES = 1 << 23,
    MOST_BRANCHES = 1 << 19 /* and half as many kinks */
};

/* weight * self[entry] */
typedef struct {
    const node *self;
    size_t entry;
    double weight;
} multiple;

typedef struct {
    multiple source;
    size_t depth;
} waiting_kink;

typedef struct {
    void *items;
    size_t count, room;
} growing;

typedef struct {
    arena memory;
    size_t n;
    double visits_left; /* to entries of nodes */
    bool refused;
    growing waiting, kinks, branches, slopes;

    /* The branch that is being read. */
    size_t depth; /* 0 for the root, in which only the taken kinks count */
    double constant;
    size_t first_slope;
    size_t *places; /* [n]: 1 + the place of each column's latest slope */
} reader;

bool node_is_kink(const node *self)
{
    return self->kind == &maximum_kind || node_applies(self, "abs", 1) ||
           node_applies(self, "maximum", 2) || node_applies(self, "minimum", 2);
}

static bool has_stopped(const reader *r)
{
    return r->refused || r->memory.failed;
}

static void append(reader *r, growing *list, const void *item, size_t size, size_t most)
{
    r->refused |= list->count == most;
    if (list->count == list->room && !has_stopped(r)) {
        list->room = list->room > 0 ? 2 * list->room : 8;
        void *larger = arena_alloc(&r->memory, list->room, size);
        list->items =
            larger && list->items ? memcpy(larger, list->items, list->count * size) : larger;
    }
    if (list->items && !has_stopped(r)) {
        memcpy((char *)list->items + list->count++ * size, item, size);
    }
}

/* ---- Linear operations ---- */

static void add_slope(reader *r, size_t column, double slope)
{
    if (r->places[column] > r->first_slope) {
        ((kink_slope *)r->slopes.items)[r->places[column] - 1].slope += slope;
        return;
    }
    append(r, &r->slopes, &(kink_slope){column, slope}, sizeof(kink_slope), MOST_SLOPES);
    r->places[column] = r->slopes.count;
}

static void add(reader *r, multiple term, size_t depth);

/* Of A B, where one of them is constant. */
static void add_product(reader *r, multiple term, size_t depth)
{
    const node *a = term.self->arguments[0], *b = term.self->arguments[1];
    const size_t inner = term.self->run, columns = b->size / inner;
    for (size_t k = 0; k < inner; k++) {
        const size_t in_a = term.entry / columns * inner + k;
        const size_t in_b = k * columns + term.entry % columns;
        add(r,
            a->constant ? (multiple){b, in_b, term.weight * a->constant[in_a]}
                        : (multiple){a, in_a, term.weight * b->constant[in_b]},
            depth);
    }
}

static void add_run(reader *r, multiple first, size_t count, size_t depth)
{
    for (size_t k = 0; k < count; k++) {
        add(r, (multiple){first.self, first.entry + k, first.weight}, depth);
    }
}

static multiple through_elementwise(reader *r, multiple term, size_t depth)
{
    node *const *in = term.self->arguments;
    const size_t i = term.entry;
    const double weight = term.weight;
    if (node_applies(term.self, "*", 2)) {
        const size_t fixed = in[0]->constant ? 0 : 1;
        return (multiple){in[1 - fixed], i, weight * in[fixed]->constant[i]};
    }
    if (node_applies(term.self, "/", 2)) {
        return (multiple){in[0], i, weight / in[1]->constant[i]};
    }
    if (node_applies(term.self, "where", 3)) {
        const double condition = in[0]->constant[i];
        return (multiple){in[condition != 0 ? 1 : 2], i, isnan(condition) ? NAN : weight};
    }
    if (node_applies(term.self, "-", 1)) {
        return (multiple){in[0], i, -weight};
    }
    add(r, (multiple){in[1], i, node_applies(term.self, "-", 2) ? -weight : weight}, depth);
    return (multiple){in[0], i, weight};
}

/* Adds all summands but one, which it returns, so that a long sum needs no recursion. */
static multiple through(reader *r, multiple term, size_t depth)
{
    const node *self = term.self, *first = self->arguments[0];
    size_t i = term.entry;
    if (self->function) {
        return through_elementwise(r, term, depth);
    }
    if (self->kind == &join_kind) {
        for (size_t k = 1; i >= first->size; k++) {
            i -= first->size;
            first = self->arguments[k];
        }
    } else if (self->kind == &slice_kind) {
        i += self->offset;
    } else if (self->kind == &gather_kind) {
        i = self->sources[i];
    } else if (self->kind == &repeat_kind) {
        i /= self->run;
    } else if (self->kind == &sum_kind) {
        i *= self->run;
        add_run(r, (multiple){first, i + 1, term.weight}, self->run - 1, depth);
    } else if (self->kind == &cumulative_sum_kind) {
        add_run(r, (multiple){first, i - i % self->run, term.weight}, i % self->run, depth);
    } else {
        add_product(r, term, depth);
        return (multiple){first, 0, 0};
    }
    return (multiple){first, i, term.weight};
}

static void add(reader *r, multiple term, size_t depth)
{
    while (term.weight != 0 && (r->depth > 0 || term.self->split.holds_taken)) {
        const node *self = term.self;
        r->refused |= !isfinite(term.weight) || depth > MOST_DEPTH || --r->visits_left < 0;
        if (has_stopped(r)) {
            return;
        }
        if (self->constant) {
            r->constant += term.weight * self->constant[term.entry];
        } else if (self->kind == &variable_kind) {
            add_slope(r, self->offset + term.entry, term.weight);
        } else if (node_is_kink(self)) {
            append(r, &r->waiting, &(waiting_kink){term, r->depth + 1}, sizeof(waiting_kink),
                   MOST_BRANCHES / 2);
        } else {
            term = through(r, term, depth + 1);
            continue;
        }
        return;
    }
}

/* ---- Kinks ---- */

static void read_branch(reader *r, multiple term)
{
    const size_t first_kink = r->waiting.count;
    r->constant = 0;
    r->first_slope = r->slopes.count;
    add(r, term, 0);
    const kink_branch branch = {r->constant,
                                {r->first_slope, r->slopes.count - r->first_slope},
                                {first_kink, r->waiting.count - first_kink}};
    append(r, &r->branches, &branch, sizeof branch, MOST_BRANCHES);
}

/* Where the two branches from `first` on cross, if they are plain and have one variable. */
static double find_corner(const reader *r, size_t first)
{
    const kink_branch *pair = (const kink_branch *)r->branches.items + first;
    kink_slope slopes[2] = {{0}};
    for (size_t b = 0; b < 2; b++) {
        if (pair[b].kinks.count > 0 || pair[b].slopes.count > 1) {
            return NAN;
        }
        if (pair[b].slopes.count == 1) {
            slopes[b] = ((const kink_slope *)r->slopes.items)[pair[b].slopes.first];
        }
    }
    const bool is_one =
        slopes[0].column == slopes[1].column || slopes[0].slope * slopes[1].slope == 0;
    const double corner =
        (pair[1].constant - pair[0].constant) / (slopes[0].slope - slopes[1].slope);
    return is_one ? corner + 0.0 : NAN;
}

static void scale_branch(reader *r, kink_branch *branch, double factor)
{
    branch->constant *= factor;
    r->refused |= !isfinite(branch->constant);
    for (size_t i = branch->slopes.first; i < range_end(branch->slopes); i++) {
        double *slope = &((kink_slope *)r->slopes.items)[i].slope;
        *slope *= factor;
        r->refused |= !isfinite(*slope);
    }
    for (size_t k = branch->kinks.first; k < range_end(branch->kinks); k++) {
        ((waiting_kink *)r->waiting.items)[k].source.weight *= factor;
    }
}

/* A negative multiple of a min is a max. The weight's size comes last, and so rounds no corner. */
static void read_kink(reader *r, waiting_kink next)
{
    const node *self = next.source.self;
    const size_t first = r->branches.count, i = next.source.entry;
    const double sign = copysign(1, next.source.weight);
    const bool is_abs = node_applies(self, "abs", 1);
    r->depth = next.depth;
    r->refused |= (sign < 0) != node_applies(self, "minimum", 2) || r->depth > MAX_KINK_DEPTH;
    if (self->kind == &maximum_kind) {
        for (size_t k = 0; k < self->run && !has_stopped(r); k++) {
            read_branch(r, (multiple){self->arguments[0], i * self->run + k, sign});
        }
    } else {
        read_branch(r, (multiple){self->arguments[0], i, sign});
        read_branch(r, (multiple){self->arguments[!is_abs], i, is_abs ? -sign : sign});
    }
    if (has_stopped(r)) {
        return;
    }
    const size_t count = r->branches.count - first;
    const kink made = {.branches = {first, count},
                       .floor = is_abs ? 0 : -INFINITY,
                       .corner = count == 2 ? find_corner(r, first) : NAN};
    for (size_t b = first; b < first + count; b++) {
        scale_branch(r, (kink_branch *)r->branches.items + b, fabs(next.source.weight));
    }
    append(r, &r->kinks, &made, sizeof made, MOST_BRANCHES / 2);
}

/* ---- The tree ---- */

static const kink_tree *keep(reader *r, kink_tree tree, arena *kept)
{
    tree.count = r->kinks.count;
    tree.branch_count = r->branches.count;
    tree.slope_count = r->slopes.count;
    tree.kinks = r->kinks.items;
    tree.branches = r->branches.items;
    tree.slopes = r->slopes.items;
    if (tree.slope_count == 0 || !kinks_survey(&tree, r->kinks.items, r->n)) {
        return NULL;
    }
    double *steepness = arena_doubles(kept, r->n);
    if (!steepness) {
        return NULL;
    }
    kinks_find_steepness(&tree, steepness);
    tree.steepness = steepness;
    tree.kinks = arena_copy(kept, tree.kinks, tree.count, sizeof(kink));
    tree.branches = arena_copy(kept, tree.branches, tree.branch_count, sizeof(kink_branch));
    tree.slopes = arena_copy(kept, tree.slopes, tree.slope_count, sizeof(kink_slope));
    return arena_copy(kept, &tree, 1, sizeof tree);
}

/* The first kink that is met says which way all must bend. */
static double orient(reader *r)
{
    waiting_kink *waiting = r->waiting.items;
    const multiple first = waiting->source;
    const double sign = (first.weight < 0) == node_applies(first.self, "minimum", 2) ? 1 : -1;
    for (size_t k = 0; k < r->waiting.count; k++) {
        waiting[k].source.weight *= sign;
    }
    return sign;
}

tailopt_status kinks_read(const node *root, size_t n, double visits, arena *kept,
                          signed_kinks *found)
{
    reader r = {.memory = {.meter = kept->meter}, .n = n, .visits_left = visits};
    r.places = arena_alloc(&r.memory, n, sizeof *r.places);
    add(&r, (multiple){root, 0, 1}, 0);
    *found = (signed_kinks){0};
    if (r.waiting.count > 0 && !has_stopped(&r)) {
        const kink_tree outline = {.outer_count = r.waiting.count};
        found->sign = orient(&r);
        for (size_t k = 0; k < r.waiting.count && !has_stopped(&r); k++) {
            read_kink(&r, ((const waiting_kink *)r.waiting.items)[k]);
        }
        found->tree = has_stopped(&r) ? NULL : keep(&r, outline, kept);
    }
    const bool failed = r.memory.failed || kept->failed;
    arena_release(&r.memory);
    return failed ? TAILOPT_NO_MEMORY : TAILOPT_OK;
}
