#include "tests/unit/known_risks.h"

#define MATHLIB_STANDALONE
#include <Rmath.h>

#include "tests/unit/solving.h"

/* To a sample, this is a seed: the angle is uniform, and has nothing to do with its driver. */
#define SCRAMBLED "sin(1e6 * xi[0])"

double normal_cvar(double level)
{
    return dnorm(qnorm(level, 0, 1, 1, 0), 0, 1, 0) / (1 - level);
}

static tailopt_risk cvar(double level)
{
    return (tailopt_risk){TAILOPT_CVAR, .level = level};
}

static known_risk lognormal(const char *name, size_t inputs, const char *formula, double sigma,
                            double level)
{
    const double mean = exp(sigma * sigma / 2);
    const double tail = pnorm(sigma - qnorm(level, 0, 1, 1, 0), 0, 1, 1, 0) / (1 - level);
    return (known_risk){name,        inputs,      formula,
                        cvar(level), mean * tail, mean * sqrt(expm1(sigma * sigma))};
}

static known_risk chi_square(const char *name, size_t inputs, double level)
{
    const double freedom = (double)inputs, edge = qchisq(level, freedom, 1, 0);
    const double truth = freedom * pchisq(edge, freedom + 2, 0, 0) / (1 - level);
    return (known_risk){name, inputs, "sum(xi^2)", cvar(level), truth, sqrt(2 * freedom)};
}

/* The largest of `modes` normals, by the midpoint rule. */
static known_risk largest(const char *name, size_t inputs, const char *formula, double modes,
                          double level)
{
    const double edge = qnorm(pow(level, 1 / modes), 0, 1, 1, 0), step = 1e-3;
    double excess = 0, mean = 0, square = 0;
    for (int k = -10000; k < 10000; k++) {
        const double z = edge + (k + 0.5) * step;
        const double mass = step * modes * dnorm(z, 0, 1, 0) * pow(pnorm(z, 0, 1, 1, 0), modes - 1);
        excess += mass * fmax(z - edge, 0);
        mean += mass * z;
        square += mass * z * z;
    }
    return (known_risk){name,
                        inputs,
                        formula,
                        cvar(level),
                        edge + excess / (1 - level),
                        sqrt(square - mean * mean)};
}

static known_risk indicator(const char *name, size_t inputs, const char *formula, double chance)
{
    return (known_risk){name, inputs, formula, cvar(0), chance, sqrt(chance * (1 - chance))};
}

size_t known_risks(known_risk list[MOST_KNOWN_RISKS])
{
    static const tailopt_risk parts[] = {{TAILOPT_EXPECTATION, .share = 0.7},
                                         {TAILOPT_CVAR, 0.95, .share = 0.3}};
    const double angle = M_PI * 0.1;
    const known_risk all[] = {
        {"Normal, mean", 1, "xi", cvar(0), 0, 1},
        {"Normal, CVaR 0.99865", 1, "xi", cvar(0.99865), normal_cvar(0.99865), 1},
        {"Normal, CVaR 0.999999", 3, "sum(xi) / sqrt(3)", cvar(0.999999), normal_cvar(0.999999), 1},
        {"Normal, entropic 3", 2, "sum(xi) / sqrt(2)", {TAILOPT_ENTROPIC, .aversion = 3}, 1.5, 1},
        {"Normal, EVaR 0.99", 1, "xi", {TAILOPT_EVAR, .level = 0.99}, sqrt(-2 * log(0.01)), 1},
        {"Normal, semideviation", 1, "xi", {TAILOPT_MEAN_SEMIDEVIATION, .weight = 1}, M_SQRT1_2, 1},
        {"Normal, mixture",
         1,
         "xi",
         {TAILOPT_MIXTURE, .terms = parts, .term_count = 2},
         0.3 * normal_cvar(0.95),
         1},
        {"Square, mean and deviation",
         1,
         "xi^2",
         {TAILOPT_MEAN_STD, .weight = 1},
         1 + M_SQRT2,
         M_SQRT2},
        lognormal("Lognormal, mean", 1, "exp(xi)", 1, 0),
        lognormal("Lognormal of 4 inputs, CVaR 0.99", 4, "exp(sum(xi) / 2)", 1, 0.99),
        lognormal("Lognormal with sigma 2, CVaR 0.95", 1, "exp(2 * xi)", 2, 0.95),
        {"Two-sided, CVaR 0.99", 5, "abs(sum(xi)) / sqrt(5)", cvar(0.99), normal_cvar(0.995),
         sqrt(1 - M_2_PI)},
        largest("Two modes among 10 inputs, CVaR 0.99865", 10, "max(xi[0], xi[1])", 2, 0.99865),
        largest("Four modes, CVaR 0.99", 4, "max(xi)", 4, 0.99),
        largest("Ten modes, CVaR 0.95", 10, "max(xi)", 10, 0.95),
        chi_square("Sum of 5 squares, CVaR 0.95", 5, 0.95),
        {"Sum of 30 inputs, CVaR 0.99", 30, "sum(xi)", cvar(0.99), sqrt(30) * normal_cvar(0.99),
         sqrt(30)},
        {"Sum of 400 inputs, CVaR 0.9", 400, "sum(xi)", cvar(0.9), 20 * normal_cvar(0.9), 20},
        indicator("0 or 1, chance 0.31", 1, "xi > 0.5", pnorm(-0.5, 0, 1, 1, 0)),
        indicator("0 or 1, chance 0.001", 1, "xi > 3.1", pnorm(-3.1, 0, 1, 1, 0)),
        indicator("0 or 1 of 4 inputs, chance 0.023", 4, "sum(xi) > 4", pnorm(-2, 0, 1, 1, 0)),
        {"Steps, mean", 2, "floor(sum(xi))", cvar(0), -0.5, sqrt(2 + 1 / 12.0)},
        {"A seed, mean", 1, SCRAMBLED, cvar(0), 0, M_SQRT1_2},
        {"A seed, CVaR 0.9", 1, SCRAMBLED, cvar(0.9), sin(angle) / angle, M_SQRT1_2},
        indicator("A seed, 0 or 1, chance 0.02", 1, SCRAMBLED " > 0.998", acos(0.998) / M_PI)};
    memcpy(list, all, sizeof all);
    return sizeof all / sizeof *all;
}

report_record measure_report(const known_risk *known, uint64_t samples, uint64_t seeds)
{
    tailopt_problem *problem = normal_problem(1, 0, 1, 1, known->inputs);
    set_formula(problem, known->formula, &known->risk);
    tailopt_options options = tailopt_default_options(problem, TAILOPT_AUTO);
    options.task = TAILOPT_EVALUATE;
    options.validation_samples = samples;
    report_record record = {0};
    for (options.seed = 0; options.seed < seeds; options.seed++) {
        tailopt_solver *solver = solved(problem, &options);
        const tailopt_estimate found = tailopt_solver_result(solver)->objective;
        const double error = (found.value - known->truth) / known->spread;
        record.covered += found.interval[0] <= known->truth && known->truth <= found.interval[1];
        record.half_width += (found.interval[1] - found.interval[0]) / 2 / known->spread;
        record.bias += error;
        record.root_mean_square += error * error;
        tailopt_solver_free(solver);
    }
    tailopt_problem_free(problem);
    const double count = (double)seeds;
    return (report_record){record.covered / count, record.half_width / count, record.bias / count,
                           sqrt(record.root_mean_square / count)};
}
