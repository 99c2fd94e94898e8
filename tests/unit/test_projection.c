/* Projections are checked against their optimality conditions, which only the answer can meet. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/arena.h"
#include "core/constraints/convex_set.h"

/* What a random set is like. */
typedef struct {
    size_t n, rows, balls;
    bool full_size;          /* or else n and rows are upper limits */
    bool integers;           /* small whole numbers, for ties and degenerate vertices */
    double row_decades;      /* the spread of the rows' scales */
    double column_decades;   /* and of the variables' units */
    double distance_decades; /* how far away the point may be */
} recipe;

typedef struct {
    convex_set set;
    linear_row *rows;
    double *inside, *point, *nearest, *multipliers;
    unsigned short random[3];
    arena memory;
} instance;

static double uniform(instance *t, double low, double high)
{
    return low + (high - low) * erand48(t->random);
}

static size_t below(instance *t, size_t count)
{
    return (size_t)uniform(t, 0, count);
}

static double entry(instance *t, const recipe *r)
{
    return r->integers ? (double)below(t, 5) - 2 : uniform(t, -2, 2);
}

/* A side that touches the inside point, clears it, or is absent. */
static double margin(instance *t, const recipe *r)
{
    const size_t kind = below(t, 3);
    return kind == 0 ? 0 : kind == 1 ? fabs(entry(t, r)) : INFINITY;
}

static double dot(const double *a, const double *b, size_t n, double *magnitude)
{
    long double sum = 0;
    *magnitude = 0;
    for (size_t j = 0; j < n; j++) {
        sum += (long double)a[j] * b[j];
        *magnitude += fabs(a[j] * b[j]);
    }
    return (double)sum;
}

static double distance(const double *a, const double *b, size_t n)
{
    double sum = 0;
    for (size_t j = 0; j < n; j++) {
        sum += (a[j] - b[j]) * (a[j] - b[j]);
    }
    return sqrt(sum);
}

/* A quarter of the rows repeat an earlier one or add two. */
static void add_rows(instance *t, const recipe *r, size_t count, const double *units)
{
    const size_t n = t->set.n;
    double *raw = arena_doubles(&t->memory, count * n), magnitude;
    for (size_t i = 0; i < count; i++) {
        const bool redundant = i > 0 && below(t, 4) == 0;
        const double *first = raw + below(t, i) * n, *second = raw + below(t, i) * n;
        const double density = uniform(t, 0.1, 1.5), both = below(t, 2);
        const double scale = pow(10, uniform(t, -0.5, 0.5) * r->row_decades);
        double *a = arena_doubles(&t->memory, n);
        for (size_t j = 0; j < n; j++) {
            raw[i * n + j] = redundant ? first[j] + both * second[j]
                                       : entry(t, r) * (uniform(t, 0, 1) < density);
            a[j] = scale * raw[i * n + j] / units[j];
        }
        const double value = dot(a, t->inside, n, &magnitude);
        const double least = count > 5 * n ? 0.5 : 0; /* or the set would be a single point */
        t->rows[i] = (linear_row){"row", a, value - scale * (least + margin(t, r)),
                                  value + scale * (least + margin(t, r))};
    }
    t->set.row_count = count;
}

/* A set that is not empty, with room for one more row. */
static void make_instance(instance *t, const recipe *r, unsigned seed)
{
    *t = (instance){.random = {seed, seed * 40503U >> 3, seed >> 16}};
    uniform(t, 0, 1);
    const size_t n = r->full_size ? r->n : 1 + below(t, r->n);
    const size_t rows = r->full_size ? r->rows : below(t, r->rows + 1);
    const size_t ball_count = r->balls > 0 ? 1 + below(t, r->balls) : 0;
    arena *memory = &t->memory;
    double *lower = arena_doubles(memory, n), *upper = arena_doubles(memory, n);
    double *units = arena_doubles(memory, n);
    ball *balls = arena_alloc(memory, ball_count, sizeof *balls);
    t->rows = arena_alloc(memory, rows + 1, sizeof *t->rows);
    t->inside = arena_doubles(memory, n);
    t->point = arena_doubles(memory, n);
    t->nearest = arena_doubles(memory, n);
    t->multipliers = arena_doubles(memory, rows + 1 + ball_count);
    t->set = (convex_set){n, lower, upper, 0, ball_count, t->rows, balls};
    const double reach = pow(10, floor(uniform(t, 0, r->distance_decades + 1)));
    for (size_t j = 0; j < n; j++) {
        units[j] = pow(10, uniform(t, -0.5, 0.5) * r->column_decades);
        t->inside[j] = units[j] * entry(t, r);
        lower[j] = t->inside[j] - units[j] * margin(t, r);
        upper[j] = t->inside[j] + units[j] * margin(t, r);
        t->point[j] = t->inside[j] + reach * units[j] * entry(t, r);
    }
    add_rows(t, r, rows, units);
    for (size_t k = 0; k < ball_count; k++) {
        double *center = arena_doubles(memory, n);
        for (size_t j = 0; j < n; j++) {
            center[j] = t->inside[j] + units[j] * entry(t, r);
        }
        const double radius = distance(center, t->inside, n) + pow(10, uniform(t, -4, 0));
        balls[k] = (ball){"ball", center, radius};
    }
}

