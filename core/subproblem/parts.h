/* From the parts of a risk measure to pieces of a program, and from their duals back to slopes. */
#ifndef TAILOPT_SUBPROBLEM_PARTS_H
#define TAILOPT_SUBPROBLEM_PARTS_H

#include "core/subproblem/program.h"

/* Sets the kind and the sizes of a piece that has its owner, and allocates its arrays. */
void part_declare(piece *self, const risk_part *part, arena *memory);

/* Writes its rows, less their mean, and adds the screened tail to its owner. */
void part_fill(piece *self, program *p);

/* The slopes[count] of a function's risk at the current point. */
void parts_slopes(const program *p, const function *f, double *slopes);

#endif
