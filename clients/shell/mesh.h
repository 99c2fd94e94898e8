/* A triangle mesh with its supports. */
#ifndef TAILOPT_SHELL_MESH_H
#define TAILOPT_SHELL_MESH_H

#include "clients/shell/element.h"

#include <stdbool.h>

enum { FIX_X = 1, FIX_Y = 2, FIX_Z = 4, FIX_RX = 8, FIX_RY = 16, FIX_RZ = 32 };

typedef struct {
    int node_count, triangle_count;
    Vector *nodes;
    int (*triangles)[3];
    unsigned char *supports; /* per node, the FIX_ bits */
} Mesh;

/* A grid of cells, each cut in two, without positions or supports. Node (i, j) has the number
 * i * (across + 1) + j. The diagonals mirror about both centre lines. False without memory. */
bool mesh_create_grid(Mesh *mesh, int along, int across);
void mesh_free(Mesh *mesh);
Facet mesh_facet(const Mesh *mesh, int triangle);

#endif
