/*
 * A tree of kinks. Each branch has a pair: its depth below its kink, and its share of the kink's
 * weight. An outer kink's weight is the owner's multiplier, and any other's is its branch's share.
 *
 * To first order a branch after the step stands at  level + gradient . dx - give * d share,  like a
 * source with a resistance. The kinks of a branch are in series and the branches of a kink in
 * parallel, so the tree reduces to one such source in the owner's row. Each branch that joins its
 * kink's earlier ones leaves one row, the difference of their gradients. If the kink is in one
 * variable, that row goes straight to the diagonal.
 */
#include "core/subproblem/kinked.h"

#include <math.h>
#include <string.h>

enum { START_ROUNDS = 8 };

typedef struct {
    double offset;     /* its level at a step of 0, relative to its kink's */
    double level;      /* with its depth, as measured */
    double new_share;  /* of a change in the weight of it and the earlier ones, */
    double old_share;  /* and the rest of that */
    double slope;      /* its row, if that has one entry */
    double compliance; /* of its row */
    double lead;       /* of its level over that of the earlier ones, with the shifts */
} branch_state;

typedef struct {
    double *gradient; /* [columns] */
    size_t row;       /* its first, among the piece's */
    double level, aimed_rise, give;
    double weight, weight_step;
} kink_state;

struct kink_workings {
    const kink_tree *tree;
    double *slopes; /* those of the tree, in the program's units */
    branch_state *branches;
    kink_state *kinks;
    double *row; /* [n] */
};

void kinked_declare(piece *self, const kink_tree *tree, program *p, arena *memory)
{
    const struct kink_workings work = {
        .tree = tree,
        .slopes = arena_doubles(memory, tree->slope_count),
        .branches = arena_alloc(memory, tree->branch_count, sizeof(branch_state)),
        .kinks = arena_alloc(memory, tree->count, sizeof(kink_state)),
        .row = arena_doubles(memory, p->n)};
    double *gaps = arena_doubles(memory, tree->branch_count);
    double *gradients = arena_doubles(memory, tree->width);
    self->workings = arena_copy(memory, &work, 1, sizeof work);
    self->count = tree->row_count;
    self->pair_count = tree->branch_count;
    if (memory->failed) {
        return;
    }
    const double unit = fabs(self->owner->unit);
    for (size_t i = 0; i < tree->slope_count; i++) {
        work.slopes[i] = tree->slopes[i].slope * p->scale[tree->slopes[i].column] / unit;
    }
    kinks_gaps(tree, p->problem->x, gaps);
    for (size_t b = 0; b < tree->branch_count; b++) {
        work.branches[b].offset = -gaps[b] / unit;
    }
    for (size_t k = 0, row = 0; k < tree->count; k++) {
        const kink *own = &tree->kinks[k];
        work.kinks[k] = (kink_state){.gradient = gradients, .row = row};
        gradients += own->columns.count;
        row += own->columns.count > 1 ? own->branches.count - 1 : 0;
    }
}

double kinked_doubles(const kink_tree *tree, size_t n)
{
    const size_t bytes =
        tree->branch_count * sizeof(branch_state) + tree->count * sizeof(kink_state);
    enum { PER_PAIR = 12 };
    return (double)bytes / sizeof(double) +
           (double)(tree->slope_count + tree->width + n + PER_PAIR * tree->branch_count);
}

/* ---- Weights, from the root down ---- */

static void weigh_outer(const piece *self)
{
    for (size_t k = 0; k < self->workings->tree->outer_count; k++) {
        self->workings->kinks[k].weight = self->owner->multiplier;
    }
}

static void weigh_inner(const piece *self, size_t b, double share)
{
    const index_range inner = self->workings->tree->branches[b].kinks;
    for (size_t k = inner.first; k < range_end(inner); k++) {
        self->workings->kinks[k].weight = share;
    }
}

/* The kink's height over its top branch at which the shares mu / depth sum to its weight. Newton's
 * method on their harmonic mean, which is concave, comes from below. */
static double central_height(const branch_state *branches, size_t count, double weight, double mu)
{
    double height = mu / weight;
    for (int round = 0; round < START_ROUNDS; round++) {
        double sum = 0, squares = 0;
        for (size_t b = 0; b < count; b++) {
            const double share = height / (height - branches[b].offset);
            sum += share;
            squares += share * share;
        }
        height += (mu * sum / weight - height) * sum / squares;
    }
    return height;
}