/* How far a constraint is from holding, or from binding on the side that its multiplier claims. */
static double side_error(double value, double min, double max, double multiplier)
{
    const double slack = multiplier > 0 ? max - value : multiplier < 0 ? value - min : 0;
    return fmax(slack, fmax(min - value, value - max));
}

static double constraint_error(const instance *t)
{
    const convex_set *set = &t->set;
    double worst = 0, magnitude, typical, size = 1;
    for (size_t j = 0; j < set->n; j++) {
        size = fmax(size, 0.1 * fabs(t->nearest[j]));
    }
    for (size_t i = 0; i < set->row_count; i++) {
        const linear_row *row = &set->rows[i];
        const double value = dot(row->coefficients, t->nearest, set->n, &magnitude);
        dot(row->coefficients, t->inside, set->n, &typical);
        for (size_t j = 0; j < set->n; j++) {
            typical += 1e-2 * fabs(row->coefficients[j]) * size;
        }
        worst = fmax(worst, side_error(value, row->min, row->max, t->multipliers[i]) /
                                (magnitude + typical + 1e-300));
    }
    for (size_t k = 0; k < set->ball_count; k++) {
        const ball *b = &set->balls[k];
        worst = fmax(worst, side_error(distance(t->nearest, b->center, set->n), -INFINITY,
                                       b->radius, t->multipliers[set->row_count + k]) /
                                (1 + b->radius));
    }
    return worst;
}

/* The Lagrangian's gradient must vanish, except where it presses on a bound. */
static double stationarity_error(instance *t)
{
    const convex_set *set = &t->set;
    const double *x = t->nearest;
    double *gradient = arena_doubles(&t->memory, set->n), worst = 0, size = 1;
    for (size_t k = 0; k < set->ball_count; k++) {
        const double pull = t->multipliers[set->row_count + k] / set->balls[k].radius;
        for (size_t j = 0; j < set->n; j++) {
            gradient[j] += pull * (x[j] - set->balls[k].center[j]);
        }
        size = fmax(size, pull * (1 + set->balls[k].radius));
    }
    for (size_t j = 0; j < set->n; j++) {
        gradient[j] += x[j] - t->point[j];
        size = fmax(size, fabs(t->point[j]));
        for (size_t i = 0; i < set->row_count; i++) {
            gradient[j] += t->multipliers[i] * set->rows[i].coefficients[j];
            size = fmax(size, fabs(t->multipliers[i] * set->rows[i].coefficients[j]));
        }
        if (!(x[j] >= set->lower[j] && x[j] <= set->upper[j])) {
            return INFINITY;
        }
        worst = fmax(worst, fmax(x[j] > set->lower[j] ? gradient[j] : 0,
                                 x[j] < set->upper[j] ? -gradient[j] : 0));
    }
    return worst / size;
}

/* TAILOPT_TEST_EFFORT multiplies the number of cases. */
static unsigned scaled(unsigned cases)
{
    const char *effort = getenv("TAILOPT_TEST_EFFORT");
    return effort ? cases * strtoul(effort, NULL, 10) : cases;
}

