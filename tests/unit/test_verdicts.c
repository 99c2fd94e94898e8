/* What the report says of constraints, and what makes it doubt its own sample. */
#include <stdio.h>

#include "core/solvers/solver.h"
#include "tests/unit/known_risks.h"
#include "tests/unit/solving.h"

static const tailopt_risk MEAN = {.measure = TAILOPT_EXPECTATION};
static const tailopt_risk TAIL = {TAILOPT_CVAR, .level = 0.95};

static tailopt_options evaluating(const tailopt_problem *problem, uint64_t samples)
{
    tailopt_options options = tailopt_default_options(problem, TAILOPT_AUTO);
    options.task = TAILOPT_EVALUATE;
    options.validation_samples = samples;
    options.validation_stops_early = false;
    return options;
}

/* Of the first constraint, after saving and loading. It frees the problem. */
static tailopt_constraint_report first_report(tailopt_problem *problem)
{
    const tailopt_options options = evaluating(problem, 200);
    tailopt_solver *solver = reloaded(solved(problem, &options), problem, &options);
    const tailopt_constraint_report found = tailopt_solver_result(solver)->constraints[0];
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
    return found;
}

static tailopt_problem *at_one(size_t inputs)
{
    tailopt_problem *problem = normal_problem(1, -10, 10, 1, inputs);
    set_formula(problem, "x", NULL);
    return problem;
}

static tailopt_constraint_report limit_report(const char *formula, const tailopt_risk *risk,
                                              double min, double max)
{
    tailopt_problem *problem = at_one(1);
    assert_ok(
        tailopt_add_limit(problem, "cap", formula_model(1, 1, formula), risk, min, max, NULL));
    return first_report(problem);
}

static void a_random_limit_is_allowed_a_twentieth_of_its_spread(void **state)
{
    (void)state;
    const double worst = 2 * normal_cvar(0.95);
    const struct {
        const tailopt_risk *risk;
        double min, max;
        tailopt_verdict verdict;
    } cases[] = {{&TAIL, -INFINITY, 7 + worst - 0.07, TAILOPT_MET},
                 {&TAIL, -INFINITY, 7 + worst - 0.13, TAILOPT_VIOLATED},
                 {&TAIL, 7 - worst + 0.07, INFINITY, TAILOPT_MET},
                 {&TAIL, 7 - worst + 0.13, INFINITY, TAILOPT_VIOLATED},
                 {&MEAN, 7.07, 7.07, TAILOPT_MET},
                 {&MEAN, 6.93, 6.93, TAILOPT_MET},
                 {&MEAN, 7.13, 7.13, TAILOPT_VIOLATED},
                 {&MEAN, 6, 6.87, TAILOPT_VIOLATED},
                 {&MEAN, 6, 8, TAILOPT_MET}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        const tailopt_constraint_report found =
            limit_report("7 * x + 2 * xi", cases[k].risk, cases[k].min, cases[k].max);
        assert_int_equal(found.verdict, cases[k].verdict);
        assert_near(found.allowance, 0.1, 0.002);
    }
    assert_int_equal(limit_report("sin(1e6 * xi)", &MEAN, 0, 0).verdict, TAILOPT_UNDECIDED);
}

static void an_exact_constraint_is_allowed_a_share_of_its_limit(void **state)
{
    (void)state;
    for (int far = 0; far < 2; far++) {
        const double miss = far ? 1.1e-5 : 0.9e-5;
        tailopt_problem *row = at_one(0), *region = at_one(0);
        assert_ok(tailopt_add_linear(row, "row", (double[]){300}, 300 / (1 - miss), 900, NULL));
        assert_ok(tailopt_add_ball(region, "ball", (double[]){3}, 2 / (1 + miss), NULL));
        const tailopt_constraint_report found[] = {
            first_report(row), first_report(region), limit_report("x - 1", NULL, miss, miss),
            limit_report("5 * x", &TAIL, -INFINITY, 5 / (1 + miss)),
            limit_report(far ? "1.1e-5 * x" : "0.9e-5 * x", NULL, -INFINITY, 0)};
        const double limits[] = {300, 2, miss, 5, 1};
        for (size_t k = 0; k < sizeof limits / sizeof *limits; k++) {
            assert_int_equal(found[k].verdict, far || k == 2 ? TAILOPT_VIOLATED : TAILOPT_MET);
            assert_near(found[k].allowance / limits[k], 1e-5, 1e-9);
        }
    }
}

