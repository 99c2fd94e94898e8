/*
 * The memory that reading a spec or a dataset takes, estimated before it is allocated. A few bytes
 * of a spec can stand for millions of numbers, so the size of a request says little.
 */
#ifndef TAILOPT_SPEC_FOOTPRINT_H
#define TAILOPT_SPEC_FOOTPRINT_H

#include <stdbool.h>
#include <stddef.h>

/* What one reading may take, and what it has asked for so far. */
typedef struct {
    double limit, asked;
} allowance;

/* Adds to what is asked for. After one refusal it refuses all. NULL allows anything. */
bool allowance_take(allowance *room, double bytes);
bool allowance_is_exceeded(const allowance *room);

/* Bytes for each of these, with the copies and the workspace that come of it. */
enum {
    FOOTPRINT_VARIABLE = 800,    /* with the solver's state, which is made to check the options */
    FOOTPRINT_LABEL = 1000,      /* of a variable or a coordinate */
    FOOTPRINT_COORDINATE = 400,  /* of xi */
    FOOTPRINT_COEFFICIENT = 16,  /* of a constraint: in the problem, and in a projection */
    FOOTPRINT_FACTORED = 48,     /* an entry of a covariance or correlation matrix */
    FOOTPRINT_EXPANSION = 28000, /* a coordinate under Pearson correlations */
    FOOTPRINT_FIELD = 2000,      /* an input or an output of a simulator */
    FOOTPRINT_WORKER = 12000,    /* a simulator, or one of its URLs */
    FOOTPRINT_CELL = 16,         /* of a table, which is never held more than twice at a time */
    FOOTPRINT_ROW = 64           /* of a table: its weight, its date, and its place in a sorting */
};

/* Of decoding a JSON text, and of encoding it again. */
double footprint_of_json(const char *text, size_t size);
/* Of reading a CSV file, or a short spec that uses the table, whichever is more. */
double footprint_of_csv(const char *text, size_t size);

#endif
