/* Quantiles against closed forms, and against densities integrated here. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "core/sampling/marginal.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

static marginal checked(tailopt_distribution law)
{
    marginal coordinate;
    tailopt_error error;
    if (marginal_init(&coordinate, &law, &error) != TAILOPT_OK) {
        fail_msg("%s", error.detail);
    }
    return coordinate;
}

static void expect_quantile(tailopt_distribution law, double tail, bool upper, double expected)
{
    const marginal coordinate = checked(law);
    const double x = marginal_quantile(&coordinate, tail, upper);
    if (!(fabs(x - expected) <= 1e-11 * fabs(expected))) {
        fail_msg("%s(%g, %g), tail %g, upper %d: %.17g, not %.17g", coordinate.family->name,
                 law.parameters[0], law.parameters[1], tail, upper, x, expected);
    }
}

#define LAW(name, ...)                                                                             \
    ((tailopt_distribution){.family = TAILOPT_##name, .parameters = {__VA_ARGS__}})

static void far_tails_match_closed_forms(void **state)
{
    (void)state;
    const double tails[] = {0.4, 0.1, 1e-3, 1e-10, 1e-17, 1e-60};
    for (size_t i = 0; i < COUNT(tails); i++) {
        const double p = tails[i], large = -log(p), small = -log1p(-p);
        expect_quantile(LAW(EXPONENTIAL, 4), p, true, large / 4);
        expect_quantile(LAW(EXPONENTIAL, 4), p, false, small / 4);
        expect_quantile(LAW(GAMMA, 1, 3), p, true, 3 * large);
        expect_quantile(LAW(GAMMA, 1, 3), p, false, 3 * small);
        expect_quantile(LAW(WEIBULL, 2, 5), p, true, 5 * sqrt(large));
        expect_quantile(LAW(WEIBULL, 2, 5), p, false, 5 * sqrt(small));
        expect_quantile(LAW(GUMBEL, 1, 2), p, true, 1 - 2 * log(small));
        expect_quantile(LAW(GUMBEL, 1, 2), p, false, 1 - 2 * log(large));
        expect_quantile(LAW(BETA, 3, 1), p, false, cbrt(p));
        expect_quantile(LAW(BETA, 1, 1e9), p, true, -expm1(-large / 1e9));
        expect_quantile(LAW(BETA, 0.5, 0.5), p, false, pow(sin(M_PI_2 * p), 2));
        expect_quantile(LAW(STUDENT_T, 1, 0, 2), p, true, 2 / tan(M_PI * p));
        expect_quantile(LAW(STUDENT_T, 1 - 1e-15, 0, 2), p, false, -2 / tan(M_PI * p));
        expect_quantile(LAW(STUDENT_T, 2, 0, 1), p, true, (1 - 2 * p) / sqrt(2 * p * (1 - p)));
        expect_quantile(LAW(TRIANGULAR, 0, 2, 4), p, false, sqrt(8 * p));
        expect_quantile(LAW(TRIANGULAR, -1, 0, 0), p, true, expm1(-small / 2));
        expect_quantile(LAW(UNIFORM, -8, 0), p, true, -8 * p);

        const marginal normal = checked(LAW(NORMAL, 0, 1));
        const double z = marginal_quantile(&normal, p, true);
        assert_true(fabs(erfc(z * M_SQRT1_2) / 2 - p) < 1e-11 * p);
        expect_quantile(LAW(LOGNORMAL, 1, 2), p, false, exp(1 - 2 * z));
    }
}

/* Up to a constant. */
static long double log_density(const tailopt_distribution *law, long double x)
{
    const long double a = law->parameters[0], b = law->parameters[1], c = law->parameters[2];
    switch (law->family) {
    case TAILOPT_NORMAL:
        return -(x - a) * (x - a) / (2 * b * b);
    case TAILOPT_LOGNORMAL:
        return -powl((logl(x) - a) / b, 2) / 2 - logl(x);
    case TAILOPT_TRIANGULAR:
        return logl(fminl((x - a) / (b - a), (c - x) / (c - b)));
    case TAILOPT_BETA:
        return (a - 1) * logl(x) + (b - 1) * log1pl(-x);
    case TAILOPT_GAMMA:
        return (a - 1) * logl(x) - x / b;
    case TAILOPT_EXPONENTIAL:
        return -a * x;
    case TAILOPT_WEIBULL:
        return (a - 1) * logl(x) - powl(x / b, a);
    case TAILOPT_GUMBEL:
        return (a - x) / b - expl((a - x) / b);
    case TAILOPT_STUDENT_T:
        return -(a + 1) / 2 * log1pl(powl((x - b) / c, 2) / a);
    default:
        return 0;
    }
}