static void a_sample_without_failures_proves_little(void **state)
{
    (void)state;
    const char *failed = "floor(xi > 9)", *held = "1 - floor(xi > 9)";
    assert_int_equal(limit_report(failed, &MEAN, -INFINITY, 0.001).verdict, TAILOPT_UNDECIDED);
    assert_int_equal(limit_report(failed, &MEAN, -INFINITY, 0.05).verdict, TAILOPT_MET);
    assert_int_equal(limit_report(held, &MEAN, 0.999, INFINITY).verdict, TAILOPT_UNDECIDED);
    /* A bare comparison shows how far from failing each point is. */
    assert_int_equal(limit_report("xi > 9", &MEAN, -INFINITY, 0.001).verdict, TAILOPT_MET);
    assert_int_equal(limit_report("xi < 9", &MEAN, 0.999, INFINITY).verdict, TAILOPT_MET);
    assert_int_equal(limit_report("xi < 9", &TAIL, 0.9, INFINITY).verdict, TAILOPT_UNDECIDED);
    assert_int_equal(limit_report("min(9 - xi, 0)", &MEAN, 0, INFINITY).verdict, TAILOPT_UNDECIDED);
    assert_int_equal(limit_report("7 + 50 * (xi > 9)", &TAIL, -INFINITY, 7.1).verdict,
                     TAILOPT_UNDECIDED);
}

/* Half of the tail fails. The rest alone would meet the limit, which the whole does not. */
static void a_limit_whose_worst_runs_were_dropped_is_not_met(void **state)
{
    (void)state;
    tailopt_problem *problem = at_one(1);
    mock_simulator *mock = mock_simulator_add(problem, formula_model(1, 1, "x * xi"), false);
    mock->failing_above = normal_quantile(0.975);
    mock->model->drops_failures = true;
    assert_ok(tailopt_add_limit(problem, "cap", mock->model, &TAIL, -INFINITY, 1.9, NULL));
    const tailopt_constraint_report found = first_report(problem);
    assert_int_equal(found.verdict, TAILOPT_UNDECIDED);
    assert_between(normal_cvar(0.95), found.estimate.interval[0], found.estimate.interval[1]);
}

static void an_estimate_of_the_run_that_disagrees_widens_the_interval(void **state)
{
    (void)state;
    const double truth = -normal_cvar(0.95);
    const struct {
        double offset, error;
        bool disputed;
    } cases[] = {{0.5, 0.05, true}, {-0.5, 0.05, true}, {0.5, 0.2, false}, {0.5, NAN, false}};
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, 1);
    assert_ok(tailopt_set_objective(problem, formula_model(1, 1, "x * xi"), &TAIL, true, NULL));
    const tailopt_options options = evaluating(problem, 200);
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        tailopt_solver *solver = create_solver(problem, &options);
        solver->run.estimates[0] = (own_estimate){-(truth + cases[k].offset), cases[k].error};
        assert_ok(tailopt_solve(solver, NULL));
        solver = reloaded(solver, problem, &options);
        const tailopt_estimate found = tailopt_solver_result(solver)->objective;
        assert_int_equal(solver_notes(solver).terms[0].disputed, cases[k].disputed);
        assert_near(found.value, truth, 0.02);
        assert_near(found.interval[cases[k].offset > 0],
                    truth + cases[k].disputed * cases[k].offset, 0.02);
        tailopt_solver_free(solver);
    }
    tailopt_problem_free(problem);
}

/* With every number of known runs, as if max_seconds had ended the report there. */
static void a_report_that_is_cut_short_rests_on_the_known_runs(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, 2);
    mock_simulator *mock = mock_simulator_add(problem, formula_model(1, 2, "x * sum(xi)"), false);
    assert_ok(tailopt_set_objective(problem, mock->model, &TAIL, false, NULL));
    tailopt_options options = evaluating(problem, 200);
    size_t covered = 0, reports = 0;
    for (size_t known = 5; known < 200; known += 6, options.seed++) {
        tailopt_solver *solver = create_solver(problem, &options);
        mock_simulator_reset(mock);
        solver->deadline = INFINITY;
        mock->most_values = known;
        assert_int_equal(report_make(&solver->report, &solver->run), TAILOPT_INTERRUPTED);
        solver->run.evaluator.out_of_time = true;
        assert_ok(report_make(&solver->report, &solver->run));
        const tailopt_estimate found = solver->report.result.objective;
        assert_int_equal(mock->values, known);
        assert_int_equal(isnan(found.value), known < 16);
        assert_in_range(solver->report.sample_size, known < 16 ? 0 : known - 5, known);
        reports += known >= 16;
        covered += found.interval[0] <= M_SQRT2 * normal_cvar(0.95) &&
                   M_SQRT2 * normal_cvar(0.95) <= found.interval[1];
        tailopt_solver_free(solver);
    }
    assert_in_range(covered, reports - 4, reports);
    tailopt_problem_free(problem);
}

