/* The stages of a hearing, as the files of this folder share them. */
#ifndef TAILOPT_JUDGE_PROCEEDINGS_H
#define TAILOPT_JUDGE_PROCEEDINGS_H

#include "core/solvers/judge/rays.h"

enum {
    MOST_POINTS = 256,          /* of a brief panel, and of one that confirms a gain */
    MOST_ROW_ENTRIES = 1 << 20, /* of a brief panel's gradients */
    FEW_VARIABLES = 60          /* for which a search of the ridges is quick */
};

/* The share of the tolerance by which a better point beats a claim. */
#define BEATING 0.5

typedef struct {
    arena memory;
    hearing court;
    judge_record *record;
    challenger best;
    double *spare;     /* [n] */
    size_t brief_size; /* of its panel */
    ray_evidence evidence;
    bool has_failed; /* a model did, at the last point that was weighed */
} proceedings;

/* ---- brief.c ---- */

/* Whether any model's `jumps` is this one. */
bool any_model_jumps(const tailopt_problem *problem, unsigned jumps);
/* Sets the evidence and the challenger. */
tailopt_status hear_briefly(proceedings *trial);

/* ---- challenger.c ---- */

/* Of weighing a challenger once, with one cut. */
uint64_t weighing_price(const evaluator *shared, size_t size);
void challenger_forget(proceedings *trial);
/* Gives the challenger its gain on a panel of this size. A small panel may lack curvature, so the
 * step is cut to a quarter, up to `cuts` times, while it gains less than `wanted`. */
tailopt_status challenger_weigh(proceedings *trial, size_t size, double wanted, int cuts);
/* Weighs it on ever larger panels while it keeps its lead. *found is beaten or upheld, unless no
 * panel was affordable. */
tailopt_status challenger_confirm(proceedings *trial, size_t size, finding *found);
/* A gain under the stand-ins for quantiles and probabilities must hold under those themselves. If
 * not, the claim is upheld only if it is otherwise `sound`. */
tailopt_status challenger_confirm_literally(proceedings *trial, bool sound, ruling *given);
/* For false slopes. Makes the finding FINDING_BEATEN if it finds a better point. */
tailopt_status challenger_seek_by_values(proceedings *trial, ruling *given);

/* ---- full.c ---- */

/* Measures the gap on a fresh sample of the hearing's full size, and rules by it. */
tailopt_status hear_in_full(proceedings *trial, ruling *given);

#endif
