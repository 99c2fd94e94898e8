/* The largest problem that the library accepts. */
#ifndef TAILOPT_BASE_LIMITS_H
#define TAILOPT_BASE_LIMITS_H

enum {
    MAX_VARIABLES = 100000,
    MAX_RANDOM = 100000,     /* coordinates of xi */
    MAX_JOINT_RANDOM = 2000, /* coordinates under one covariance or correlation matrix */
    MAX_LINEAR = 1000,
    MAX_BALLS = 16,
    MAX_LIMITS = 64, /* model constraints */
    MAX_NAMED_SIMULATORS = 16,
    MAX_SIMULATORS = MAX_NAMED_SIMULATORS + 1 + MAX_LIMITS, /* with one for each term */
    MAX_RUN_INPUTS = MAX_VARIABLES + MAX_RANDOM,            /* numbers that a simulator takes */
    MAX_RUN_OUTPUTS = 10000,                                /* and gives */
    MAX_RUN_GRADIENTS = 4000000,                            /* numbers in one run's gradients */
    MAX_RUNS_PER_ROUND = 256,
    MAX_MIXTURE_TERMS = 16,
    MAX_SAMPLES = 100000000 /* in one sample */
};

/* The least failure probability of a limit, and the least tail of a quantile. */
#define LEAST_CHANCE 1e-12

/* Of a simulator's finite differences, as a share of a variable's scale. */
#define MOST_DIFFERENCE_STEP 0.1

/* Where the incomplete beta and gamma functions are known to be accurate. */
#define LEAST_SHAPE 1e-3
#define GREATEST_SHAPE 1e9

#endif