/* 200 points cannot find a direction among 400 inputs. */
static void a_hint_finds_a_tail_among_many_inputs_and_a_wrong_one_does_no_harm(void **state)
{
    (void)state;
    enum { INPUTS = 400 };
    const tailopt_risk risk = {TAILOPT_CVAR, .level = 0.999};
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, INPUTS);
    set_formula(problem, "x * sum(xi) / 20", &risk);
    const tailopt_options options = evaluating(problem, 200);
    for (int wrong = 0; wrong < 2; wrong++) {
        double hint[INPUTS];
        for (size_t j = 0; j < INPUTS; j++) {
            hint[j] = wrong && j % 2 ? -0.05 : 0.05;
        }
        tailopt_solver *solver = create_solver(problem, &options);
        solver->run.tail_directions[0] = hint;
        assert_ok(tailopt_solve(solver, NULL));
        const tailopt_estimate found = tailopt_solver_result(solver)->objective;
        assert_near(found.value, normal_cvar(0.999),
                    wrong ? found.interval[1] - found.interval[0] : 0.02);
        assert_int_equal(solver_notes(solver).terms[0].thin, wrong);
        tailopt_solver_free(solver);
    }
    tailopt_problem_free(problem);
}

static void the_expected_error_is_of_the_reports_order_and_seldom_below_it(void **state)
{
    (void)state;
    static const char *const formulas[] = {"x * sum(xi)", "x * sin(1e6 * xi[0]) + xi[1]",
                                           "x * exp(xi[0] / 2) * (3 + xi[1])"};
    for (size_t k = 0; k < sizeof formulas / sizeof *formulas; k++) {
        tailopt_problem *problem = normal_problem(1, 0, 1, 1, 2);
        set_formula(problem, formulas[k], &TAIL);
        const tailopt_options options = evaluating(problem, 200);
        tailopt_solver *solver = solved(problem, &options);
        const tailopt_result *result = tailopt_solver_result(solver);
        const sample_design design = {.kind = SAMPLE_SOBOL};
        evaluation *sample;
        assert_ok(evaluation_create(&solver->run.evaluator, problem->terms, solver->run.x, &design,
                                    GRADIENTS_NONE, &sample));
        assert_ok(evaluation_extend(sample, 128));
        const loss_sample losses = evaluation_losses(sample);
        const double expected = report_expected_error(&solver->run, 0, &design, &losses);
        assert_between(expected * result->loss.std / result->objective.standard_error, 0.6, 6);
        evaluation_free(sample);
        tailopt_solver_free(solver);
        tailopt_problem_free(problem);
    }
}

/* Whatever the units and the size, and with more outcomes in the tables than can be listed. */
static void the_figures_of_the_loss_are_right_under_weights(void **state)
{
    (void)state;
    enum { ROWS = 1500 };
    static double rows[ROWS];
    for (size_t i = 0; i < ROWS; i++) {
        rows[i] = ((double)(i * 7 % ROWS) + 0.5) / ROWS;
    }
    static const char *const formulas[] = {"1e-140 * sum(xi)", "sum(xi)", "1e140 * sum(xi)"};
    for (size_t k = 0; k < 3; k++) {
        const double unit = pow(1e140, (double)k - 1);
        tailopt_problem *problem = normal_problem(1, 0, 1, 1, 0);
        assert_ok(tailopt_add_scenarios(problem, ROWS, 1, rows, NULL, NULL));
        assert_ok(tailopt_add_scenarios(problem, ROWS, 1, rows, NULL, NULL));
        set_formula(problem, formulas[k], &TAIL);
        const tailopt_options options = evaluating(problem, 1001);
        tailopt_solver *solver = solved(problem, &options);
        const tailopt_loss *loss = &tailopt_solver_result(solver)->loss;
        assert_near(loss->mean / unit, 1, 0.01);
        assert_near(loss->std / unit, sqrt(1 / 6.0), 0.01);
        assert_near(loss->value_at_risk / unit, 2 - sqrt(0.1), 0.03);
        assert_near(loss->cvar / unit, 2 - 2 * sqrt(0.1) / 3, 0.01);
        double below = 0;
        for (size_t bin = 0; bin < loss->bins; bin++) {
            const double edge = loss->edges[bin + 1] / unit;
            below += loss->probabilities[bin];
            assert_near(below, edge < 1 ? edge * edge / 2 : 1 - (2 - edge) * (2 - edge) / 2, 0.05);
        }
        tailopt_solver_free(solver);
        tailopt_problem_free(problem);
    }
}

