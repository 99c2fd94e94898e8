/* For tests that solve problems: problems with known answers, hosts, and a stand-in simulator. */
#ifndef TAILOPT_TESTS_UNIT_SOLVING_H
#define TAILOPT_TESTS_UNIT_SOLVING_H

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "core/host.h"
#include "core/problem.h"
#include "tests/unit/mock_simulator.h"

#include <cmocka.h>

#define assert_near(found, expected, tolerance)                                                    \
    check_near(found, expected, tolerance, #found, __FILE__, __LINE__)
void check_near(double found, double expected, double tolerance, const char *text, const char *file,
                int line);
#define assert_between(found, low, high)                                                           \
    assert_near(found, ((low) + (high)) / 2.0, ((high) - (low)) / 2.0)
#define assert_ok(call) assert_int_equal(call, TAILOPT_OK)

/* ---- Problems ---- */

/* A formula in the vectors x[n] and xi[d]. */
tailopt_model *formula_model(size_t n, size_t d, const char *formula);
/* n variables that share their bounds and start, and d standard normal coordinates. */
tailopt_problem *normal_problem(size_t n, double lower, double upper, double start, size_t d);
void set_formula(tailopt_problem *problem, const char *formula, const tailopt_risk *risk);

/* An example of schema/examples, and its true objective. */
typedef struct {
    tailopt_problem *problem;
    size_t n;
    double *first, *second; /* a and b of basic; the mean and the factor of portfolio */
    double optimum;         /* from tests/data/answers.json */
    tailopt_risk risk;
} example;

example example_basic(const char *name);
double basic_gap(const example *basic, const double *x);
/* `answer` is the risk's key in answers.json, such as "cvar 0.9". */
example example_portfolio(tailopt_risk risk, const char *answer);
double portfolio_gap(const example *portfolio, const double *x);
void example_free(example *loaded);
/* Least E|x - xi|^2 on the unit sphere, which is 7 at (1, 2, -2) / 3. */
tailopt_problem *sphere_problem(void);

/* ---- Running ---- */

/* A host with a thread for each lane. */
solver_host threaded_host(size_t lanes);

tailopt_solver *create_solver(const tailopt_problem *problem, const tailopt_options *options);
/* Steps until an iteration is taken, and is false once the solver is done. */
bool next_iteration(tailopt_solver *solver, tailopt_iteration *row);
/* A solver that is done. */
tailopt_solver *solved(const tailopt_problem *problem, const tailopt_options *options);
/* A new solver with the state of `solver`, which is freed. */
tailopt_solver *reloaded(tailopt_solver *solver, const tailopt_problem *problem,
                         const tailopt_options *options);
void assert_same_result(tailopt_solver *solver, tailopt_solver *other, size_t n);

#endif
