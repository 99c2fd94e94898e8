/* The inputs' shares in a tail, and its typical case, agree with closed forms. */
#include "core/sampling/proposal.h"
#include "core/solvers/report/drivers.h"
#include "tests/unit/solving.h"

typedef double loss_function(const double *xi);

typedef struct {
    tailopt_problem *problem;
    sample_design design;
    arena memory;
    driver_store store;
    tailopt_drivers found;
} fixture;

static int set_up(void **state)
{
    fixture *f = *state = calloc(1, sizeof *f);
    if (!f) {
        return -1;
    }
    f->design = (sample_design){.kind = SAMPLE_SOBOL, .seed = 5, .stream = 2};
    return (int)tailopt_problem_create(1, NULL, NULL, NULL, &f->problem, NULL);
}

static int tear_down(void **state)
{
    fixture *f = *state;
    arena_release(&f->memory);
    tailopt_problem_free(f->problem);
    free(f);
    return 0;
}

static void add(fixture *f, size_t count, tailopt_family family, double a, double b)
{
    for (size_t j = 0; j < count; j++) {
        const tailopt_distribution law = {.family = family, .parameters = {a, b}};
        assert_ok(tailopt_add_distribution(f->problem, &law, NULL));
    }
}

static void find(fixture *f, loss_function *loss, size_t count, double edge)
{
    const random_inputs *inputs = f->problem->inputs;
    double *xi = arena_doubles(&f->memory, inputs_size(inputs));
    double *values = arena_doubles(&f->memory, count), *weights = arena_doubles(&f->memory, count);
    void *scratch = arena_alloc(&f->memory, sample_scratch_bytes(inputs, 1), 1);
    drivers_allocate(inputs, &f->memory, &f->store);
    assert_false(f->memory.failed);
    for (size_t i = 0; i < count; i++) {
        sample_draw(inputs, &f->design, i, 1, &(sample_block){xi, weights + i, NULL}, scratch);
        values[i] = loss(xi);
        weights[i] = isnan(values[i]) ? 0 : weights[i];
    }
    const loss_sample losses = {.count = count, .values = values, .weights = weights};
    assert_ok(drivers_find(inputs, &f->design, &losses, edge, &f->store, &f->found));
}

static void assert_driver(const fixture *f, size_t rank, size_t coordinate, double share)
{
    assert_true(rank < f->found.count);
    assert_int_equal(f->found.coordinates[rank], coordinate);
    assert_near(f->found.shares[rank], share, 0.025);
}

static double first(const double *xi)
{
    return xi[0];
}

static double plane(const double *xi)
{
    return 0.6 * xi[0] - 0.8 * xi[1];
}

/* The design point is beta times the direction. */
static void check_rare_plane(fixture *f, size_t size, double case_tolerance)
{
    const double beta = -normal_quantile(1e-4), direction[50] = {0.6, -0.8};
    static proposal_part parts[2];
    parts[0] = (proposal_part){.share = 0.2, .width = 1};
    parts[1] = (proposal_part){.share = 0.8, .direction = direction, .width = 1};
    proposal_part_add_normal(&parts[0], 1, 1);
    proposal_part_add_normal(&parts[1], 1, 4);
    proposal_part_finish(&parts[0]);
    proposal_part_finish(&parts[1]);
    f->design.proposal = &(sample_proposal){2, parts};
    add(f, size, TAILOPT_NORMAL, 0, 1);
    find(f, plane, 1 << 15, beta);
    assert_int_equal(f->found.count, 2);
    assert_driver(f, 0, 1, 0.64);
    assert_driver(f, 1, 0, 0.36);
    assert_near(f->found.inputs[0], -0.8 * beta, case_tolerance);
    assert_near(f->found.inputs[1], 0.6 * beta, case_tolerance);
    assert_true(f->found.value > beta);
    assert_near(f->found.value, 0.6 * f->found.inputs[1] - 0.8 * f->found.inputs[0], 1e-12);
}