static void check(unsigned cases, double accuracy, recipe r)
{
    unsigned failures = 0;
    for (unsigned seed = 0; seed < scaled(cases); seed++) {
        instance t;
        make_instance(&t, &r, seed);
        const tailopt_status status =
            convex_project(&t.set, t.point, t.nearest, t.multipliers, NULL);
        const double broken = constraint_error(&t), tilted = stationarity_error(&t);
        if ((status != TAILOPT_OK || !(broken <= accuracy && tilted <= accuracy)) &&
            failures++ < 5) {
            print_error("seed %u, %zu x %zu: status %d, constraints %g, gradient %g\n", seed,
                        t.set.row_count, t.set.n, status, broken, tilted);
        }
        arena_release(&t.memory);
    }
    assert_int_equal(failures, 0);
}

static void general_sets(void **state)
{
    (void)state;
    check(2000, 1e-11, (recipe){.n = 20, .rows = 12, .distance_decades = 2});
}

static void degenerate_sets(void **state)
{
    (void)state;
    check(3000, 1e-11, (recipe){.n = 8, .rows = 24, .integers = true, .distance_decades = 1});
}

static void distant_points(void **state)
{
    (void)state;
    check(2000, 1e-10, (recipe){.n = 20, .rows = 8, .distance_decades = 18});
}

static void rows_of_any_scale(void **state)
{
    (void)state;
    check(1000, 1e-11, (recipe){.n = 12, .rows = 12, .row_decades = 200, .distance_decades = 2});
}

static void variables_in_different_units(void **state)
{
    (void)state;
    check(2000, 1e-8, (recipe){.n = 12, .rows = 8, .row_decades = 6, .column_decades = 8});
}

static void sets_with_balls(void **state)
{
    (void)state;
    check(500, 1e-10, (recipe){.n = 12, .rows = 5, .balls = 1, .distance_decades = 10});
    check(300, 1e-10, (recipe){.n = 8, .rows = 4, .balls = 16, .distance_decades = 4});
    check(500, 1e-10, (recipe){.n = 4, .rows = 6, .balls = 4, .integers = true});
}

static void many_rows(void **state)
{
    (void)state;
    check(2, 1e-10, (recipe){.n = 200, .rows = 150, .full_size = true, .distance_decades = 2});
    check(2, 1e-10, (recipe){.n = 30, .rows = 1000, .full_size = true, .distance_decades = 2});
}

static void many_variables(void **state)
{
    (void)state;
    check(2, 1e-12, (recipe){.n = 100000, .rows = 4, .full_size = true, .distance_decades = 3});
}

/* A new row asks for more than a positive combination of the others allows. */
static bool contradiction_is_found(instance *t, double gap)
{
    const size_t n = t->set.n;
    double *a = arena_doubles(&t->memory, n), most = 0;
    for (size_t i = 0; i < t->set.row_count; i++) {
        const double weight = isfinite(t->rows[i].max) ? below(t, 3) : 0;
        for (size_t j = 0; j < n; j++) {
            a[j] += weight * t->rows[i].coefficients[j];
        }
        most += weight > 0 ? weight * t->rows[i].max : 0;
    }
    for (size_t j = 0; j < n; j++) {
        if (isfinite(t->set.upper[j]) && below(t, 2)) {
            a[j] += 1;
            most += t->set.upper[j];
        }
    }
    t->rows[t->set.row_count++] = (linear_row){"culprit", a, most + gap, INFINITY};
    tailopt_error error = {0};
    return convex_project(&t->set, t->point, t->nearest, NULL, &error) == TAILOPT_INFEASIBLE &&
           (strstr(error.detail, "\"culprit\"") || strstr(error.detail, " more "));
}

static void contradictions_are_found(void **state)
{
    (void)state;
    unsigned failures = 0;
    for (unsigned seed = 0; seed < scaled(1000); seed++) {
        const recipe r = {.n = 12,
                          .rows = 12,
                          .balls = seed % 5 == 0,
                          .integers = seed % 2,
                          .distance_decades = 3};
        instance t;
        make_instance(&t, &r, seed);
        if (!contradiction_is_found(&t, seed % 3 ? 1 : 1e-3) && failures++ < 5) {
            print_error("seed %u, %zu x %zu\n", seed, t.set.row_count, t.set.n);
        }
        arena_release(&t.memory);
    }
    assert_int_equal(failures, 0);
}

