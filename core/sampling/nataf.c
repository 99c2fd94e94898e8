/*
 * If two laws have the Hermite coefficients a_k and b_k and their drivers the correlation r, their
 * own correlation is the sum of a_k b_k r^k (Mehler's formula), which rises with r. Each law is
 * expanded once, so a pair costs only the root of a polynomial.
 */
#include "core/sampling/nataf.h"

#include <math.h>
#include <string.h>

#include "core/base/error.h"
#include "core/sampling/staircase.h"

enum { TERMS = 256, SECANT_STEPS = 12 };

static const double TOLERANCE = 1e-7, NEGLIGIBLE = 1e-8;
/* A correlation this far out of reach is taken for the end of the range, rounded. */
static const double SLACK = 5e-4;
/* Below this r, or if the terms miss less of the variance than this, the series needs no rest. */
static const double SERIES_REACH = 0.96, SMALL_REST = 2e-4;

typedef struct {
    const input_block *block;
    staircase stairs;
    double terms[TERMS];
    size_t degree; /* later terms are negligible */
    double rest;   /* the share of the variance that the terms miss */
} expansion;

/* A negative correlation is found as a positive one, with b mirrored. */
typedef struct {
    const expansion *a, *b;
    bool opposed;
    double rest; /* what the series misses at r = 1; NaN until it is needed */
} pairing;

/* ---- One law ---- */

static bool expand(expansion *law, const input_block *block)
{
    law->block = block;
    if (!staircase_init(&law->stairs, block)) {
        return false;
    }
    staircase_expand(&law->stairs, TERMS, law->terms);
    law->rest = 1;
    for (size_t k = 0; k < TERMS; k++) {
        law->rest -= law->terms[k] * law->terms[k];
        law->degree = law->terms[k] * law->terms[k] > NEGLIGIBLE * NEGLIGIBLE ? k + 1 : law->degree;
    }
    return true;
}

static bool is_same_table(const scenario_table *a, const scenario_table *b)
{
    const size_t bytes = a->rows * sizeof(double);
    return a->rows == b->rows && !a->weights == !b->weights &&
           memcmp(a->values, b->values, bytes) == 0 &&
           (!a->weights || memcmp(a->weights, b->weights, bytes) == 0);
}

static bool is_same_law(const input_block *first, const input_block *second)
{
    if (first->kind != INPUT_MARGINAL || second->kind != INPUT_MARGINAL) {
        return first->kind == second->kind && is_same_table(&first->table, &second->table);
    }
    const tailopt_distribution *a = &first->marginal.law, *b = &second->marginal.law;
    bool same = a->family == b->family && a->lower == b->lower && a->upper == b->upper;
    for (size_t k = 0; k < FAMILY_PARAMETERS; k++) {
        same &= a->parameters[k] == b->parameters[k];
    }
    return same;
}

/* Neighbours with the same law share an expansion. */
static tailopt_status expand_all(size_t count, const input_block *const *blocks, arena *memory,
                                 const expansion **laws, tailopt_error *error)
{
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && is_same_law(blocks[i - 1], blocks[i])) {
            laws[i] = laws[i - 1];
            continue;
        }
        expansion *law = arena_alloc(memory, 1, sizeof *law);
        if (!law) {
            return FAIL_NO_MEMORY(error);
        }
        if (!expand(law, blocks[i])) {
            return FAIL(error, TAILOPT_INVALID, "between",
                        "the %s distribution of row %zu of the matrix has no variance, or tails "
                        "too heavy to compute it, so it has no Pearson correlation; truncate it, "
                        "or give rank correlations",
                        blocks[i]->marginal.family->name, i);
        }
        laws[i] = law;
    }
    return TAILOPT_OK;
}

/* ---- One pair ---- */

static double series(const pairing *pair, double r)
{
    const expansion *a = pair->a, *b = pair->b;
    const size_t degree = a->degree < b->degree ? a->degree : b->degree;
    const double ratio = pair->opposed ? -r : r;
    double sum = 0, power = r;
    for (size_t k = 0; k < degree && fabs(power) > NEGLIGIBLE; k++) {
        sum += a->terms[k] * b->terms[k] * power;
        power *= ratio;
    }
    return sum;
}

/* The terms of laws with jumps fall only as k^(-3/2). This is the sum of k^(-3/2) r^k beyond the
 * last term, over its value at r = 1. */
static double share_of_rest(double r)
{
    const double x = -(TERMS + 0.5) * log(r);
    return exp(-x) - sqrt(M_PI * x) * erfc(sqrt(x));
}

