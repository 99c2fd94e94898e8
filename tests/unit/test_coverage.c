/* How often the report's interval covers, and how narrow it is. With the arguments SEEDS and
 * SAMPLES..., it prints the table of docs/internals/report.md instead. */
#include <stdio.h>

#include "tests/unit/known_risks.h"
#include "tests/unit/solving.h"

/* So few seeds can only catch a family that is far off; their mean is held closer. */
static void check_coverage(uint64_t samples, uint64_t seeds, double least_mean, double most_mean)
{
    known_risk list[MOST_KNOWN_RISKS];
    const size_t count = known_risks(list);
    double mean = 0, bias = 0;
    for (size_t k = 0; k < count; k++) {
        const report_record record = measure_report(&list[k], samples, seeds);
        if (record.covered < 0.95 - 4 * sqrt(0.95 * 0.05 / (double)seeds)) {
            fail_msg("%s, %llu points: %g covered", list[k].name, (unsigned long long)samples,
                     record.covered);
        }
        mean += record.covered / (double)count;
        bias += record.bias / record.root_mean_square / (double)count;
    }
    assert_between(mean, least_mean, most_mean);
    assert_near(bias, 0, 0.15);
}

static void the_interval_covers_with_a_simulators_sample(void **state)
{
    (void)state;
    check_coverage(200, 32, 0.93, 0.98);
}

static void the_interval_covers_with_a_sample_too_large_for_a_control(void **state)
{
    (void)state;
    check_coverage(5000, 12, 0.91, 0.985);
}

static void the_interval_covers_with_too_few_points_to_aim(void **state)
{
    (void)state;
    check_coverage(30, 100, 0.93, 0.985);
}

/* The least CVaR of each newsvendor, whose order is where the two costs' quantiles meet. */
static void newsvendors_are_known_to_a_few_percent_from_200_points(void **state)
{
    (void)state;
    static const struct {
        double mu, sigma, level;
    } cases[] = {{4.6, 0.3, 0.9}, {0, 1, 0.99}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        const double tail = 1 - cases[k].level, mu = cases[k].mu, sigma = cases[k].sigma;
        const double low = normal_quantile(0.75 * tail), high = -normal_quantile(0.25 * tail);
        const double order = 0.25 * exp(mu + sigma * low) + 0.75 * exp(mu + sigma * high);
        const double truth = exp(mu + sigma * sigma / 2) / tail *
                             (3 * normal_cdf(sigma - high) - normal_cdf(low - sigma));
        char formula[200];
        snprintf(formula, sizeof formula,
                 "max(%.17g - exp(%g + %g * xi), 3 * (exp(%g + %g * xi) - %.17g))", order, mu,
                 sigma, mu, sigma, order);
        const known_risk known = {"",    1,    formula, {TAILOPT_CVAR, .level = cases[k].level},
                                  truth, truth};
        const report_record record = measure_report(&known, 200, 40);
        assert_between(record.covered, 0.85, 1);
        assert_between(record.half_width, 0, 0.02);
    }
}

static void the_interval_covers_when_few_points_carry_the_tilt(void **state)
{
    (void)state;
    const tailopt_risk terms[] = {{TAILOPT_CVAR, 0.9, .share = 0.7},
                                  {TAILOPT_ENTROPIC, .aversion = 8, .share = 0.3}};
    const known_risk cases[] = {
        {"", 1, "xi", {TAILOPT_ENTROPIC, .aversion = 10}, 5, 1},
        {"", 1, "1e6 + 1e-3 * xi", {TAILOPT_ENTROPIC, .aversion = 5e3}, 1e6 + 2.5e-3, 1e-3},
        {"", 400, "sum(xi) / 20", {TAILOPT_ENTROPIC, .aversion = 3}, 1.5, 1},
        {"", 400, "sum(xi) / 20", {TAILOPT_EVAR, .level = 0.995}, sqrt(-2 * log(0.005)), 1},
        {"",
         1,
         "xi",
         {TAILOPT_MIXTURE, .terms = terms, .term_count = 2},
         0.7 * normal_cvar(0.9) + 0.3 * 4,
         1}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        const report_record record = measure_report(&cases[k], 200, 30);
        assert_between(record.covered, 0.83, 1);
        assert_between(record.half_width, 0, 3);
    }
}

static void print_table(uint64_t seeds, int size_count, char **sizes)
{
    known_risk list[MOST_KNOWN_RISKS];
    for (size_t k = 0, count = known_risks(list); k < count; k++) {
        printf("| %s |", list[k].name);
        for (int s = 0; s < size_count; s++) {
            const report_record record =
                measure_report(&list[k], strtoull(sizes[s], NULL, 10), seeds);
            printf(" %.1f%% | %.2g |", 100 * record.covered, record.half_width);
        }
        printf("\n");
    }
}

int main(int count, char **arguments)
{
    if (count > 2) {
        print_table(strtoull(arguments[1], NULL, 10), count - 2, arguments + 2);
        return 0;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_interval_covers_with_a_simulators_sample),
        cmocka_unit_test(the_interval_covers_with_a_sample_too_large_for_a_control),
        cmocka_unit_test(the_interval_covers_with_too_few_points_to_aim),
        cmocka_unit_test(newsvendors_are_known_to_a_few_percent_from_200_points),
        cmocka_unit_test(the_interval_covers_when_few_points_carry_the_tilt),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