static const double ZEROS[3] = {0}, ONES[3] = {1, 1, 1};
static const double FIRST[3] = {1, 0, 0}, SECOND[3] = {0, 1, 0}, THIRD[3] = {0, 0, 1};
static const double NO_LOWER[3] = {-INFINITY, -INFINITY, -INFINITY};
static const double NO_UPPER[3] = {INFINITY, INFINITY, INFINITY};

static void expect_conflict(convex_set set, const char *message)
{
    double x[3] = {0.3, -2, 5};
    tailopt_error error;
    assert_int_equal(convex_project(&set, x, x, NULL, &error), TAILOPT_INFEASIBLE);
    assert_string_equal(error.detail, message);
}

static void conflicts_are_named(void **state)
{
    (void)state;
    const linear_row rows[] = {{"budget", ONES, 1, 1},
                               {"bystander", THIRD, -INFINITY, 0.9},
                               {"tech", FIRST, 0.6, INFINITY},
                               {"energy", SECOND, 0.6, INFINITY}};
    expect_conflict((convex_set){3, ZEROS, ONES, 4, 0, rows, NULL},
                    "the constraints \"budget\", \"tech\" and \"energy\" cannot hold together "
                    "within the variables' bounds");
    const linear_row twice[] = {rows[0], rows[1], {"more", ONES, 2, INFINITY}};
    expect_conflict((convex_set){3, ZEROS, ONES, 3, 0, twice, NULL},
                    "the constraints \"budget\" and \"more\" cannot hold together");
    expect_conflict((convex_set){3, ZEROS, ONES, 1, 0, &(linear_row){"empty", ZEROS, 1, 2}, NULL},
                    "the constraint \"empty\" cannot hold");
    const ball balls[] = {{"near", ZEROS, 0.5}, {"wide", ZEROS, 9}, {"far", ONES, 1.2}};
    expect_conflict((convex_set){3, NO_LOWER, NO_UPPER, 2, 2, rows, balls},
                    "the constraints \"budget\" and \"near\" cannot hold together");
    expect_conflict((convex_set){3, NO_LOWER, NO_UPPER, 0, 3, NULL, balls},
                    "the constraints \"near\" and \"far\" cannot hold together");
    expect_conflict((convex_set){3, ONES, NO_UPPER, 0, 2, NULL, balls},
                    "the constraint \"near\" cannot hold within the variables' bounds");
}

static void expect_nearest(convex_set set, const double expected[3], double accuracy)
{
    double x[3] = {0.3, -2, 5};
    assert_true(convex_violation(&set, x) > 1);
    assert_int_equal(convex_project(&set, x, x, NULL, NULL), TAILOPT_OK);
    assert_true(distance(x, expected, 3) <= accuracy);
    assert_true(convex_violation(&set, x) <= 1e-9);
}

static void sets_of_one_point(void **state)
{
    (void)state;
    const double thirds[3] = {0.33333333333, 0.33333333333, 0.33333333333};
    expect_nearest((convex_set){3, ZEROS, thirds, 1, 0, &(linear_row){"sum", ONES, 1, 1}, NULL},
                   thirds, 0);
    const linear_row plane = {"plane", FIRST, 1, INFINITY};
    const ball balls[] = {{"unit", ZEROS, 1}, {"next", (double[]){3, 0, 0}, 2}};
    expect_nearest((convex_set){3, NO_LOWER, NO_UPPER, 1, 1, &plane, balls}, FIRST, 1e-5);
    expect_nearest((convex_set){3, NO_LOWER, NO_UPPER, 0, 2, NULL, balls}, FIRST, 1e-5);
}

static void a_point_that_is_not_finite_is_refused(void **state)
{
    (void)state;
    double x[3] = {0, NAN, 0};
    const convex_set box = {.n = 3, .lower = ZEROS, .upper = ONES};
    assert_int_equal(convex_project(&box, x, x, NULL, NULL), TAILOPT_DIVERGED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(general_sets),
        cmocka_unit_test(degenerate_sets),
        cmocka_unit_test(distant_points),
        cmocka_unit_test(rows_of_any_scale),
        cmocka_unit_test(variables_in_different_units),
        cmocka_unit_test(sets_with_balls),
        cmocka_unit_test(many_rows),
        cmocka_unit_test(many_variables),
        cmocka_unit_test(contradictions_are_found),
        cmocka_unit_test(conflicts_are_named),
        cmocka_unit_test(sets_of_one_point),
        cmocka_unit_test(a_point_that_is_not_finite_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