static double correlation_at(pairing *pair, double r)
{
    if (r < SERIES_REACH || pair->a->rest * pair->b->rest < SMALL_REST * SMALL_REST) {
        return series(pair, r);
    }
    if (isnan(pair->rest)) {
        pair->rest =
            staircase_extreme_correlation(&pair->a->stairs, &pair->b->stairs, pair->opposed) -
            series(pair, 1);
    }
    return series(pair, r) + pair->rest * share_of_rest(r);
}

/* Secants within a bracket, then bisection. NaN if the target, above 0, is out of reach. */
static double solve(pairing *pair, double target)
{
    double low = 0, high = 1, last_r = 0, last_miss = -target;
    double r = fmin(1, target / (pair->a->terms[0] * pair->b->terms[0]));
    for (int step = 0;; step++) {
        const double miss = correlation_at(pair, r) - target;
        *(miss < 0 ? &low : &high) = r;
        if (fabs(miss) < TOLERANCE || !(high - low > TOLERANCE * TOLERANCE)) {
            return miss > -SLACK ? r : NAN;
        }
        const double secant = r - miss * (r - last_r) / (miss - last_miss);
        last_r = r;
        last_miss = miss;
        r = step < SECANT_STEPS && secant > low && secant < high ? secant : (low + high) / 2;
    }
}

/* For normal and lognormal laws; otherwise NaN. A normal is a lognormal with sigma near 0. */
static double closed_form(const input_block *first, const input_block *second, double target)
{
    if (!input_is_normal(first) || !input_is_normal(second)) {
        return NAN;
    }
    double sigmas = 1, scaled = target;
    const tailopt_distribution *laws[] = {&first->marginal.law, &second->marginal.law};
    for (size_t i = 0; i < 2; i++) {
        const double sigma = laws[i]->parameters[1];
        if (laws[i]->family == TAILOPT_LOGNORMAL) {
            sigmas *= sigma;
            scaled *= sqrt(expm1(sigma * sigma));
        }
    }
    const bool both = laws[0]->family == TAILOPT_LOGNORMAL && laws[1]->family == TAILOPT_LOGNORMAL;
    return (both ? log1p(scaled) : scaled) / sigmas;
}

/* NaN if the target is out of reach. A constant is correlated with nothing. */
static double normal_correlation(const expansion *a, const expansion *b, double target)
{
    if (target == 0 || a->stairs.count == 0 || b->stairs.count == 0) {
        return 0;
    }
    const double exact = closed_form(a->block, b->block, target);
    if (fabs(exact) <= 1) {
        return exact;
    }
    return copysign(solve(&(pairing){a, b, target < 0, NAN}, fabs(target)), target);
}

/* ---- The matrix ---- */

static tailopt_status fail_out_of_reach(const expansion *const *laws, size_t row, size_t column,
                                        double target, tailopt_error *error)
{
    pairing along = {laws[row], laws[column], false, NAN}, against = along;
    against.opposed = true;
    return FAIL(error, TAILOPT_INVALID, "matrix",
                "matrix[%zu][%zu] is %.9g, but the Pearson correlation of these two distributions "
                "can only lie between %.3f and %.3f; give one in that range, or rank correlations",
                column, row, target, -correlation_at(&against, 1), correlation_at(&along, 1));
}

static tailopt_status solve_all(size_t count, const expansion *const *laws, const double *pearson,
                                double *normal, tailopt_error *error)
{
    for (size_t i = 0; i < count; i++) {
        const double *targets = pearson + i * count;
        double r = 0;
        for (size_t j = 0; j < i; j++) {
            if (j == 0 || laws[j] != laws[j - 1] || targets[j] != targets[j - 1]) {
                r = normal_correlation(laws[i], laws[j], targets[j]);
            }
            if (isnan(r)) {
                return fail_out_of_reach(laws, i, j, targets[j], error);
            }
            normal[i * count + j] = normal[j * count + i] = r;
        }
        normal[i * count + i] = 1;
    }
    return TAILOPT_OK;
}

tailopt_status nataf_correlations(size_t count, const input_block *const *blocks,
                                  const double *pearson, double *normal, tailopt_error *error)
{
    arena memory = {0};
    const expansion **laws = arena_alloc(&memory, count, sizeof(const expansion *));
    tailopt_status status =
        laws ? expand_all(count, blocks, &memory, laws, error) : FAIL_NO_MEMORY(error);
    if (status == TAILOPT_OK) {
        status = solve_all(count, laws, pearson, normal, error);
    }
    arena_release(&memory);
    return status;
}
