/* The judge, on claims made by hand: true ones are upheld, and false ones are not. */
#include "tests/unit/solving.h"

#include "core/solvers/judge/judge.h"

enum { MOST_N = 6, PIECES = 4, SIZE = 256 };

/* f = |x - xi|^2 / 2 + the feature, with xi standard normal. Its gradient is as the flaw has it. */
typedef struct {
    size_t n;
    enum { SMOOTH, RIDGES, WAVES, CAPPED, ROUNDED, PENALTY, BACKWARDS, CONSTANT } feature;
    double pieces[PIECES][MOST_N]; /* of RIDGES: the greatest of these slopes, whose sum is 0 */
} landscape;

static double add_ridges(const landscape *land, const double *x, double *gradient)
{
    const double *steepest = land->pieces[0];
    double most = -INFINITY;
    for (size_t k = 0; k < PIECES; k++) {
        double value = 0;
        for (size_t j = 0; j < land->n; j++) {
            value += land->pieces[k][j] * x[j];
        }
        steepest = value > most ? land->pieces[k] : steepest;
        most = fmax(most, value);
    }
    for (size_t j = 0; j < land->n; j++) {
        gradient[j] += steepest[j];
    }
    return most;
}

static double height(const landscape *land, const double *x, const double *xi, double *gradient)
{
    double value = 0;
    gradient[0] = 0;
    for (size_t j = 0; j < land->n; j++) {
        const double offset = (land->feature == ROUNDED ? round(100 * x[j]) / 100 : x[j]) - xi[j];
        value += offset * offset / 2;
        gradient[j] = land->feature == BACKWARDS                              ? -offset
                      : land->feature == ROUNDED || land->feature == CONSTANT ? 0
                                                                              : offset;
    }
    switch (land->feature) {
    case RIDGES:
        return value + add_ridges(land, x, gradient);
    case WAVES:
        gradient[0] += 0.2 * sin(10 * x[0]);
        return value - 0.02 * cos(10 * x[0]);
    case CAPPED:
        gradient[0] -= x[0] > 0.2 ? 0.1 : 0;
        return value - 0.1 * fmax(x[0] - 0.2, 0);
    case PENALTY:
        return value + (xi[0] > 1 + x[0]);
    default:
        return land->feature == CONSTANT ? xi[0] : value;
    }
}

static tailopt_status evaluate(void *context, const double *x, const double *xi, size_t count,
                               double *values, double *gradients)
{
    const landscape *land = context;
    double unused[MOST_N];
    for (size_t i = 0; i < count; i++) {
        values[i] = height(land, x, xi + i * land->n, gradients ? gradients + i * land->n : unused);
    }
    return TAILOPT_OK;
}

typedef struct {
    ruling given;
    double x[MOST_N];
    uint64_t spent;
} outcome;

/* Claims that x is within 0.001 of the optimum. The mean gradient is that at xi = 0. */
static void hear(landscape *land, const double *x, uint64_t seed, uint64_t budget, outcome *heard)
{
    static const double ZEROS[MOST_N], ONES[MOST_N] = {1, 1, 1, 1, 1, 1};
    tailopt_problem *problem = normal_problem(land->n, -5, 5, 0, land->n);
    tailopt_model *model;
    assert_ok(tailopt_model_function(land->n, land->n, evaluate, land, true, &model));
    assert_ok(tailopt_set_objective(problem, model, NULL, false, NULL));
    tailopt_error error = {0};
    solver_run run = {.problem = problem, .options = {.seed = seed, .tolerance = 1e-3}};
    run.evaluator = (evaluator){.problem = problem, .budget = budget, .error = &error};
    run.evaluator.spent.values = budget < 2000 ? 0 : 2000;

    double gradient[MOST_N];
    claim made = {.x = x,
                  .scale = ONES,
                  .gradient = gradient,
                  .size = SIZE,
                  .tolerance = 1e-3,
                  .goal = 1e-3,
                  .unit = 1};
    made.terms[0] = (claimed_term){
        .value = height(land, x, ZEROS, gradient), .range = {-INFINITY, INFINITY}, .multiplier = 1};
    judge_record record = {0};
    heard->given.x = heard->x;
    assert_ok(judge_hear(&run, &record, &made, &heard->given));
    heard->spent = record.spent;
    assert_true(run.evaluator.spent.values <= budget && !run.evaluator.exhausted);
    tailopt_problem_free(problem);
}

static double true_gap(const landscape *land, const double *x)
{
    static const double ZEROS[MOST_N];
    double unused[MOST_N];
    return height(land, x, ZEROS, unused) - height(land, ZEROS, ZEROS, unused);
}

static void a_smooth_optimum_is_upheld_for_a_small_share_and_any_other_point_beaten(void **state)
{
    (void)state;
    landscape land = {.n = 3};
    for (uint64_t seed = 0; seed < 20; seed++) {
        outcome heard;
        hear(&land, (double[]){0.01, -0.01, 0}, seed, 10000, &heard);
        assert_int_equal(heard.given.found, FINDING_UPHELD);
        assert_true(heard.spent < 1000 && heard.given.gap <= 1e-3);
        const double wrong[] = {0.05, -0.05, 0.05};
        hear(&land, wrong, seed, 10000, &heard);
        assert_int_equal(heard.given.found, FINDING_BEATEN);
        assert_true(true_gap(&land, heard.x) < true_gap(&land, wrong));
    }
}

