/*
 * A Gaussian process for one output of a simulator.
 *
 * The inputs z are standardised, after a logarithm of the positive ones if the form says so. The
 * output y is bent to w = log(1 + (side y - low) / gap), which is linear for a wide gap and makes a
 * power law a plane for the right one. Then w has the covariance, up to a factor,
 *
 *     1 + z.z'/D + squares (z^2).(z'^2)/D + amplitude k(|z - z'| / lengths)
 *
 * and each run the noise nugget + remote * its remoteness. So runs that lie far from where the fit
 * matters count for less, if the likelihood finds that they do not agree with the others.
 */
#ifndef TAILOPT_SURROGATE_PROCESS_H
#define TAILOPT_SURROGATE_PROCESS_H

#include "core/base/arena.h"
#include "core/tailopt.h"

enum { MOST_FITTED_INPUTS = 64 };

/* The bits of a form. A rough kernel is Matern's 5/2, and a smooth one the squared exponential. */
enum { FORM_LOGS = 1, FORM_MIRRORED = 2, FORM_ROUGH = 4, FORMS = 8 };
/* The places of the settings, which are logarithms. The lengths follow. */
enum { AMPLITUDE, SQUARES, NUGGET, REMOTE, GAP, LENGTHS };

typedef struct {
    size_t form;
    double values[LENGTHS + MOST_FITTED_INPUTS]; /* the gap is a share of the output's range */
    double pole;                                 /* low - gap, which outlasts a change of range */
} process_settings;

/* Runs that succeeded, in the order in which they were made. */
typedef struct {
    size_t count, width;
    const double *inputs;     /* [count * width] */
    const double *outputs;    /* [count] */
    const double *remoteness; /* [count] */
} process_data;

typedef struct {
    process_data data;
    process_settings settings;
    /* For each input: below its knee, unless that is 0, the logarithm goes on as a line. */
    double knees[MOST_FITTED_INPUTS], centres[MOST_FITTED_INPUTS], scales[MOST_FITTED_INPUTS];
    double rates[MOST_FITTED_INPUTS]; /* 1 / length */
    double side, low, range, gap, mean;
    double *framed, *scaled; /* [count * width]: standardised, and then times the rates */
    double *norms;           /* [count], of the scaled */
    double *bent;            /* [count]: w, less its mean */
    double *factor;          /* [count * count]: Cholesky's, lower, of the covariance */
    double *weights;         /* [count] */
    double constant, linear[MOST_FITTED_INPUTS], quadratic[MOST_FITTED_INPUTS];
    double variance; /* the covariance's factor; 0 if the output has had one value only */
    double distrust; /* at least 1: by which cross-validation says to multiply variances */
    double misfit;   /* the share of the latest runs' variance that cross-validation leaves */
} process;

/* Failure shows in memory->failed. The data are borrowed. */
void process_allocate(process *fit, const process_data *data, arena *memory);
/* Takes up the form of its settings. */
void process_frame(process *fit);
/* Takes up their values, and gives the negative log likelihood, which is infinite if they do not
 * allow one. Unless it is NULL, bends[count * count] gets -2 dk/d(r^2) below the diagonal, and the
 * kernel itself above. */
double process_condition(process *fit, double *bends);
/* Readies a conditioned process for what follows. */
void process_finish(process *fit);

/* Whether it is the arithmetic, and not the runs, that sets its noise. */
bool process_is_at_its_finest(const process *fit);

/* The numbers of scratch that these take for `count` points. */
size_t process_scratch(const process *fit, size_t count);
/* values[count] and, unless it is NULL, slopes[count * width]. */
void process_predict(const process *fit, size_t count, const double *inputs, double *values,
                     double *slopes, double *scratch);
/* Of the predictions' errors, in the output's units: variances[count], those of a run's noise
 * beside them, and unless it is NULL their covariance[count * count]. */
void process_doubt(const process *fit, size_t count, const double *inputs, double *variances,
                   double *noises, double *covariance, double *scratch);

#endif