/* From the lower bound to `end`, by Simpson's rule. */
static double mass(const tailopt_distribution *law, double end)
{
    enum { INTERVALS = 1000 };
    const long double width = ((long double)end - law->lower) / INTERVALS;
    const long double reference = log_density(law, law->lower);
    long double sum = 0;
    for (int i = 0; i <= INTERVALS; i++) {
        const int weight = i == 0 || i == INTERVALS ? 1 : 2 + 2 * (i % 2);
        sum += weight * expl(log_density(law, law->lower + i * width) - reference);
    }
    return (double)(sum * width / 3);
}

static void truncation_matches_the_density(void **state)
{
    (void)state;
    static const tailopt_distribution laws[] = {
        {TAILOPT_NORMAL, {1, 2}, true, -1, 6},
        {TAILOPT_NORMAL, {0, 1}, true, 9, 10},
        {TAILOPT_NORMAL, {0, 1}, true, -50.1, -50},
        {TAILOPT_NORMAL, {0, 1}, true, 300, 300.02},
        {TAILOPT_UNIFORM, {0, 4}, true, 1, 1.5},
        {TAILOPT_LOGNORMAL, {0, 0.5}, true, 1e9, 1.1e9},
        {TAILOPT_LOGNORMAL, {0, 1}, true, 0.2, 3},
        {TAILOPT_TRIANGULAR, {0, 1, 4}, true, 0.5, 1.5},
        {TAILOPT_TRIANGULAR, {0, 1, 4}, true, 3.99, 3.9999},
        {TAILOPT_BETA, {2, 5}, true, 0.1, 0.9},
        {TAILOPT_BETA, {3, 200}, true, 0.9, 0.903},
        {TAILOPT_BETA, {0.01, 0.001}, true, 0.2, 0.7},
        {TAILOPT_BETA, {10, 1e9}, true, 5e-9, 2e-8},
        {TAILOPT_GAMMA, {2.5, 2}, true, 1, 20},
        {TAILOPT_GAMMA, {2.5, 1}, true, 2000, 2005},
        {TAILOPT_GAMMA, {40, 1}, true, 1e-9, 1.1e-9},
        {TAILOPT_GAMMA, {1e6, 1}, true, 994000, 995000},
        {TAILOPT_EXPONENTIAL, {2}, true, 1000, 1003},
        {TAILOPT_WEIBULL, {2, 3}, true, 200, 200.1},
        {TAILOPT_WEIBULL, {50, 1}, true, 1e-8, 1.1e-8},
        {TAILOPT_GUMBEL, {1, 2}, true, 3000, 3010},
        {TAILOPT_GUMBEL, {0, 1}, true, -8.001, -8},
        {TAILOPT_STUDENT_T, {4, 1, 2}, true, -5, 3},
        {TAILOPT_STUDENT_T, {3, 0, 1}, true, 1e8, 3e8},
        {TAILOPT_STUDENT_T, {300, 0, 1}, true, -505, -500},
        {TAILOPT_STUDENT_T, {0.3, 0, 1}, true, -2, 4},
        {TAILOPT_STUDENT_T, {0.1, 0, 1}, true, 1e200, 2e200},
    };
    const double tails[] = {1e-3, 0.2, 0.5};
    for (size_t i = 0; i < COUNT(laws); i++) {
        const marginal coordinate = checked(laws[i]);
        const double whole = mass(&laws[i], laws[i].upper);
        for (size_t k = 0; k < 2 * COUNT(tails); k++) {
            const bool upper = k % 2;
            const double tail = tails[k / 2];
            const double below =
                mass(&laws[i], marginal_quantile(&coordinate, tail, upper)) / whole;
            if (!(fabs((upper ? 1 - below : below) - tail) < 1e-6)) {
                fail_msg("law %zu, tail %g, upper %d: %.9g lies below", i, tail, upper, below);
            }
        }
    }
}

