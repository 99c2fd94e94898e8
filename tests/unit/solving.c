#include "tests/unit/solving.h"

#include <jansson.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

void check_near(double found, double expected, double tolerance, const char *text, const char *file,
                int line)
{
    if (!(fabs(found - expected) <= tolerance)) {
        print_error("%s is %.12g, not within %g of %.12g\n", text, found, tolerance, expected);
        _fail(file, line);
    }
}

static void *allocate(size_t count, size_t size)
{
    void *items = calloc(count + 1, size);
    if (!items) {
        abort();
    }
    return items;
}

/* ---- Problems ---- */

static tailopt_model *compile(size_t n, size_t d, const char *formula, const double *a,
                              const double *b)
{
    tailopt_symbol symbols[4] = {{"x", TAILOPT_VARIABLE, .size = n}};
    size_t count = 1;
    if (d > 0) {
        symbols[count++] = (tailopt_symbol){"xi", TAILOPT_RANDOM, .size = d};
    }
    if (a) {
        symbols[count++] = (tailopt_symbol){"a", TAILOPT_CONSTANT, n, .values = a};
        symbols[count++] = (tailopt_symbol){"b", TAILOPT_CONSTANT, n, .values = b};
    }
    tailopt_model *model = NULL;
    tailopt_error error;
    if (tailopt_model_expression(n, d, formula, symbols, count, &model, &error) != TAILOPT_OK) {
        fail_msg("%s: %s", formula, error.detail);
    }
    return model;
}

tailopt_model *formula_model(size_t n, size_t d, const char *formula)
{
    return compile(n, d, formula, NULL, NULL);
}

static void add_coordinates(tailopt_problem *problem, size_t d, tailopt_family family)
{
    for (size_t j = 0; j < d; j++) {
        const tailopt_distribution standard = {family, .parameters = {0, 1}};
        assert_ok(tailopt_add_distribution(problem, &standard, NULL));
    }
}

tailopt_problem *normal_problem(size_t n, double lower, double upper, double start, size_t d)
{
    double *vectors = allocate(3 * n, sizeof *vectors);
    for (size_t j = 0; j < n; j++) {
        vectors[j] = lower;
        vectors[n + j] = upper;
        vectors[2 * n + j] = start;
    }
    tailopt_problem *problem;
    assert_ok(tailopt_problem_create(n, vectors, vectors + n, vectors + 2 * n, &problem, NULL));
    free(vectors);
    add_coordinates(problem, d, TAILOPT_NORMAL);
    return problem;
}

void set_formula(tailopt_problem *problem, const char *formula, const tailopt_risk *risk)
{
    tailopt_model *model = formula_model(problem->n, inputs_size(problem->inputs), formula);
    assert_ok(tailopt_set_objective(problem, model, risk, false, NULL));
}

static json_t *load_json(const char *folder, const char *name)
{
    char path[128];
    snprintf(path, sizeof path, "%s/%s.json", folder, name);
    json_t *document = json_load_file(path, 0, NULL);
    assert_non_null(document);
    return document;
}

/* A vector, or a square matrix row after row. */
static double *numbers_of(const json_t *array)
{
    const size_t rows = json_array_size(array);
    const size_t columns = json_is_array(json_array_get(array, 0)) ? rows : 1;
    double *numbers = allocate(rows * columns, sizeof *numbers);
    for (size_t i = 0; i < rows; i++) {
        const json_t *row = json_array_get(array, i);
        for (size_t j = 0; j < columns; j++) {
            numbers[i * columns + j] =
                json_number_value(columns > 1 ? json_array_get(row, j) : row);
        }
    }
    return numbers;
}

static double known_optimum(const char *name, const char *risk)
{
    json_t *answers = load_json("tests/data", "answers");
    const json_t *entry = json_object_get(answers, name);
    const json_t *number = risk ? json_object_get(json_object_get(entry, "optimum_by_risk"), risk)
                                : json_object_get(entry, "optimum");
    assert_true(json_is_number(number));
    const double optimum = json_number_value(number);
    json_decref(answers);
    return optimum;
}