static void start(piece *self, program *p, double mu)
{
    const struct kink_workings *work = self->workings;
    weigh_outer(self);
    for (size_t k = 0; k < work->tree->count; k++) {
        const index_range own = work->tree->kinks[k].branches;
        const double height =
            central_height(work->branches + own.first, own.count, work->kinks[k].weight, mu);
        for (size_t b = own.first; b < range_end(own); b++) {
            start_pair(p, self->pair + b, mu / (height - work->branches[b].offset), mu);
            weigh_inner(self, b, p->point.dual[self->pair + b]);
        }
    }
}

/* Rounding drifts the shares from the weight when that shrinks a long way. */
static void conserve_weights(const piece *self, program *p)
{
    const struct kink_workings *work = self->workings;
    double *shares = p->point.dual + self->pair;
    weigh_outer(self);
    for (size_t k = 0; k < work->tree->count; k++) {
        const index_range own = work->tree->kinks[k].branches;
        double sum = 0;
        for (size_t b = own.first; b < range_end(own); b++) {
            sum += shares[b];
        }
        for (size_t b = own.first; b < range_end(own); b++) {
            shares[b] *= work->kinks[k].weight / sum;
            weigh_inner(self, b, shares[b]);
        }
    }
}

/* ---- Levels, from the leaves up ---- */

/* Also adds the branch's force to the residual. */
static double measure_branch(const piece *self, program *p, size_t b)
{
    const struct kink_workings *work = self->workings;
    const kink_branch *branch = &work->tree->branches[b];
    double level = work->branches[b].offset + p->point.slack[self->pair + b];
    for (size_t i = branch->slopes.first; i < range_end(branch->slopes); i++) {
        const size_t j = work->tree->slopes[i].column;
        level += work->slopes[i] * p->point.x[j];
        p->residual[j] += work->slopes[i] * p->point.dual[self->pair + b];
    }
    for (size_t k = branch->kinks.first; k < range_end(branch->kinks); k++) {
        level += work->kinks[k].level;
    }
    return level;
}

static void measure(piece *self, program *p)
{
    const struct kink_workings *work = self->workings;
    const double *shares = p->point.dual + self->pair;
    conserve_weights(self, p);
    for (size_t k = work->tree->count; k-- > 0;) {
        const index_range own = work->tree->kinks[k].branches;
        kink_state *state = &work->kinks[k];
        state->level = 0;
        for (size_t b = own.first; b < range_end(own); b++) {
            work->branches[b].level = measure_branch(self, p, b);
            state->level += shares[b] / state->weight * work->branches[b].level;
        }
        for (size_t b = own.first; b < range_end(own); b++) {
            p->infeasibility += shares[b] * fabs(work->branches[b].level - state->level);
        }
        self->owner->value += k < work->tree->outer_count ? state->level : 0;
    }
}

/* ---- Newton's step ---- */

static void add_gradient(const struct kink_workings *work, size_t k, double *row)
{
    const index_range columns = work->tree->kinks[k].columns;
    for (size_t j = 0; j < columns.count; j++) {
        row[columns.first + j] += work->kinks[k].gradient[j];
    }
}

/* Writes the branch's gradient over these columns of the work row, and returns its give. */
static double linearize_branch(const piece *self, const program *p, size_t b, index_range columns)
{
    const struct kink_workings *work = self->workings;
    const kink_branch *branch = &work->tree->branches[b];
    double give = p->point.slack[self->pair + b] / p->point.dual[self->pair + b];
    memset(work->row + columns.first, 0, columns.count * sizeof *work->row);
    for (size_t i = branch->slopes.first; i < range_end(branch->slopes); i++) {
        work->row[work->tree->slopes[i].column] += work->slopes[i];
    }
    for (size_t k = branch->kinks.first; k < range_end(branch->kinks); k++) {
        add_gradient(work, k, work->row);
        give += work->kinks[k].give;
    }
    return give;
}

/* The system's row for a branch after the first. */
static size_t row_of(const piece *self, size_t k, size_t b)
{
    const struct kink_workings *work = self->workings;
    return self->row + work->kinks[k].row + (b - work->tree->kinks[k].branches.first - 1);
}

