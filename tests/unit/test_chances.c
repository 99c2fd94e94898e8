/* Quantiles and probabilities: the measures, the regions of a tail, and runs through the C header.
 */
#include "core/risk/chance.h"
#include "core/solvers/fitting/regions.h"
#include "tests/unit/solving.h"

enum { POINTS = 4096 };

/* Even points of a normal law that is shifted to `centre`, weighted back to the standard one. */
static loss_sample shifted_normal(double centre, double *values, double *weights)
{
    for (size_t i = 0; i < POINTS; i++) {
        values[i] = centre + normal_quantile(((double)i + 0.5) / POINTS);
        weights[i] = exp(centre * centre / 2 - centre * values[i]);
    }
    return (loss_sample){POINTS, values, weights, POINTS};
}

static double value_of(tailopt_risk risk, const loss_sample *losses, double smoothing)
{
    double value;
    assert_ok(risk_evaluate(&risk, losses, smoothing, &value, NULL));
    return value;
}

/* Such a sample knows next to nothing of its total weight. */
static void an_aimed_sample_gives_the_far_tail(void **state)
{
    (void)state;
    double values[POINTS], weights[POINTS];
    for (int side = -1; side <= 1; side += 2) {
        for (int index = 3; index <= 6; index++) {
            const loss_sample losses = shifted_normal(side * index, values, weights);
            const double chance = normal_cdf(-index), above = side > 0 ? chance : 1 - chance;
            const tailopt_risk quantile = {TAILOPT_QUANTILE, .level = 1 - above};
            const tailopt_risk probability = {TAILOPT_PROBABILITY, .threshold = side * index};
            assert_near(value_of(quantile, &losses, 0), side * index, 0.002);
            assert_near(value_of(probability, &losses, 0), above, 0.01 * chance);
            tail_edge found;
            assert_ok(chance_survey(&quantile, &losses, &found));
            assert_true(found.reached);
            assert_near(found.slope, 1, 0.02);
        }
    }
}

static void a_table_has_the_least_value_with_no_more_than_the_chance_above(void **state)
{
    (void)state;
    const loss_sample table = {10, (double[]){3, 1, 9, 2, 2, 7, 5, 2, 8, 4}, NULL, 0};
    const double levels[] = {0.05, 0.1, 0.11, 0.4, 0.41, 0.9, 0.91},
                 edges[] = {1, 1, 2, 2, 3, 8, 9};
    for (size_t k = 0; k < sizeof levels / sizeof *levels; k++) {
        assert_near(value_of((tailopt_risk){TAILOPT_QUANTILE, .level = levels[k]}, &table, 0),
                    edges[k], 0);
    }
    assert_near(value_of((tailopt_risk){TAILOPT_PROBABILITY, .threshold = 2}, &table, 0), 0.6,
                1e-15);
    assert_near(value_of((tailopt_risk){TAILOPT_PROBABILITY, .threshold = 0}, &table, 0), 1, 0);
    assert_near(value_of((tailopt_risk){TAILOPT_PROBABILITY, .threshold = 9}, &table, 0), 0, 0);
}

static void smoothed_slopes_are_the_derivatives(void **state)
{
    (void)state;
    enum { COUNT = 60, TRIALS = 40 };
    double values[COUNT], weights[COUNT], slopes[COUNT], value;
    uint64_t word = 7;
    for (int trial = 0; trial < TRIALS; trial++) {
        for (size_t i = 0; i < 2 * (size_t)COUNT; i++) {
            word = word * 6364136223846793005U + 1442695040888963407U;
            (i % 2 ? weights : values)[i / 2] = (double)(word >> 11U) * 0x1p-52;
        }
        const loss_sample losses = {COUNT, values, weights, trial % 4 < 2 ? COUNT : 0};
        const double place = (trial + 2.0) / (TRIALS + 3), step = 1e-6, width = 0.3;
        const tailopt_risk risk = {trial % 2 ? TAILOPT_QUANTILE : TAILOPT_PROBABILITY,
                                   .level = place, .threshold = 2 * place};
        assert_ok(risk_evaluate(&risk, &losses, width, &value, slopes));
        for (size_t i = 0; i < COUNT; i++) {
            values[i] += step;
            assert_near((value_of(risk, &losses, width) - value) / step, slopes[i], 1e-4);
            values[i] -= step;
        }
    }
}

/* ---- Regions ---- */

enum { DRIVERS = 12, MODES = 3 };

static void take_worst_mode(void *context, size_t index, const double *u, double weight)
{
    double *values = context;
    values[index] = fmax(fmax(u[1], -u[1]), u[7]);
    values[POINTS + index] = weight;
}