static void a_rare_plane_gives_its_cosines_and_design_point(void **state)
{
    check_rare_plane(*state, 2, 0.2);
}

static void inputs_that_do_not_matter_change_nothing(void **state)
{
    check_rare_plane(*state, 50, 0.4);
}

static double ratio(const double *xi)
{
    return xi[0] / xi[2];
}

/* The logarithm is a plane, with a standard deviation of 0.5. */
static void lognormals_count_by_their_logarithms(void **state)
{
    fixture *f = *state;
    add(f, 1, TAILOPT_LOGNORMAL, 7, 0.4);
    add(f, 1, TAILOPT_NORMAL, 3, 0);
    add(f, 1, TAILOPT_LOGNORMAL, 2, 0.3);
    add(f, 1, TAILOPT_GUMBEL, 0, 1);
    f->design.kind = SAMPLE_PLAIN;
    find(f, ratio, 1 << 16, exp(5 + 0.5 * 2));
    assert_int_equal(f->found.count, 2);
    assert_driver(f, 0, 0, 0.64);
    assert_driver(f, 1, 2, 0.36);
    assert_near(log(f->found.inputs[0]), 7 + 0.4 * 0.8 * 2, 0.1);
    assert_near(f->found.value, f->found.inputs[0] / f->found.inputs[1], 1e-9);
}

static double distance(const double *xi)
{
    return fabs(xi[1] - 0.5);
}

static void a_tail_on_both_sides_is_seen(void **state)
{
    fixture *f = *state;
    add(f, 3, TAILOPT_UNIFORM, 0, 1);
    find(f, distance, 1 << 13, 0.49);
    assert_int_equal(f->found.count, 1);
    assert_driver(f, 0, 1, 1);
    assert_between(fabs(f->found.inputs[0] - 0.5), 0.49, 0.495);
}

/* With correlation r, the second score's mean in the tail is r times the first's. */
static void check_correlated(fixture *f, double r, double edge, double second_in_case)
{
    find(f, first, 1 << 16, edge);
    assert_int_equal(f->found.count, 2);
    assert_driver(f, 0, 0, 1 / (1 + r * r));
    assert_driver(f, 1, 1, r * r / (1 + r * r));
    assert_near(f->found.inputs[1] / second_in_case, 1, 0.2);
}

static void a_copula_passes_blame_on(void **state)
{
    fixture *f = *state;
    const double r = 0.7, ranks = 6 / M_PI * asin(r / 2);
    add(f, 3, TAILOPT_EXPONENTIAL, 1, 0);
    assert_ok(tailopt_set_correlation(f->problem, 2, (size_t[]){1, 0},
                                      (double[]){1, ranks, ranks, 1}, NULL));
    check_correlated(f, r, -log(normal_cdf(-2)), -log(normal_cdf(-2 * r)));
}

static void a_multivariate_normal_is_standardised(void **state)
{
    const double mean[] = {10, 0, 4}, covariance[] = {4, -140, 0, -140, 1e4, 0, 0, 0, 0};
    fixture *f = *state;
    assert_ok(tailopt_add_multivariate_normal(f->problem, 3, mean, covariance, 0, NULL));
    check_correlated(f, -0.7, 14, -140);
}

static double total(const double *xi)
{
    return xi[0] + xi[1];
}

/* The columns have means 1 and 2, and variances 3 and 6. Over the last two rows the
 * first has mean 2 and variance 4, and the second mean 4 and variance 4. */
static void a_short_table_is_exact(void **state)
{
    fixture *f = *state;
    const double rows[] = {0, 0, 0.1, 0, 6, 0.1, 4, 2, 0.1}, weights[] = {2, 1, 1};
    assert_ok(tailopt_add_scenarios(f->problem, 3, 3, rows, weights, NULL));
    f->design.kind = SAMPLE_WHOLE;
    find(f, first, 3, 0);
    assert_int_equal(f->found.count, 1);
    assert_driver(f, 0, 0, 1);
    find(f, total, 3, 0);
    assert_int_equal(f->found.count, 2);
    assert_near(f->found.shares[0], 0.5, 1e-12); /* 1/3 + (4/3 - 1), and 4/6 */
    assert_near(f->found.value, 6, 0);
}

