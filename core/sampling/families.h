/* The families of continuous distributions. Probabilities are logarithms of one tail, so that
 * neither end of a distribution loses digits. */
#ifndef TAILOPT_SAMPLING_FAMILIES_H
#define TAILOPT_SAMPLING_FAMILIES_H

#include "core/tailopt.h"

enum { FAMILY_PARAMETERS = 3 };

typedef struct {
    const char *name; /* NULL past the last */
    enum { ANY_NUMBER, NOT_NEGATIVE, POSITIVE, SHAPE } range;
} family_parameter;

typedef struct {
    const char *name;
    family_parameter parameters[FAMILY_PARAMETERS];
    /* log P(X > x) if `upper`, else log P(X <= x); for any finite x. */
    double (*log_tail)(const double *parameters, double x, bool upper);
    /* Its inverse, for a tail of at most about one half. */
    double (*quantile)(const double *parameters, double log_p, bool upper);
} family;

/* NULL if there is none. */
const family *family_find(tailopt_family id);

#endif