static void each_mode_of_a_tail_gets_a_region(void **state)
{
    (void)state;
    static double values[2 * POINTS];
    tailopt_problem *problem = normal_problem(1, 0, 1, 0, DRIVERS);
    const sample_design design = {.kind = SAMPLE_SOBOL, .seed = 3};
    assert_ok(sample_visit(problem->inputs, &design, POINTS, take_worst_mode, values));
    const staged_losses sample = {
        {POINTS, values, values + POINTS, 0}, 1, &design, (size_t[]){POINTS}};
    arena memory = {0};
    tail_points tail;
    sample_proposal found;
    double flattery, shares[MODES] = {0};
    assert_ok(tail_points_gather(problem->inputs, &sample,
                                 &(tailopt_risk){TAILOPT_QUANTILE, .level = 0.95}, &memory, &tail));
    assert_ok(regions_fit(&tail, &(sample_proposal){0}, &memory, &found, &flattery));
    for (size_t k = 0; k < found.count; k++) {
        const double *direction = found.parts[k].direction;
        const double cosines[MODES] = {direction[1], -direction[1], direction[7]};
        for (size_t mode = 0; mode < MODES; mode++) {
            shares[mode] += cosines[mode] > 0.97 ? found.parts[k].share : 0;
        }
    }
    for (size_t mode = 0; mode < MODES; mode++) {
        assert_near(shares[mode], 1.0 / MODES, 0.08);
    }
    arena_release(&memory);
    tailopt_problem_free(problem);
}

/* ---- Runs ---- */

static void a_chance_limit_checks_its_arguments(void **state)
{
    (void)state;
    const double cases[][3] = {{-INFINITY, 0, 0}, {-INFINITY, 0, 0.6},        {-INFINITY, 0, NAN},
                               {1, 1, 0.1},       {-INFINITY, INFINITY, 0.1}, {2, 1, 0.1}};
    tailopt_problem *problem = normal_problem(1, 0, 9, 1, 1);
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        assert_int_equal(tailopt_add_chance_limit(problem, "cap", formula_model(1, 1, "xi - x"),
                                                  cases[k][0], cases[k][1], cases[k][2], NULL),
                         TAILOPT_INVALID);
    }
    const tailopt_risk chance = {.measure = TAILOPT_PROBABILITY};
    assert_int_equal(
        tailopt_add_limit(problem, "cap", formula_model(1, 1, "xi - x"), &chance, 0.1, 0.2, NULL),
        TAILOPT_INVALID);
    assert_int_equal(problem->constraint_count, 0);

    set_formula(problem, "xi - x", &chance);
    tailopt_solver *solver;
    const tailopt_options options = tailopt_default_options(problem, TAILOPT_SPGD);
    assert_int_equal(tailopt_solver_create(problem, &options, &solver, NULL), TAILOPT_INVALID);
    tailopt_problem_free(problem);
}

/* A priced event, a series system in two units, and a two-sided limit, each on a variable of its
 * own.
 */
static tailopt_problem *three_chances(void)
{
    tailopt_problem *problem = normal_problem(3, 0.5, 9, 6, 3);
    set_formula(problem, "sum(x) + 1e4 * (xi[0] > x[0])", NULL);
    assert_ok(tailopt_add_chance_limit(
        problem, "series", formula_model(3, 3, "max(1e5 * (xi[1] - x[1]), xi[2] - x[1])"),
        -INFINITY, 0, 1e-5, NULL));
    assert_ok(tailopt_add_chance_limit(problem, "band", formula_model(3, 3, "xi[0] / x[2]"), -1, 1,
                                       1e-3, NULL));
    return problem;
}

static void threads_and_reloading_change_no_bit(void **state)
{
    (void)state;
    tailopt_problem *problem = three_chances();
    tailopt_options options = tailopt_default_options(problem, TAILOPT_AUTO);
    options.tolerance = 0.03;
    options.validation_samples = 4000;
    tailopt_solver *straight = solved(problem, &options),
                   *broken = create_solver(problem, &options);
    const solver_host host = threaded_host(2);
    for (tailopt_iteration row; next_iteration(broken, &row);) {
        broken = reloaded(broken, problem, &options);
        solver_set_host(broken, &host);
    }
    broken = reloaded(broken, problem, &options);
    assert_same_result(straight, broken, 3);

    const tailopt_result *result = tailopt_solver_result(broken);
    assert_int_equal(result->stop_reason, TAILOPT_CONVERGED);
    assert_near(result->x[0], sqrt(2 * log(1e4 / sqrt(2 * M_PI))), 0.1);
    assert_near(result->x[1], -normal_quantile(0.5e-5), 0.03);
    assert_near(result->x[2], -normal_quantile(0.5e-3), 0.03);
    for (size_t k = 0; k < 2; k++) {
        const tailopt_constraint_report *found = &result->constraints[k];
        assert_int_equal(found->verdict, TAILOPT_MET);
        assert_near(found->failure_probability.value / normal_cdf(-result->x[1 + k]), 2, 0.15);
        assert_true(found->drivers.fails);
    }
    assert_int_equal(result->constraints[1].drivers.coordinates[0], 0);
    tailopt_solver_free(straight);
    tailopt_solver_free(broken);
    tailopt_problem_free(problem);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_aimed_sample_gives_the_far_tail),
        cmocka_unit_test(a_table_has_the_least_value_with_no_more_than_the_chance_above),
        cmocka_unit_test(smoothed_slopes_are_the_derivatives),
        cmocka_unit_test(each_mode_of_a_tail_gets_a_region),
        cmocka_unit_test(a_chance_limit_checks_its_arguments),
        cmocka_unit_test(threads_and_reloading_change_no_bit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