static void every_size_costs_its_runs_exactly(void **state)
{
    (void)state;
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, 3);
    mock_simulator *mock = mock_simulator_add(problem, formula_model(1, 3, "x * max(xi)"), false);
    assert_ok(tailopt_set_objective(problem, mock->model, &TAIL, false, NULL));
    for (uint64_t size = 1; size < 1200; size += 1 + size / 4) {
        const tailopt_options options = evaluating(problem, size);
        mock_simulator_reset(mock);
        tailopt_solver *solver = solved(problem, &options);
        const tailopt_result *result = tailopt_solver_result(solver);
        assert_int_equal(mock->values, size);
        assert_int_equal(result->evaluations.validation, size);
        assert_true(isfinite(result->objective.value));
        assert_int_equal(isfinite(result->objective.interval[1]), size > 1);
        tailopt_solver_free(solver);
    }
    tailopt_problem_free(problem);
}

/* Version 1.0 saved this evaluation, whose 200 plain points gave the interval [-0.077, 0.208]. */
static void a_released_state_gets_verdicts_from_its_intervals(void **state)
{
    (void)state;
    unsigned char bytes[1024];
    FILE *file = fopen("tests/data/state-1.bin", "rb");
    assert_non_null(file);
    const size_t size = fread(bytes, 1, sizeof bytes, file);
    fclose(file);
    tailopt_problem *problem = at_one(1);
    for (int k = 0; k < 3; k++) {
        assert_ok(tailopt_add_limit(problem, "cap", formula_model(1, 1, "x * xi"), &MEAN, -INFINITY,
                                    1 - k, NULL));
    }
    const tailopt_options options = evaluating(problem, 200);
    tailopt_solver *solver = create_solver(problem, &options);
    assert_ok(tailopt_solver_load(solver, bytes, size, NULL));
    assert_true(tailopt_solver_done(solver));
    const tailopt_constraint_report *found = tailopt_solver_result(solver)->constraints;
    assert_near(found[0].estimate.interval[1], 0.208, 1e-3);
    assert_int_equal(found[0].verdict, TAILOPT_MET);
    assert_int_equal(found[1].verdict, TAILOPT_UNDECIDED);
    assert_int_equal(found[2].verdict, TAILOPT_VIOLATED);
    assert_near(found[1].allowance, 1e-5, 0);
    tailopt_solver_free(solver);
    tailopt_problem_free(problem);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_random_limit_is_allowed_a_twentieth_of_its_spread),
        cmocka_unit_test(an_exact_constraint_is_allowed_a_share_of_its_limit),
        cmocka_unit_test(a_sample_without_failures_proves_little),
        cmocka_unit_test(a_limit_whose_worst_runs_were_dropped_is_not_met),
        cmocka_unit_test(an_estimate_of_the_run_that_disagrees_widens_the_interval),
        cmocka_unit_test(a_report_that_is_cut_short_rests_on_the_known_runs),
        cmocka_unit_test(a_hint_finds_a_tail_among_many_inputs_and_a_wrong_one_does_no_harm),
        cmocka_unit_test(the_expected_error_is_of_the_reports_order_and_seldom_below_it),
        cmocka_unit_test(the_figures_of_the_loss_are_right_under_weights),
        cmocka_unit_test(a_released_state_gets_verdicts_from_its_intervals),
        cmocka_unit_test(every_size_costs_its_runs_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
