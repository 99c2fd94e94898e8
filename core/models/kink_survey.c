#include "core/models/kink_survey.h"

#include <math.h>

/* A kink in several variables gives the subproblem dense rows. These bound their entries, and
 * the operations of a factorisation. */
static const double MOST_ROW_ENTRIES = 1 << 24, MOST_ROW_WORK = 2e10;
static const double STEEPNESS_RANGE = 30;

/* Sets each kink's columns, and the sizes of the tree. */
static void measure_columns(kink_tree *tree, kink *kinks)
{
    for (size_t k = tree->count; k-- > 0;) {
        size_t first = SIZE_MAX, end = 0;
        for (size_t b = kinks[k].branches.first; b < range_end(kinks[k].branches); b++) {
            const kink_branch *branch = &tree->branches[b];
            for (size_t i = branch->slopes.first; i < range_end(branch->slopes); i++) {
                const size_t column = tree->slopes[i].column;
                first = column < first ? column : first;
                end = column >= end ? column + 1 : end;
            }
            for (size_t l = branch->kinks.first; l < range_end(branch->kinks); l++) {
                first = kinks[l].columns.first < first ? kinks[l].columns.first : first;
                end = range_end(kinks[l].columns) > end ? range_end(kinks[l].columns) : end;
            }
        }
        kinks[k].columns = end > 0 ? (index_range){first, end - first} : (index_range){0, 1};
        tree->width += kinks[k].columns.count;
        tree->row_count += kinks[k].columns.count > 1 ? kinks[k].branches.count - 1 : 0;
    }
}

static double sum_floors(const kink_tree *tree, index_range kinks)
{
    double sum = 0;
    for (size_t k = kinks.first; k < range_end(kinks); k++) {
        sum += tree->kinks[k].floor;
    }
    return sum;
}

static void find_floors(kink_tree *tree, kink *kinks)
{
    for (size_t k = tree->count; k-- > 0;) {
        for (size_t b = kinks[k].branches.first; b < range_end(kinks[k].branches); b++) {
            const kink_branch *branch = &tree->branches[b];
            if (branch->slopes.count == 0) {
                kinks[k].floor =
                    fmax(kinks[k].floor, branch->constant + sum_floors(tree, branch->kinks));
            }
        }
    }
    tree->floor = sum_floors(tree, (index_range){0, tree->outer_count});
}

static double steepest_slope(const kink_tree *tree, const kink_branch *branch)
{
    double most = 0;
    for (size_t i = branch->slopes.first; i < range_end(branch->slopes); i++) {
        most = fmax(most, fabs(tree->slopes[i].slope));
    }
    return most;
}

static double gentlest_branch(const kink_tree *tree)
{
    double usual = INFINITY;
    for (size_t b = 0; b < tree->branch_count; b++) {
        const double own = steepest_slope(tree, &tree->branches[b]);
        usual = own > 0 ? fmin(usual, own) : usual;
    }
    return usual;
}

/* Each variable's gentlest slope, but within a factor of that of the gentlest branch. */
void kinks_find_steepness(const kink_tree *tree, double *steepness)
{
    const double usual = gentlest_branch(tree);
    for (size_t i = 0; i < tree->slope_count; i++) {
        const double size = fabs(tree->slopes[i].slope);
        const double held = fmin(fmax(size, usual / STEEPNESS_RANGE), usual * STEEPNESS_RANGE);
        double *least = &steepness[tree->slopes[i].column];
        *least = size > 0 && (*least == 0 || held < *least) ? held : *least;
    }
}

static bool is_tractable(const kink_tree *tree, size_t n)
{
    const double rows = (double)tree->row_count, entries = rows * (double)n;
    return entries <= MOST_ROW_ENTRIES && entries * fmin(rows, (double)n) <= MOST_ROW_WORK;
}

bool kinks_survey(kink_tree *tree, kink *kinks, size_t n)
{
    measure_columns(tree, kinks);
    find_floors(tree, kinks);
    return is_tractable(tree, n);
}
