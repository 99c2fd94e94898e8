/*
 * The law of xi, and samples from it. A point is a pure function of (seed, stream, index).
 *
 * Behind xi stands a vector u of independent standard normal drivers: one for a scalar
 * distribution or a table of scenarios, and one for each factor of a multivariate normal.
 */
#ifndef TAILOPT_SAMPLING_SAMPLING_H
#define TAILOPT_SAMPLING_SAMPLING_H

#include "core/tailopt.h"

typedef struct random_inputs random_inputs;

random_inputs *inputs_create(void);
void inputs_free(random_inputs *inputs);
size_t inputs_size(const random_inputs *inputs);
size_t inputs_drivers(const random_inputs *inputs);
/* The number of outcomes if xi has few enough to list (1 if it is empty); otherwise 0. */
size_t inputs_outcomes(const random_inputs *inputs);
/* The least probability, down to 1e-5, that a short weighted table gives an outcome; or 1. */
double inputs_rarest_event(const random_inputs *inputs);

/* Moves each uniform coordinate of xi[size], unless that is NULL, by this share of its range
 * towards its middle. Returns their number. */
size_t inputs_nudge_uniforms(const random_inputs *inputs, double share, double *xi);

enum { AIM_STRATA = 64 };

/*
 * Spends more points where the loss is bad. The first uniform coordinate picks one of AIM_STRATA
 * strata evenly and is mapped linearly into [edges[k], edges[k + 1]]; its normal quantile becomes
 * direction . u, by a reflection. The point's weight is AIM_STRATA * (edges[k + 1] - edges[k]).
 *
 * Several aims in a list get equal shares of the points. A point's weight is then the harmonic mean
 * of those that each would give it, so that all serve every term.
 */
typedef struct sample_aim {
    const double *direction;       /* [drivers], of length 1 */
    double edges[AIM_STRATA + 1];  /* increasing from 0 to 1 */
    const struct sample_aim *next; /* or NULL */
} sample_aim;

typedef struct sample_proposal sample_proposal; /* proposal.h */

typedef enum {
    SAMPLE_PLAIN, /* independent points */
    SAMPLE_SOBOL, /* a Sobol sequence with an Owen scramble for each stream */
    SAMPLE_WHOLE, /* point i is outcome i, weighted by its probability times their number */
    SAMPLE_AXES   /* in points 2k and 2k + 1, driver k is reach and -reach, and the others are 0 */
} sample_kind;

typedef struct {
    sample_kind kind;
    uint64_t seed, stream;
    const sample_aim *aim;           /* or NULL */
    const sample_proposal *proposal; /* or NULL; in place of an aim */
    /* Unless 0, a power of 2: Sobol points start again, scrambled afresh, after every so many. */
    size_t replicate;
    double reach;
} sample_design;

static inline bool sample_is_aimed(const sample_design *design)
{
    return design->aim || design->proposal || design->kind == SAMPLE_AXES;
}

typedef struct {
    double *xi;      /* [count * size]; sample_draw takes NULL unless the design is SAMPLE_WHOLE */
    double *weights; /* [count], with expectation 1; or NULL */
    double *drivers; /* [count * drivers], or NULL; zeros for SAMPLE_WHOLE */
} sample_block;

size_t sample_scratch_bytes(const random_inputs *inputs, size_t count);
/* Draws points first .. first + count - 1. The same call gives the same bits; a point drawn in a
 * block of another shape may differ in rounding. Safe to call from many threads. */
void sample_draw(const random_inputs *inputs, const sample_design *design, uint64_t first,
                 size_t count, const sample_block *block, void *scratch);

/* The same for the points indices[count]. */
void sample_draw_at(const random_inputs *inputs, const sample_design *design, const size_t *indices,
                    size_t count, const sample_block *block, void *scratch);

/* Points whose joint normal blocks are still only their drivers: see unmixed.h. */
typedef struct {
    size_t count;
    const double *xi, *normals; /* in the block, and in the scratch */
} unmixed_points;

/* For the increasing indices[count], of which there is at least one. */
unmixed_points sample_draw_unmixed(const random_inputs *inputs, const sample_design *design,
                                   const size_t *indices, size_t count, const sample_block *block,
                                   void *scratch);

/* Shows the first `count` points' drivers, u[drivers], and weights to `visit`, in order. */
typedef void sample_visitor(void *context, size_t index, const double *u, double weight);
tailopt_status sample_visit(const random_inputs *inputs, const sample_design *design, size_t count,
                            sample_visitor *visit, void *context);

/* The design's first points in a unit cube of any dimension: points[count * dimensions]. False if
 * memory is short. */
bool sample_cube(const sample_design *design, size_t dimensions, size_t count, double *points);

double normal_cdf(double z);
double normal_quantile(double p);

#endif
