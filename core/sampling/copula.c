/* Correlations between coordinates of xi, by a Gaussian copula. */
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/problem.h"
#include "core/sampling/matrix_root.h"
#include "core/sampling/nataf.h"

/* How far the normal correlations for Pearson's may be moved to make them semidefinite. */
static const double MOST_REPAIR = 0.005;

/* Fills root[count * *rank], within room for count * count, from correlations of one kind. */
typedef tailopt_status root_finder(const random_inputs *inputs, size_t count,
                                   const size_t *coordinates, const double *matrix, double *root,
                                   size_t *rank, tailopt_error *error);

static int compare_to_block(const void *key, const void *item)
{
    const size_t coordinate = *(const size_t *)key;
    const input_block *block = item;
    return coordinate < block->offset ? -1 : coordinate >= block->offset + block->size;
}

static input_block *block_holding(const random_inputs *inputs, size_t coordinate)
{
    return bsearch(&coordinate, inputs->blocks, inputs->block_count, sizeof *inputs->blocks,
                   compare_to_block);
}

static tailopt_status find_drivers(const random_inputs *inputs, size_t count,
                                   const size_t *coordinates, size_t *drivers, tailopt_error *error)
{
    for (size_t i = 0; i < count; i++) {
        if (coordinates[i] >= inputs->size) {
            return FAIL(error, TAILOPT_INVALID, "between", "there is no coordinate %zu; xi has %zu",
                        coordinates[i], inputs->size);
        }
        const input_block *block = block_holding(inputs, coordinates[i]);
        if (block->size > 1 || block->kind == INPUT_JOINT_NORMAL) {
            return FAIL(error, TAILOPT_INVALID, "between",
                        "xi[%zu] belongs to %s, which sets its own correlations", coordinates[i],
                        block->kind == INPUT_SCENARIOS ? "a table of several columns"
                                                       : "a multivariate normal");
        }
        drivers[i] = block->first_driver;
        for (size_t j = 0; j < i; j++) {
            if (drivers[j] == drivers[i]) {
                return FAIL(error, TAILOPT_INVALID, "between", "xi[%zu] is listed twice",
                            coordinates[i]);
            }
        }
    }
    return TAILOPT_OK;
}

/* Normal variables with correlation 2 sin(pi r / 6) have rank correlation r. That map can make a
 * nearly singular matrix indefinite, but only slightly. */
static tailopt_status rank_root(const random_inputs *inputs, size_t count,
                                const size_t *coordinates, const double *matrix, double *root,
                                size_t *rank, tailopt_error *error)
{
    (void)inputs, (void)coordinates;
    for (size_t i = 0; i < count * count; i++) {
        root[i] = 2 * sin(M_PI / 6 * matrix[i]);
    }
    double repair;
    return copula_root(count, root, rank, &repair, error);
}

static tailopt_status pearson_root(const random_inputs *inputs, size_t count,
                                   const size_t *coordinates, const double *matrix, double *root,
                                   size_t *rank, tailopt_error *error)
{
    const input_block *blocks[MAX_JOINT_RANDOM];
    for (size_t i = 0; i < count; i++) {
        blocks[i] = block_holding(inputs, coordinates[i]);
    }
    TRY(nataf_correlations(count, blocks, matrix, root, error));
    double repair;
    TRY(copula_root(count, root, rank, &repair, error));
    if (repair > MOST_REPAIR) {
        return FAIL(error, TAILOPT_INVALID, "matrix",
                    "each pair can have its Pearson correlation, but no Gaussian copula gives "
                    "these distributions all of them at once; weaken the strongest, or give rank "
                    "correlations");
    }
    return TAILOPT_OK;
}

static tailopt_status set_copula(random_inputs *inputs, size_t count, const size_t *coordinates,
                                 const double *matrix, root_finder *find_root, tailopt_error *error)
{
    if (count > MAX_JOINT_RANDOM) {
        return FAIL(error, TAILOPT_INVALID, "between",
                    "%zu coordinates are correlated; at most %d are allowed", count,
                    MAX_JOINT_RANDOM);
    }
    size_t *drivers = arena_alloc(&inputs->memory, count, sizeof *drivers), rank = 0;
    double *root = arena_doubles(&inputs->memory, count * count);
    if (!drivers || !root) {
        return FAIL_NO_MEMORY(error);
    }
    TRY(find_drivers(inputs, count, coordinates, drivers, error));
    if (count > 0) {
        TRY(correlations_check(count, matrix, error));
        TRY(find_root(inputs, count, coordinates, matrix, root, &rank, error));
    }
    inputs->copula = (gaussian_copula){count, rank, drivers, root};
    for (size_t i = 0; i < inputs->block_count; i++) {
        inputs->blocks[i].correlated = false;
    }
    for (size_t i = 0; i < count; i++) {
        block_holding(inputs, coordinates[i])->correlated = true;
    }
    return TAILOPT_OK;
}

tailopt_status tailopt_set_correlation(tailopt_problem *problem, size_t count,
                                       const size_t *coordinates, const double *matrix,
                                       tailopt_error *error)
{
    return set_copula(problem->inputs, count, coordinates, matrix, rank_root, error);
}

tailopt_status tailopt_set_pearson_correlation(tailopt_problem *problem, size_t count,
                                               const size_t *coordinates, const double *matrix,
                                               tailopt_error *error)
{
    return set_copula(problem->inputs, count, coordinates, matrix, pearson_root, error);
}
