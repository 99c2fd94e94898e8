#include "core/models/kinks.h"

#include <math.h>

double branch_rise(const kink_tree *tree, const kink_branch *branch, const double *step)
{
    double rise = 0;
    for (size_t i = branch->slopes.first; i < range_end(branch->slopes); i++) {
        rise += tree->slopes[i].slope * step[tree->slopes[i].column];
    }
    return rise;
}

/* A value at x, and its change over a step. */
typedef struct {
    double value, change;
} movement;

typedef struct {
    const kink_tree *tree;
    const double *x;
    const double *step; /* may be NULL */
    double *gaps;       /* may be NULL */
} walk;

static movement sum_kinks(const walk *at, index_range kinks);

static movement move_branch(const walk *at, const kink_branch *branch)
{
    const movement inner = sum_kinks(at, branch->kinks);
    return (movement){inner.value + (branch->constant + branch_rise(at->tree, branch, at->x)),
                      inner.change + (at->step ? branch_rise(at->tree, branch, at->step) : 0)};
}

static movement move_kink(const walk *at, const kink *self)
{
    movement top = {-INFINITY, 0};
    for (size_t b = self->branches.first; b < range_end(self->branches); b++) {
        const movement own = move_branch(at, &at->tree->branches[b]);
        const double lead = own.value - top.value;
        top = lead > 0 ? (movement){own.value, fmax(own.change, top.change - lead)}
                       : (movement){top.value, fmax(top.change, own.change + lead)};
        if (at->gaps) {
            at->gaps[b] = own.value;
        }
    }
    for (size_t b = self->branches.first; at->gaps && b < range_end(self->branches); b++) {
        at->gaps[b] = top.value - at->gaps[b];
    }
    return top;
}

static movement sum_kinks(const walk *at, index_range kinks)
{
    movement sum = {0, 0};
    for (size_t k = kinks.first; k < range_end(kinks); k++) {
        const movement own = move_kink(at, &at->tree->kinks[k]);
        sum = (movement){sum.value + own.value, sum.change + own.change};
    }
    return sum;
}

static movement move_tree(walk at)
{
    return sum_kinks(&at, (index_range){0, at.tree->outer_count});
}

double kinks_value(signed_kinks kinks, const double *x)
{
    return kinks.tree ? kinks.sign * move_tree((walk){kinks.tree, x, NULL, NULL}).value : 0;
}

double kinks_change(signed_kinks kinks, const double *x, const double *step)
{
    return kinks.tree ? kinks.sign * move_tree((walk){kinks.tree, x, step, NULL}).change : 0;
}

void kinks_gaps(const kink_tree *tree, const double *x, double *gaps)
{
    move_tree((walk){tree, x, NULL, gaps});
}
