/* Least squares that keeps only the columns which the data support. */
#ifndef TAILOPT_SOLVERS_FITTING_REGRESSION_H
#define TAILOPT_SOLVERS_FITTING_REGRESSION_H

#include "core/tailopt.h"

typedef struct {
    size_t rows, columns;
    const double *x;      /* [rows * columns] */
    const double *y;      /* [rows] */
    const double *scales; /* [rows]: each residual's factor, 0 to leave its row out; or NULL */
    bool may_be_dense;    /* the columns are nearly orthogonal, and all of them may matter */
} regression;

typedef struct {
    double *slopes; /* [columns], given by the caller; 0 for those left out */
    double intercept;
    double squares; /* of the residuals */
    double freedom; /* the degrees of it that were used, with those of choosing the columns */
} regression_fit;

tailopt_status regress(const regression *data, regression_fit *fit);

/* The mean square error to expect at new points, by generalised cross-validation. */
double predicted_error(double squares, double freedom, size_t rows);

#endif