example example_basic(const char *name)
{
    json_t *spec = load_json("schema/examples", name), *a, *b;
    assert_int_equal(
        json_unpack(spec, "{s{s{s{soso}}}}", "objective", "model", "constants", "a", &a, "b", &b),
        0);
    const size_t n = json_array_size(a);
    const example basic = {normal_problem(n, 0, INFINITY, 1, 0), n, numbers_of(a), numbers_of(b),
                           .optimum = known_optimum(name, NULL)};
    json_decref(spec);
    add_coordinates(basic.problem, n, TAILOPT_UNIFORM);
    tailopt_model *model = compile(n, n, "sum(a * (x - b * xi)^2)", basic.first, basic.second);
    assert_ok(tailopt_set_objective(basic.problem, model, NULL, false, NULL));
    return basic;
}

double basic_gap(const example *basic, const double *x)
{
    double value = 0;
    for (size_t j = 0; j < basic->n; j++) {
        const double b = basic->second[j];
        value += basic->first[j] * ((x[j] - b / 2) * (x[j] - b / 2) + b * b / 12);
    }
    return value - basic->optimum;
}

example example_portfolio(tailopt_risk risk, const char *answer)
{
    json_t *spec = load_json("schema/examples", "portfolio"), *mean, *factor;
    assert_int_equal(
        json_unpack(spec, "{s[{soso}]}", "uncertainty", "mean", &mean, "factor", &factor), 0);
    const size_t n = json_array_size(mean);
    const example portfolio = {
        normal_problem(n, 0, INFINITY, 0, 0), n,   numbers_of(mean), numbers_of(factor),
        known_optimum("portfolio", answer),   risk};
    json_decref(spec);
    tailopt_problem *problem = portfolio.problem;
    assert_ok(
        tailopt_add_multivariate_normal(problem, n, portfolio.first, portfolio.second, n, NULL));
    double *ones = allocate(n, sizeof *ones);
    for (size_t j = 0; j < n; j++) {
        ones[j] = 1;
    }
    assert_ok(tailopt_add_linear(problem, "budget", ones, 1, 1, NULL));
    assert_ok(tailopt_add_linear(problem, "return", portfolio.first, 1.05, INFINITY, NULL));
    free(ones);
    tailopt_model *model;
    assert_ok(tailopt_model_portfolio(n, &model));
    assert_ok(tailopt_set_objective(problem, model, &risk, false, NULL));
    return portfolio;
}

double portfolio_gap(const example *portfolio, const double *x)
{
    const size_t n = portfolio->n;
    double mean = 0, variance = 0;
    for (size_t k = 0; k < n; k++) {
        double exposure = 0;
        for (size_t j = 0; j < n; j++) {
            exposure += portfolio->second[j * n + k] * x[j];
        }
        mean -= portfolio->first[k] * x[k];
        variance += exposure * exposure;
    }
    const double level = portfolio->risk.level, z = level > 0 ? normal_quantile(level) : INFINITY;
    const double tail = sqrt(variance / (2 * M_PI)) * exp(-z * z / 2) / (1 - level);
    return mean + tail + portfolio->risk.aversion * variance / 2 - portfolio->optimum;
}

void example_free(example *loaded)
{
    tailopt_problem_free(loaded->problem);
    free(loaded->first);
    free(loaded->second);
}

tailopt_problem *sphere_problem(void)
{
    tailopt_problem *problem;
    assert_ok(tailopt_problem_create(3, NULL, NULL, (double[]){0, 0, 1}, &problem, NULL));
    const double means[] = {1, 2, -2};
    for (size_t j = 0; j < 3; j++) {
        const tailopt_distribution normal = {TAILOPT_NORMAL, .parameters = {means[j], 1}};
        assert_ok(tailopt_add_distribution(problem, &normal, NULL));
    }
    set_formula(problem, "sum((x - xi)^2)", NULL);
    assert_ok(
        tailopt_add_limit(problem, "sphere", formula_model(3, 3, "sum(x^2)"), NULL, 1, 1, NULL));
    return problem;
}

/* ---- Running ---- */

enum { MOST_LANES = 8 };

