/* The piece for a term's convex piecewise-linear part. */
#ifndef TAILOPT_SUBPROBLEM_KINKED_H
#define TAILOPT_SUBPROBLEM_KINKED_H

#include "core/subproblem/program.h"

/* Sets the sizes of a piece that has its owner, and its data. A failure shows in `memory`. */
void kinked_declare(piece *self, const kink_tree *tree, program *p, arena *memory);
/* How many doubles that and its pairs take, beside its rows. */
double kinked_doubles(const kink_tree *tree, size_t n);

#endif