static void join_branch(const piece *self, program *p, size_t k, size_t b)
{
    const struct kink_workings *work = self->workings;
    const index_range columns = work->tree->kinks[k].columns;
    kink_state *state = &work->kinks[k];
    branch_state *branch = &work->branches[b];
    const double give = linearize_branch(self, p, b, columns), *own = work->row + columns.first;
    branch->compliance = give + state->give;
    branch->new_share = state->give / branch->compliance;
    branch->old_share = give / branch->compliance;
    state->give = branch->new_share * give;
    const bool is_wide = columns.count > 1;
    double *row =
        is_wide ? kkt_row(&p->system, row_of(self, k, b)) + columns.first : &branch->slope;
    for (size_t j = 0; j < columns.count; j++) {
        row[j] = own[j] - state->gradient[j];
        state->gradient[j] = branch->new_share * own[j] + branch->old_share * state->gradient[j];
    }
    if (is_wide) {
        p->system.compliance[row_of(self, k, b)] = branch->compliance;
    } else {
        p->system.diagonal[columns.first] += branch->slope * branch->slope / branch->compliance;
    }
}

static void linearize(piece *self, program *p)
{
    const struct kink_workings *work = self->workings;
    for (size_t k = work->tree->count; k-- > 0;) {
        const kink *own = &work->tree->kinks[k];
        kink_state *state = &work->kinks[k];
        state->give = linearize_branch(self, p, own->branches.first, own->columns);
        memcpy(state->gradient, work->row + own->columns.first,
               own->columns.count * sizeof *work->row);
        for (size_t b = own->branches.first + 1; b < range_end(own->branches); b++) {
            join_branch(self, p, k, b);
        }
    }
    const size_t owner = owner_tie(p, self);
    for (size_t k = 0; self->owner != p->functions && k < work->tree->outer_count; k++) {
        add_gradient(work, k, kkt_row(&p->system, self->owner->row));
        *kkt_corner(&p->system, owner, owner) -= work->kinks[k].give;
    }
}

/* How far the shifts, and the closing of their own residuals, move these kinks. */
static double aimed_rise(const struct kink_workings *work, index_range kinks)
{
    double rise = 0;
    for (size_t k = kinks.first; k < range_end(kinks); k++) {
        rise += work->kinks[k].aimed_rise;
    }
    return rise;
}

/* Relative to its kink's measured level. */
static double aimed_level(const piece *self, const program *p, size_t k, size_t b)
{
    const struct kink_workings *work = self->workings;
    return work->branches[b].level - work->kinks[k].level + p->shift[self->pair + b] +
           aimed_rise(work, work->tree->branches[b].kinks);
}

static void load(const piece *self, program *p)
{
    const struct kink_workings *work = self->workings;
    for (size_t k = work->tree->count; k-- > 0;) {
        const kink *own = &work->tree->kinks[k];
        double earlier = aimed_level(self, p, k, own->branches.first);
        for (size_t b = own->branches.first + 1; b < range_end(own->branches); b++) {
            branch_state *branch = &work->branches[b];
            const double level = aimed_level(self, p, k, b);
            branch->lead = level - earlier;
            earlier = branch->new_share * level + branch->old_share * earlier;
            if (own->columns.count > 1) {
                p->right[row_place(p, row_of(self, k, b))] = -branch->lead;
            } else {
                p->right[own->columns.first] -= branch->slope * branch->lead / branch->compliance;
            }
        }
        work->kinks[k].aimed_rise = earlier;
    }
    p->right[row_place(p, self->owner->row)] -=
        aimed_rise(work, (index_range){0, work->tree->outer_count});
}

static void step_branch(const piece *self, program *p, size_t b, double share_step)
{
    const index_range inner = self->workings->tree->branches[b].kinks;
    step_pair(p, self->pair + b, share_step);
    for (size_t k = inner.first; k < range_end(inner); k++) {
        self->workings->kinks[k].weight_step = share_step;
    }
}

static void recover(const piece *self, program *p)
{
    const struct kink_workings *work = self->workings;
    for (size_t k = 0; k < work->tree->count; k++) {
        const kink *own = &work->tree->kinks[k];
        double left = k < work->tree->outer_count ? p->solution[row_place(p, self->owner->row)]
                                                  : work->kinks[k].weight_step;
        for (size_t b = range_end(own->branches); --b > own->branches.first;) {
            const branch_state *branch = &work->branches[b];
            const double moved =
                own->columns.count > 1
                    ? p->solution[row_place(p, row_of(self, k, b))]
                    : (branch->slope * p->solution[own->columns.first] + branch->lead) /
                          branch->compliance;
            step_branch(self, p, b, branch->new_share * left + moved);
            left = branch->old_share * left - moved;
        }
        step_branch(self, p, own->branches.first, left);
    }
}

const piece_kind kinked_piece = {start, measure, linearize, load, recover};