typedef struct {
    atomic_size_t next_index, next_lane;
    size_t count;
    host_task *task;
    void *argument;
} shared_tasks;

/* Takes the last task first, which no result may show. */
static void *run_lane(void *opaque)
{
    shared_tasks *tasks = opaque;
    const size_t lane = atomic_fetch_add(&tasks->next_lane, 1);
    for (size_t taken; (taken = atomic_fetch_add(&tasks->next_index, 1)) < tasks->count;) {
        tasks->task(tasks->argument, tasks->count - 1 - taken, lane);
    }
    return NULL;
}

static void run_on_threads(void *context, size_t count, host_task *task, void *argument)
{
    const size_t lanes = *(const size_t *)context;
    shared_tasks tasks = {.count = count, .task = task, .argument = argument};
    pthread_t threads[MOST_LANES];
    for (size_t k = 0; k < lanes; k++) {
        assert_int_equal(pthread_create(&threads[k], NULL, run_lane, &tasks), 0);
    }
    for (size_t k = 0; k < lanes; k++) {
        pthread_join(threads[k], NULL);
    }
}

solver_host threaded_host(size_t lanes)
{
    static size_t counts[MOST_LANES + 1] = {0, 1, 2, 3, 4, 5, 6, 7, 8};
    assert_in_range(lanes, 1, MOST_LANES);
    return (solver_host){.context = &counts[lanes], .lanes = lanes, .parallel = run_on_threads};
}

tailopt_solver *create_solver(const tailopt_problem *problem, const tailopt_options *options)
{
    tailopt_solver *solver;
    tailopt_error error;
    if (tailopt_solver_create(problem, options, &solver, &error) != TAILOPT_OK) {
        fail_msg("%s", error.detail);
    }
    return solver;
}

bool next_iteration(tailopt_solver *solver, tailopt_iteration *row)
{
    while (!tailopt_solver_done(solver)) {
        tailopt_error error;
        if (tailopt_solver_step(solver, row, &error) != TAILOPT_OK) {
            fail_msg("%s", error.detail);
        }
        if (row->iteration > 0) {
            return true;
        }
    }
    return false;
}

tailopt_solver *solved(const tailopt_problem *problem, const tailopt_options *options)
{
    tailopt_solver *solver = create_solver(problem, options);
    tailopt_error error;
    if (tailopt_solve(solver, &error) != TAILOPT_OK) {
        fail_msg("%s", error.detail);
    }
    return solver;
}

tailopt_solver *reloaded(tailopt_solver *solver, const tailopt_problem *problem,
                         const tailopt_options *options)
{
    void *bytes;
    size_t size;
    assert_ok(tailopt_solver_save(solver, &bytes, &size));
    tailopt_solver_free(solver);
    tailopt_solver *fresh = create_solver(problem, options);
    assert_ok(tailopt_solver_load(fresh, bytes, size, NULL));
    free(bytes);
    return fresh;
}

void assert_same_result(tailopt_solver *solver, tailopt_solver *other, size_t n)
{
    const tailopt_result *a = tailopt_solver_result(solver), *b = tailopt_solver_result(other);
    assert_int_equal(a->stop_reason, b->stop_reason);
    assert_int_equal(a->iterations, b->iterations);
    assert_memory_equal(&a->evaluations, &b->evaluations, sizeof a->evaluations);
    assert_memory_equal(a->x, b->x, n * sizeof *a->x);
    assert_memory_equal(&a->objective, &b->objective, sizeof a->objective);
    assert_memory_equal(&a->loss.cvar, &b->loss.cvar, sizeof a->loss.cvar);
    assert_int_equal(a->loss.bins, b->loss.bins);
    assert_memory_equal(a->loss.probabilities, b->loss.probabilities,
                        a->loss.bins * sizeof(double));
    for (size_t i = 0; i < a->constraint_count; i++) {
        assert_memory_equal(&a->constraints[i].estimate, &b->constraints[i].estimate,
                            sizeof(tailopt_estimate));
        assert_memory_equal(&a->constraints[i].multiplier, &b->constraints[i].multiplier,
                            sizeof(double));
    }
}
