/* Linear statics of a shell of uniform thickness on any triangle mesh. The ordering and the
 * symbolic factorisation are made once, the assembly once per shape, and the numeric factorisation
 * once per thickness. No result depends on earlier calls. */
#ifndef TAILOPT_SHELL_STRUCTURE_H
#define TAILOPT_SHELL_STRUCTURE_H

#include "clients/shell/mesh.h"

typedef struct Structure Structure;

typedef enum { STRUCTURE_SOLVED, STRUCTURE_SINGULAR, STRUCTURE_NO_MEMORY } StructureStatus;

/* Borrows the mesh, of which only the positions may change. NULL without memory. */
Structure *structure_create(const Mesh *mesh, Material material);
void structure_free(Structure *structure);
/* Call before the first solve, and whenever nodes have moved. */
void structure_assemble(Structure *structure);
/* loads and motions have an entry per node. */
StructureStatus structure_solve(Structure *structure, double thickness, const Motion *loads,
                                Motion *motions);

#endif