static void a_long_table_gives_its_median_case(void **state)
{
    enum { ROWS = 10000 };
    static double rows[ROWS][2];
    fixture *f = *state;
    for (size_t i = 0; i < ROWS; i++) {
        rows[i][0] = (double)i;
        rows[i][1] = (double)(i % 2);
    }
    assert_ok(tailopt_add_scenarios(f->problem, ROWS, 2, rows[0], NULL, NULL));
    f->design.kind = SAMPLE_WHOLE;
    find(f, first, ROWS, ROWS - 4097);
    assert_int_equal(f->found.count, 1);
    assert_driver(f, 0, 0, 1);
    assert_near(f->found.inputs[0], ROWS - 2048, 4);
}

enum { CROWD = 400 };

static double one_among_many(const double *xi)
{
    double sum = 0;
    for (size_t j = 1; j <= CROWD; j++) {
        sum += xi[j];
    }
    return xi[0] + sum / sqrt(CROWD);
}

static void many_weak_inputs_keep_their_part(void **state)
{
    fixture *f = *state;
    add(f, 1 + CROWD, TAILOPT_NORMAL, 0, 1);
    f->design.kind = SAMPLE_PLAIN;
    find(f, one_among_many, 1 << 14, 2);
    assert_int_equal(f->found.coordinates[0], 0);
    assert_near(f->found.shares[0], 0.5, 0.05);
}

static double scrambled(const double *xi)
{
    const double digits = fmod(fabs(xi[0]) * 1e6, 1);
    return digits < 0.1 ? NAN : digits;
}

static void noise_and_an_empty_tail_give_nothing(void **state)
{
    fixture *f = *state;
    find(f, scrambled, 0, 0);
    assert_int_equal(f->found.count, 0);
    add(f, 20, TAILOPT_NORMAL, 0, 1);
    f->design.kind = SAMPLE_PLAIN;
    const double edges[] = {0.2, 0.9, 0.999, 2};
    for (size_t k = 0; k < sizeof edges / sizeof *edges; k++) {
        find(f, scrambled, 1 << 12, edges[k]);
        assert_int_equal(f->found.count, 0);
    }
}

static void drivers_are_saved_and_loaded(void **state)
{
    fixture *f = *state;
    add(f, 3, TAILOPT_NORMAL, 0, 1);
    f->found.fails = true;
    find(f, plane, 1 << 10, 1);
    archive saved = {0};
    drivers_transfer(&f->store, &f->found, &saved);
    driver_store store;
    drivers_allocate(f->problem->inputs, &f->memory, &store);
    tailopt_drivers loaded = {0};
    archive source = {.source = saved.written, .size = saved.position};
    drivers_transfer(&store, &loaded, &source);
    free(saved.written);
    assert_ok(source.status);
    assert_true(loaded.count == 2 && loaded.fails && loaded.value == f->found.value);
    assert_memory_equal(loaded.coordinates, f->found.coordinates, 2 * sizeof(size_t));
    assert_memory_equal(loaded.shares, f->found.shares, 2 * sizeof(double));
    assert_memory_equal(loaded.inputs, f->found.inputs, 2 * sizeof(double));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_rare_plane_gives_its_cosines_and_design_point),
        TEST(inputs_that_do_not_matter_change_nothing),
        TEST(lognormals_count_by_their_logarithms),
        TEST(a_tail_on_both_sides_is_seen),
        TEST(a_copula_passes_blame_on),
        TEST(a_multivariate_normal_is_standardised),
        TEST(a_short_table_is_exact),
        TEST(a_long_table_gives_its_median_case),
        TEST(many_weak_inputs_keep_their_part),
        TEST(noise_and_an_empty_tail_give_nothing),
        TEST(drivers_are_saved_and_loaded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
