/* A Gaussian process recovers what made its runs, and knows how well it does. */
#include "core/solvers/surrogate/training.h"
#include "tests/unit/solving.h"

enum { WIDTH = 3, RUNS = 60, PROBES = 40 };

typedef double law(const double *z);

typedef struct {
    arena memory;
    process fit;
    double inputs[(RUNS + PROBES) * WIDTH], outputs[RUNS], remoteness[RUNS];
    const double *probes;
    double *scratch;
} school;

/* The inputs lie between 1 and 10. */
static void train(school *work, law *truth, size_t runs, double noise, uint64_t seed)
{
    double draws[RUNS];
    *work = (school){.probes = work->inputs + (size_t)RUNS * WIDTH};
    assert_true(sample_cube(&(sample_design){SAMPLE_SOBOL, .seed = seed}, WIDTH, RUNS + PROBES,
                            work->inputs));
    assert_true(sample_cube(&(sample_design){.seed = seed}, 1, RUNS, draws));
    for (size_t i = 0; i < (size_t)(RUNS + PROBES) * WIDTH; i++) {
        work->inputs[i] = 1 + 9 * work->inputs[i];
    }
    for (size_t i = 0; i < runs; i++) {
        work->outputs[i] = truth(work->inputs + i * WIDTH) + noise * normal_quantile(draws[i]);
    }
    const process_data data = {runs, WIDTH, work->inputs, work->outputs, work->remoteness};
    process_allocate(&work->fit, &data, &work->memory);
    work->fit.settings = training_first_settings(WIDTH);
    work->scratch = arena_doubles(&work->memory, training_scratch(runs, WIDTH) +
                                                     process_scratch(&work->fit, PROBES));
    assert_false(work->memory.failed);
    for (uint64_t turn = 0; turn < 3; turn++) {
        training_run(&work->fit, turn, work->scratch);
    }
}

static double power_law(const double *z)
{
    return 7 * z[0] / (z[1] * z[1] * pow(z[2], 3));
}

static double ripple(const double *z)
{
    return sin(z[0] / 2) * z[1] / 5 + cos(z[1] / 3);
}

static double level(const double *z)
{
    (void)z;
    return 293.15;
}

static void a_power_law_over_six_decades_takes_few_runs(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 5; seed++) {
        school work;
        double values[PROBES];
        train(&work, power_law, 16, 0, seed);
        process_predict(&work.fit, PROBES, work.probes, values, NULL, work.scratch);
        for (size_t i = 0; i < PROBES; i++) {
            assert_true(fabs(values[i] / power_law(work.probes + i * WIDTH) - 1) < 1e-3);
        }
        arena_release(&work.memory);
    }
}

static void slopes_are_those_of_the_predictions_in_every_form(void **state)
{
    (void)state;
    school work;
    train(&work, ripple, RUNS, 0.01, 1);
    for (size_t form = 0; form < FORMS; form++) {
        work.fit.settings.form = form;
        work.fit.settings.values[GAP] = 0;
        process_frame(&work.fit);
        assert_true(isfinite(process_condition(&work.fit, NULL)));
        process_finish(&work.fit);
        double point[WIDTH] = {0.2, 4, 9}, slopes[WIDTH], ends[2];
        process_predict(&work.fit, 1, point, ends, slopes, work.scratch);
        for (size_t j = 0; j < WIDTH; j++) {
            for (size_t side = 0; side < 2; side++) {
                point[j] += side ? 2e-4 : -1e-4;
                process_predict(&work.fit, 1, point, &ends[side], NULL, work.scratch);
            }
            point[j] -= 1e-4;
            assert_true(fabs((ends[1] - ends[0]) / 2e-4 - slopes[j]) <
                        1e-5 * (1 + fabs(slopes[j])));
        }
    }
    arena_release(&work.memory);
}

static void noise_is_learnt_and_errors_are_as_large_as_foretold(void **state)
{
    (void)state;
    enum { SEEDS = 6 };
    double standard = 0;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        school work;
        double values[PROBES], variances[PROBES], noises[PROBES], covariance[PROBES * PROBES];
        train(&work, ripple, RUNS, 0.02, seed);
        process_predict(&work.fit, PROBES, work.probes, values, NULL, work.scratch);
        process_doubt(&work.fit, PROBES, work.probes, variances, noises, covariance, work.scratch);
        assert_true(fabs(log(sqrt(noises[0]) / 0.02)) < log(2));
        assert_true(work.fit.misfit < 0.01 && work.fit.rates[2] < work.fit.rates[0] / 5);
        for (size_t i = 0; i < PROBES; i++) {
            assert_true(fabs(covariance[i * (PROBES + 1)] / variances[i] - 1) < 1e-6);
            standard += pow(values[i] - ripple(work.probes + i * WIDTH), 2) / variances[i];
        }
        arena_release(&work.memory);
    }
    assert_true(fabs(log(standard / (SEEDS * PROBES))) < log(2));
}

static void cross_validation_tells_noise_from_a_constant(void **state)
{
    (void)state;
    school work;
    double value, slopes[WIDTH];
    train(&work, level, RUNS, 1, 0);
    assert_true(work.fit.misfit > 0.5);
    arena_release(&work.memory);
    train(&work, level, RUNS, 0, 0);
    process_predict(&work.fit, 1, work.probes, &value, slopes, work.scratch);
    assert_true(value == 293.15 && slopes[0] == 0 && work.fit.misfit == 0);
    arena_release(&work.memory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_power_law_over_six_decades_takes_few_runs),
        cmocka_unit_test(slopes_are_those_of_the_predictions_in_every_form),
        cmocka_unit_test(noise_is_learnt_and_errors_are_as_large_as_foretold),
        cmocka_unit_test(cross_validation_tells_noise_from_a_constant),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
