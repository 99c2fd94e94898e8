/*
 * libtailopt: minimise a risk measure of f(x; xi) under constraints.
 *
 * Build a problem, create a solver for it, step it until it is done, and read the result. In this
 * header n is the number of variables and d the number of random coordinates. Matrices are stored
 * row after row. Inputs are copied unless a comment says otherwise. Every `error` may be NULL.
 * The library has no global state; use each solver from one thread at a time.
 */
#ifndef TAILOPT_H
#define TAILOPT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TAILOPT_VERSION "1.0.0"

/* ---- Errors ---- */

typedef enum {
    TAILOPT_OK,
    TAILOPT_INVALID, /* an argument or a saved state is not acceptable */
    TAILOPT_NO_MEMORY,
    TAILOPT_INTERRUPTED,
    TAILOPT_MODEL_FAILED,
    TAILOPT_NOT_FINITE, /* the model gave NaN or infinity */
    TAILOPT_DIVERGED,
    TAILOPT_INFEASIBLE,
    TAILOPT_UNBOUNDED
} tailopt_status;

typedef struct {
    char field[32];    /* the argument or member at fault; may be empty */
    char detail[1024]; /* a sentence for people */
} tailopt_error;

/* ---- Models ---- */

typedef struct tailopt_model tailopt_model;

/* Fills values[count] and, unless it is NULL, gradients[count * n], for x[n] and xi[count * d]. */
typedef tailopt_status tailopt_function(void *context, const double *x, const double *xi,
                                        size_t count, double *values, double *gradients);

/* A name in a formula: a slice of x or of xi, or a constant. */
typedef struct {
    const char *name;
    enum { TAILOPT_VARIABLE, TAILOPT_RANDOM, TAILOPT_CONSTANT } kind;
    size_t size;          /* the entries of a vector or the rows of a matrix; 1 for a scalar */
    size_t columns;       /* of a constant matrix; otherwise 0 */
    size_t offset;        /* where a slice starts */
    const double *values; /* of a constant */
} tailopt_symbol;

/* `context` is borrowed. Without gradients, finite differences stand in for them. */
tailopt_status tailopt_model_function(size_t n, size_t d, tailopt_function *function, void *context,
                                      bool has_gradients, tailopt_model **model);
/* f = -xi . x, so d = n. */
tailopt_status tailopt_model_portfolio(size_t n, tailopt_model **model);
tailopt_status tailopt_model_expression(size_t n, size_t d, const char *formula,
                                        const tailopt_symbol *symbols, size_t symbol_count,
                                        tailopt_model **model, tailopt_error *error);
void tailopt_model_free(tailopt_model *model);

/* ---- Risk measures ---- */

typedef enum {
    TAILOPT_EXPECTATION,
    TAILOPT_CVAR,               /* level, smoothing */
    TAILOPT_ENTROPIC,           /* aversion */
    TAILOPT_EVAR,               /* level */
    TAILOPT_MEAN_STD,           /* weight */
    TAILOPT_MEAN_SEMIDEVIATION, /* weight */
    TAILOPT_MIXTURE,            /* terms, each with a share; none a mixture, nor one of the next */
    /* These two are not convex, and the methods spgd and sqp refuse them. */
    TAILOPT_QUANTILE,    /* level */
    TAILOPT_PROBABILITY, /* threshold: the chance that f is above it */
    /* The standard deviation. It is convex: minimise it, or give it a positive max and no min. */
    TAILOPT_STD
} tailopt_measure;

typedef struct tailopt_risk {
    tailopt_measure measure;
    double level, aversion, weight, share;
    double smoothing; /* the softplus width that spgd and sqp use; 0 for their default */
    const struct tailopt_risk *terms;
    size_t term_count;
    double threshold;
} tailopt_risk;

/* ---- Distributions ---- */

/* The comments name the parameters in order. */
typedef enum {
    TAILOPT_NORMAL,      /* mean, std */
    TAILOPT_UNIFORM,     /* lower, upper */
    TAILOPT_LOGNORMAL,   /* mu, sigma */
    TAILOPT_TRIANGULAR,  /* lower, mode, upper */
    TAILOPT_BETA,        /* alpha, beta */
    TAILOPT_GAMMA,       /* shape, scale */
    TAILOPT_EXPONENTIAL, /* rate */
    TAILOPT_WEIBULL,     /* shape, scale */
    TAILOPT_GUMBEL,      /* location, scale */
    TAILOPT_STUDENT_T,   /* df, location, scale */
    /* alpha, beta. It spans the range from `lower` to `upper`, and cannot be truncated. */
    TAILOPT_STRETCHED_BETA
} tailopt_family;

typedef struct {
    tailopt_family family;
    double parameters[3];
    bool truncated;
    double lower, upper; /* read if truncated; either may be infinite */
} tailopt_distribution;

/* ---- Problems ---- */

typedef struct tailopt_problem tailopt_problem;