/* The pieces meet along the last axis, which is then turned by a reflection. */
static void draw_ridges(unsigned short *seed, landscape *land, double *along)
{
    double mirror[MOST_N], square = 0;
    *land = (landscape){.n = 2 + (size_t)(5 * erand48(seed)), .feature = RIDGES};
    const size_t last = land->n - 1;
    for (size_t j = 0; j <= last; j++) {
        mirror[j] = erand48(seed) - 0.5;
        square += mirror[j] * mirror[j];
        for (size_t k = 1; k < PIECES && j < last; k++) {
            land->pieces[k][j] = 20 * (erand48(seed) - 0.5);
            land->pieces[0][j] -= land->pieces[k][j];
        }
    }
    for (size_t k = 0; k < PIECES; k++) {
        double product = 0;
        for (size_t j = 0; j <= last; j++) {
            product += mirror[j] * land->pieces[k][j];
        }
        for (size_t j = 0; j <= last; j++) {
            land->pieces[k][j] -= 2 * product * mirror[j] / square;
        }
    }
    for (size_t j = 0; j <= last; j++) {
        along[j] = 0.2 * ((j == last) - 2 * mirror[last] * mirror[j] / square);
    }
}

static void a_point_on_a_ridge_is_beaten_and_the_foot_of_the_ridge_upheld(void **state)
{
    (void)state;
    unsigned short seed[3] = {3, 1, 4};
    for (uint64_t trial = 0; trial < 30; trial++) {
        landscape land;
        double along[MOST_N];
        outcome heard;
        draw_ridges(seed, &land, along);
        assert_near(true_gap(&land, along), 0.02, 1e-12);
        hear(&land, along, trial, 1000000, &heard);
        assert_true(heard.given.found == FINDING_BEATEN && heard.given.kinked);
        assert_true(true_gap(&land, heard.x) < 1e-3);
        hear(&land, (double[MOST_N]){0}, trial, 1000000, &heard);
        assert_true(heard.given.found == FINDING_UPHELD && heard.given.searched);
    }
}

static void bends_that_are_not_convex_are_not_taken_for_jumps(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 40; seed++) {
        outcome heard;
        hear(&(landscape){.n = 2, .feature = seed % 2 ? WAVES : CAPPED}, (double[]){0, 0}, seed,
             100000, &heard);
        assert_int_equal(heard.given.found, FINDING_UPHELD);
    }
}

/* Each claim is at a point where the mean slope is 0. */
static void slopes_that_miss_the_values_are_never_upheld(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 20; seed++) {
        outcome heard;
        landscape rounded = {.n = 2, .feature = ROUNDED};
        hear(&rounded, (double[]){2, -1}, seed, 100000, &heard);
        assert_true(heard.given.found == FINDING_BEATEN && heard.given.rough);
        assert_true(true_gap(&rounded, heard.x) < 0.01);
        hear(&(landscape){.n = 2, .feature = PENALTY}, (double[]){0, 0}, seed, 100000, &heard);
        assert_true(heard.given.found != FINDING_UPHELD && heard.given.rough);
        hear(&(landscape){.n = 2, .feature = BACKWARDS}, (double[]){0, 0}, seed, 100000, &heard);
        assert_true(heard.given.found != FINDING_UPHELD && heard.given.rough);
        hear(&(landscape){.n = 2, .feature = CONSTANT}, (double[]){0, 0}, seed, 100000, &heard);
        assert_int_equal(heard.given.found, FINDING_FLAT);
    }
}

static void no_budget_is_passed_and_an_empty_one_upholds_nothing(void **state)
{
    (void)state;
    unsigned short seed[3] = {2, 7, 1};
    for (uint64_t budget = 0; budget < 2000; budget += 1 + budget / 4) {
        landscape land;
        double along[MOST_N];
        outcome heard;
        draw_ridges(seed, &land, along);
        for (land.feature = SMOOTH; land.feature <= CONSTANT; land.feature++) {
            hear(&land, along, budget, budget, &heard);
            assert_true(budget > 4 || heard.given.found != FINDING_UPHELD);
        }
    }
}

static void a_point_just_outside_a_limit_steps_inside_and_a_far_one_gives_way(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(1, -5, 5, 0, 1);
    set_formula(problem, "-x", NULL);
    assert_ok(
        tailopt_add_limit(problem, "square", formula_model(1, 0, "x^2"), NULL, -INFINITY, 1, NULL));
    incumbent best = {.x = (double[]){0}, .value = 0, .slacks = {0, 1}};
    for (int far = 0; far < 2; far++) {
        const double x = far ? 2 : 1.001, slope = 2 * x;
        const sighting seen[] = {{0}, {.value = x * x, .gradient = &slope, .exact = true}};
        double answer;
        assert_true(standing_of(problem, seen).astray);
        incumbent_recall(&best, problem, seen, &x, &answer);
        assert_between(answer, far ? 0 : 0.998, far ? 0 : 1);
    }
    tailopt_problem_free(problem);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_smooth_optimum_is_upheld_for_a_small_share_and_any_other_point_beaten),
        cmocka_unit_test(a_point_on_a_ridge_is_beaten_and_the_foot_of_the_ridge_upheld),
        cmocka_unit_test(bends_that_are_not_convex_are_not_taken_for_jumps),
        cmocka_unit_test(slopes_that_miss_the_values_are_never_upheld),
        cmocka_unit_test(no_budget_is_passed_and_an_empty_one_upholds_nothing),
        cmocka_unit_test(a_point_just_outside_a_limit_steps_inside_and_a_far_one_gives_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
