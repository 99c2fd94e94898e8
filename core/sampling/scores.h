/*
 * The coordinates of xi on one scale, with mean 0 and variance 1: the normal score of a continuous
 * distribution, and the standardised value of a multivariate normal or of a table's column. A
 * constant scores 0.
 */
#ifndef TAILOPT_SAMPLING_SCORES_H
#define TAILOPT_SAMPLING_SCORES_H

#include "core/base/arena.h"
#include "core/sampling/sampling.h"

typedef struct input_scores input_scores;

/* Borrows the inputs. NULL if memory is short. */
const input_scores *scores_create(const random_inputs *inputs, arena *memory);

/* As sample_draw_at, with the same scratch, but fills z[count * size]. */
void scores_draw_at(const input_scores *scores, const sample_design *design, const size_t *indices,
                    size_t count, double *z, void *scratch);

/* Sets behind[drivers] to true for the drivers that the chosen[size] coordinates depend on. */
void scores_mark_drivers(const random_inputs *inputs, const bool *chosen, bool *behind);

bool scores_from_table(const random_inputs *inputs, size_t coordinate);

#endif