/* lower[n], upper[n] and start[n] may each be NULL: no bound, and a start at zero. */
tailopt_status tailopt_problem_create(size_t n, const double *lower, const double *upper,
                                      const double *start, tailopt_problem **problem,
                                      tailopt_error *error);
void tailopt_problem_free(tailopt_problem *problem);

/* Each of these three appends coordinates to xi. */
tailopt_status tailopt_add_distribution(tailopt_problem *problem,
                                        const tailopt_distribution *distribution,
                                        tailopt_error *error);
/* matrix[size * size] is the covariance if factors is 0; otherwise xi = mean + matrix u, with
 * matrix[size * factors] and u standard normal. */
tailopt_status tailopt_add_multivariate_normal(tailopt_problem *problem, size_t size,
                                               const double *mean, const double *matrix,
                                               size_t factors, tailopt_error *error);
/* One of the rows of values[rows * columns], drawn with weights[rows], or evenly if NULL. */
tailopt_status tailopt_add_scenarios(tailopt_problem *problem, size_t rows, size_t columns,
                                     const double *values, const double *weights,
                                     tailopt_error *error);
/* Gives coordinates[count] of xi the rank correlations matrix[count * count]. */
tailopt_status tailopt_set_correlation(tailopt_problem *problem, size_t count,
                                       const size_t *coordinates, const double *matrix,
                                       tailopt_error *error);
/* The same for Pearson's correlations, by the Nataf model. Either call replaces the last one. It
 * fails for a law without a variance, and for values that the laws cannot reach. */
tailopt_status tailopt_set_pearson_correlation(tailopt_problem *problem, size_t count,
                                               const size_t *coordinates, const double *matrix,
                                               tailopt_error *error);

/* The problem takes the model, even if the call fails. A NULL risk is the expectation. */
tailopt_status tailopt_set_objective(tailopt_problem *problem, tailopt_model *model,
                                     const tailopt_risk *risk, bool maximize, tailopt_error *error);

/* Constraints are reported in the order they were added. `name` appears in messages. A side that
 * is infinite is absent, and min == max makes an equality. */
tailopt_status tailopt_add_linear(tailopt_problem *problem, const char *name,
                                  const double *coefficients /* [n] */, double min, double max,
                                  tailopt_error *error);
tailopt_status tailopt_add_ball(tailopt_problem *problem, const char *name,
                                const double *center /* [n] */, double radius,
                                tailopt_error *error);
/* Holds the model's risk between min and max, and takes the model even if the call fails. With a
 * NULL risk the model must not depend on xi. Measures other than the expectation take one side
 * only: under a max the high tail is the bad one, and above a min the low tail. */
tailopt_status tailopt_add_limit(tailopt_problem *problem, const char *name, tailopt_model *model,
                                 const tailopt_risk *risk, double min, double max,
                                 tailopt_error *error);
/* Holds the chance that f lies outside [min, max] at or below `failure_probability`, which may be
 * from 1e-12 to 1/2. Its reported value is the quantile of f that this keeps in range; with two
 * sides, the middle plus the quantile of the distance from it. Takes the model, as above. */
tailopt_status tailopt_add_chance_limit(tailopt_problem *problem, const char *name,
                                        tailopt_model *model, double min, double max,
                                        double failure_probability, tailopt_error *error);

/* ---- Solving ---- */

typedef enum { TAILOPT_OPTIMIZE, TAILOPT_EVALUATE, TAILOPT_CHECK_GRADIENT } tailopt_task;
/* auto chooses among the engines that follow the paper's two methods. The surrogate needs the
 * daemon's simulators. */
typedef enum {
    TAILOPT_AUTO,
    TAILOPT_SPGD,
    TAILOPT_SQP,
    TAILOPT_GRADIENT,
    TAILOPT_SURROGATE,
    TAILOPT_SECANT
} tailopt_method;

/* Start from tailopt_default_options, so that members added later get their defaults. */
typedef struct {
    tailopt_task task;
    tailopt_method method;
    uint64_t seed;
    uint64_t validation_samples;

    double tolerance; /* 0 for a small share of the spread of f */
    uint64_t max_iterations, max_evaluations;
    double max_seconds;

    /* For spgd and sqp only. */
    double step, theta, max_growth, psi;
    uint64_t initial_samples, max_samples;
    bool adaptive, normalize_step, joint_quantile;
    double t0; /* NaN for the quantile of the first sample */

    /* For simulators only. */
    uint64_t runs_per_round;     /* of the surrogate; 0 lets it choose */
    bool validation_stops_early; /* once the verdicts are settled */
    double difference_step;      /* as a share of a variable's scale; 0 fits it to the noise */
} tailopt_options;

typedef enum {
    TAILOPT_RUNNING,
    TAILOPT_CONVERGED,
    TAILOPT_MAX_ITERATIONS,
    TAILOPT_MAX_EVALUATIONS,
    TAILOPT_MAX_SECONDS,
    TAILOPT_COMPLETED, /* a task other than optimisation has ended */
    TAILOPT_STALLED    /* it has not converged, and more of the same would not help */
} tailopt_stop;