/* Counts quantiles that are out of order or out of bounds, over a law that may be refused. */
static size_t count_disorder(tailopt_distribution law)
{
    marginal coordinate;
    if (marginal_init(&coordinate, &law, NULL) != TAILOPT_OK) {
        return 0;
    }
    const double tails[] = {0x1p-33, 1e-5, 0.01, 0.3};
    double previous = law.lower;
    size_t faults = 0;
    for (size_t k = 0; k < 2 * COUNT(tails); k++) {
        const bool upper = k >= COUNT(tails);
        const double x =
            marginal_quantile(&coordinate, tails[upper ? 2 * COUNT(tails) - 1 - k : k], upper);
        faults += !(isfinite(x) && x >= previous - 1e-9 * fabs(x) - 1e-300 && x <= law.upper);
        previous = x;
    }
    return faults;
}

static size_t sweep_extremes(void)
{
    const double shapes[] = {1e-3, 0.03, 0.7, 1, 9, 300, 1e5, 1e9};
    const double cuts[] = {-1e30, -40, 0, 1e-200, 1e-9, 0.3, 0.999, 7, 1e4, 1e100};
    size_t faults = 0;
    for (tailopt_family id = TAILOPT_NORMAL; family_find(id); id++) {
        for (size_t i = 0; i < COUNT(shapes) * COUNT(shapes); i++) {
            for (size_t k = 0; k < COUNT(cuts); k++) {
                tailopt_distribution law = {
                    id,
                    {shapes[i / COUNT(shapes)], shapes[i % COUNT(shapes)], 1e9},
                    true,
                    cuts[k],
                    INFINITY};
                faults += count_disorder(law);
                law.upper = law.lower;
                law.lower = -INFINITY;
                faults += count_disorder(law);
            }
        }
    }
    return faults;
}

/* Rmath warns on standard output, which belongs to the program that uses the library. */
static void extremes_are_orderly_and_silent(void **state)
{
    (void)state;
    FILE *capture = tmpfile();
    assert_non_null(capture);
    fflush(stdout);
    const int saved = dup(STDOUT_FILENO);
    dup2(fileno(capture), STDOUT_FILENO);
    const size_t faults = sweep_extremes();
    fflush(stdout);
    dup2(saved, STDOUT_FILENO);
    close(saved);
    assert_int_equal(lseek(fileno(capture), 0, SEEK_END), 0);
    assert_int_equal(faults, 0);
    fclose(capture);
}

static void faults_name_their_parameter(void **state)
{
    (void)state;
    static const struct {
        tailopt_distribution law;
        const char *field, *words;
    } cases[] = {
        {{TAILOPT_NORMAL, {0, -1}, false, 0, 0}, "std", "std is -1"},
        {{TAILOPT_NORMAL, {NAN, 1}, false, 0, 0}, "mean", "finite"},
        {{TAILOPT_NORMAL, {0, 1}, true, 2, 1}, "lower", "lower 2 and upper 1"},
        {{TAILOPT_NORMAL, {0, 0}, true, 1, 2}, "lower", "no probability"},
        {{TAILOPT_UNIFORM, {3, 2}, false, 0, 0}, "lower", "lower 3 and upper 2"},
        {{TAILOPT_LOGNORMAL, {1000, 30}, false, 0, 0}, "mu", "logarithm"},
        {{TAILOPT_LOGNORMAL, {0, 1}, true, -INFINITY, 0}, "upper", "no probability"},
        {{TAILOPT_TRIANGULAR, {0, 5, 1}, false, 0, 0}, "mode", "mode is 5"},
        {{TAILOPT_BETA, {2, 0}, false, 0, 0}, "beta", "beta is 0"},
        {{TAILOPT_BETA, {2, 2}, true, 1, 5}, "lower", "no probability"},
        {{TAILOPT_GAMMA, {2, 0}, false, 0, 0}, "scale", "above 0"},
        {{TAILOPT_EXPONENTIAL, {-2}, false, 0, 0}, "rate", "rate is -2"},
        {{TAILOPT_STUDENT_T, {0.01, 0, 1}, false, 0, 0}, "df", "1e308"},
        {{(tailopt_family)99, {0}, false, 0, 0}, "distribution", "99"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        marginal coordinate;
        tailopt_error error;
        assert_int_equal(marginal_init(&coordinate, &cases[i].law, &error), TAILOPT_INVALID);
        assert_string_equal(error.field, cases[i].field);
        assert_non_null(strstr(error.detail, cases[i].words));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(far_tails_match_closed_forms),
        cmocka_unit_test(truncation_matches_the_density),
        cmocka_unit_test(extremes_are_orderly_and_silent),
        cmocka_unit_test(faults_name_their_parameter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
