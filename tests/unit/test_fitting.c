/* Proposals have exact weights, and fits recover what made their data. */
#include "core/sampling/proposal.h"
#include "core/solvers/fitting/regression.h"
#include "core/solvers/fitting/sketch.h"
#include "tests/unit/solving.h"

enum { DRIVERS = 20, POINTS = 96 };

typedef struct {
    size_t count;
    double weight, first[DRIVERS], second[DRIVERS], tail;
    const double *direction;
} moments;

static void add_moments(void *context, size_t index, const double *u, double weight)
{
    (void)index;
    moments *sums = context;
    double z = 0;
    weight /= (double)sums->count;
    for (size_t j = 0; j < DRIVERS; j++) {
        sums->first[j] += weight * u[j];
        sums->second[j] += weight * u[j] * u[j];
        z += sums->direction[j] * u[j];
    }
    sums->weight += weight;
    sums->tail += z > 6 ? weight : 0;
}

static void a_proposal_with_its_weights_is_the_normal_law(void **state)
{
    (void)state;
    const double direction[DRIVERS] = {-0.6, 0, 0, 0.8};
    static proposal_part parts[3];
    parts[0] = (proposal_part){.share = 0.3, .width = 1};
    parts[1] = (proposal_part){.share = 0.2, .width = 1.3};
    parts[2] = (proposal_part){.share = 0.5, .direction = direction, .width = 1};
    proposal_part_add_normal(&parts[0], 1, 1);
    proposal_part_add_normal(&parts[1], 7, 1.3);
    for (size_t k = 0; k < PROPOSAL_KNOTS; k++) {
        parts[2].density[k] = fmax(2 - fabs(knot_place(k) - 6), 0);
    }
    for (size_t k = 0; k < 3; k++) {
        proposal_part_finish(&parts[k]);
    }
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, DRIVERS);
    for (size_t replicate = 1; replicate <= 1024; replicate *= 32) {
        const sample_design design = {
            .kind = SAMPLE_SOBOL, .proposal = &(sample_proposal){3, parts}, .replicate = replicate};
        moments sums = {.count = 1 << 16, .direction = direction};
        assert_ok(sample_visit(problem->inputs, &design, sums.count, add_moments, &sums));
        assert_near(sums.weight, 1, 0.02);
        assert_near(sums.tail / normal_cdf(-6), 1, 0.05);
        for (size_t j = 0; j < DRIVERS; j++) {
            assert_near(sums.first[j], 0, 0.025);
            assert_near(sums.second[j], 1, 0.04);
        }
    }
    tailopt_problem_free(problem);
}

static void keep_point(void *context, size_t index, const double *u, double weight)
{
    (void)weight;
    memcpy((double *)context + index * DRIVERS, u, DRIVERS * sizeof *u);
}

static void draw_points(uint64_t seed, double u[POINTS * DRIVERS])
{
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, DRIVERS);
    assert_ok(sample_visit(problem->inputs, &(sample_design){.seed = seed}, POINTS, keep_point, u));
    tailopt_problem_free(problem);
}

static void a_regression_recovers_any_plane_from_the_rows_that_count(void **state)
{
    (void)state;
    for (size_t used = 0; used <= DRIVERS; used++) {
        double u[POINTS * DRIVERS], y[POINTS], scales[POINTS], slopes[DRIVERS];
        draw_points(used, u);
        for (size_t i = 0; i < POINTS; i++) {
            scales[i] = (double)(i % 4);
            y[i] = scales[i] > 0 ? 3 : 1e6;
            for (size_t j = 0; j < used; j++) {
                y[i] += (j % 2 ? 1 : -2) * u[i * DRIVERS + j];
            }
        }
        regression_fit fit = {.slopes = slopes};
        assert_ok(regress(&(regression){POINTS, DRIVERS, u, y, scales, true}, &fit));
        assert_near(fit.intercept, 3, 0.02);
        for (size_t j = 0; j < DRIVERS; j++) {
            assert_near(slopes[j], j >= used ? 0 : j % 2 ? 1 : -2, 0.02);
        }
    }
}

static double made_up_loss(size_t kind, const double *u)
{
    const double losses[] = {exp((u[2] + u[5]) / 3), fabs(u[1] - 2 * u[7]), fmax(u[3], u[4] - u[9]),
                             u[0] * u[0] + 2 * u[11] * u[11] - u[6]};
    return 1e5 + 1e-2 * losses[kind];
}

static void a_sketch_predicts_new_points(void **state)
{
    (void)state;
    for (size_t kind = 0; kind < 4; kind++) {
        double u[POINTS * DRIVERS], losses[POINTS], error = 0;
        draw_points(kind, u);
        for (size_t i = 0; i < POINTS; i++) {
            losses[i] = made_up_loss(kind, u + i * DRIVERS);
        }
        arena memory = {0};
        sketch fit;
        const sketch_data data = {.count = POINTS, .drivers = DRIVERS, .u = u, .losses = losses};
        assert_ok(sketch_fit(&data, true, &memory, &fit));
        draw_points(100, u);
        for (size_t i = 0, plane; i < POINTS; i++) {
            const double *point = u + i * DRIVERS;
            error += fabs(sketch_value(&fit, point, &plane) - made_up_loss(kind, point)) / POINTS;
        }
        assert_between(error / fit.scale, 0, 0.1);
        arena_release(&memory);
    }
}

static void a_sketch_finds_next_to_nothing_in_noise(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 10; seed++) {
        double u[POINTS * DRIVERS], noise[POINTS * DRIVERS];
        draw_points(seed, u);
        draw_points(100 + seed, noise);
        arena memory = {0};
        sketch fit;
        const sketch_data data = {.count = POINTS, .drivers = DRIVERS, .u = u, .losses = noise};
        assert_ok(sketch_fit(&data, true, &memory, &fit));
        assert_between(fit.unexplained, 0.6, 1);
        arena_release(&memory);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_proposal_with_its_weights_is_the_normal_law),
        cmocka_unit_test(a_regression_recovers_any_plane_from_the_rows_that_count),
        cmocka_unit_test(a_sketch_predicts_new_points),
        cmocka_unit_test(a_sketch_finds_next_to_nothing_in_noise),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