typedef struct {
    uint64_t values, gradients, validation;
    /* Simulators' runs: those that failed and were left out, all that failed, and those that an
     * earlier job paid for. */
    uint64_t dropped, failed, reused;
} tailopt_evaluations;

/* In these reports NaN stands for a figure that does not apply or is not known. */
typedef struct {
    uint64_t iteration; /* from 1 */
    uint64_t sample_size, evaluations;
    double objective, standard_error, gap;
    double reduced_gradient_norm, test_ratio, step, constraint_violation;
    double seconds;   /* running total */
    const char *note; /* NULL, or a lasting sentence on why an engine was taken up or left */
} tailopt_iteration;

typedef struct {
    double value, standard_error;
    double interval[2]; /* 95% */
} tailopt_estimate;

/* Met if the whole interval is within the limit plus the allowance; otherwise violated if it is all
 * beyond the limit. */
typedef enum { TAILOPT_UNDECIDED, TAILOPT_MET, TAILOPT_VIOLATED } tailopt_verdict;

/* What makes a term's bad tail. The coordinates of xi that matter most come first. */
typedef struct {
    size_t count;              /* at most 100; 0 if the term is not random, or shows no tail */
    const size_t *coordinates; /* [count] */
    const double *shares;      /* [count]; those of all coordinates sum to 1 */
    const double *inputs;      /* [count]: their values in one typical case from the tail */
    double value;              /* of f in that case */
    bool fails;                /* the tail is that of the cases beyond the limit or threshold */
} tailopt_drivers;

typedef struct {
    tailopt_estimate estimate; /* of the row, the distance from the centre, or the model's risk */
    bool binding;
    double multiplier; /* the objective's gain per unit of relaxing it, or of raising an equality */
    tailopt_verdict verdict;
    double allowance; /* 5% of the quantity's standard deviation; without one, 1e-5 of the limit */
    /* Of a random limit that is no equality: the chance that f is beyond it. Under the measure
     * TAILOPT_PROBABILITY, the chance of the bad side of the threshold. */
    tailopt_estimate failure_probability;
    tailopt_drivers drivers;
} tailopt_constraint_report;

typedef struct {
    double mean, std, value_at_risk;
    double level; /* of value_at_risk and cvar: the objective's, or else 0.95 */
    double cvar;
    size_t bins;
    const double *edges;         /* [bins + 1] */
    const double *probabilities; /* [bins] */
} tailopt_loss;

typedef struct {
    size_t count;                               /* variables checked; 0 for other tasks */
    const size_t *variables;                    /* [count] */
    const double *gradient, *finite_difference; /* [count] */
    double relative_error;
    bool passed;
    const char *constraint; /* whose gradient this is; NULL for the objective's */
} tailopt_gradient_check;

typedef struct {
    tailopt_stop stop_reason;
    uint64_t iterations;
    tailopt_evaluations evaluations;
    const double *x; /* [n] */
    tailopt_estimate objective;
    double gap, tolerance; /* NaN from spgd and sqp */
    tailopt_loss loss;
    size_t constraint_count;
    const tailopt_constraint_report *constraints;
    tailopt_gradient_check gradient_check;
    tailopt_drivers drivers; /* of the objective */
    tailopt_method method;   /* the one that gave x; TAILOPT_AUTO if none has */
} tailopt_result;

typedef struct tailopt_solver tailopt_solver;

/* Call it on the finished problem, since the limits depend on its size. */
tailopt_options tailopt_default_options(const tailopt_problem *problem, tailopt_method method);

/* Checks the problem and the options, and calls no model. The problem is borrowed, and must not
 * change while the solver lives. */
tailopt_status tailopt_solver_create(const tailopt_problem *problem, const tailopt_options *options,
                                     tailopt_solver **solver, tailopt_error *error);
void tailopt_solver_free(tailopt_solver *solver);

/* Takes one iteration or, after the last, makes the final report. `iteration` may be NULL; its
 * number is 0 if none was taken. After a failure only the result may be read, or a saved state
 * loaded. */
tailopt_status tailopt_solver_step(tailopt_solver *solver, tailopt_iteration *iteration,
                                   tailopt_error *error);
bool tailopt_solver_done(const tailopt_solver *solver);
/* Steps until done. */
tailopt_status tailopt_solve(tailopt_solver *solver, tailopt_error *error);
/* The last iterate, with its report once done. The solver owns it, until its next call. */
const tailopt_result *tailopt_solver_result(tailopt_solver *solver);

/* The state between steps. The caller frees *bytes. Loaded into a solver of the same problem and
 * options, it continues with the same bits; with wider limits, it extends a finished run. */
tailopt_status tailopt_solver_save(tailopt_solver *solver, void **bytes, size_t *size);
tailopt_status tailopt_solver_load(tailopt_solver *solver, const void *bytes, size_t size,
                                   tailopt_error *error);

#ifdef __cplusplus
}
#endif

#endif
