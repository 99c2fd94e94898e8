#include "clients/shell/mesh.h"

#include <stdlib.h>

bool mesh_create_grid(Mesh *mesh, int along, int across)
{
    mesh->node_count = (along + 1) * (across + 1);
    mesh->triangle_count = 2 * along * across;
    mesh->nodes = calloc(mesh->node_count, sizeof *mesh->nodes);
    mesh->supports = calloc(mesh->node_count, sizeof *mesh->supports);
    mesh->triangles = calloc(mesh->triangle_count, sizeof *mesh->triangles);
    if (!mesh->nodes || !mesh->supports || !mesh->triangles) {
        return false;
    }
    for (int i = 0; i < along; i++) {
        for (int j = 0; j < across; j++) {
            const int first = i * (across + 1) + j;
            const int cell[4] = {first, first + across + 1, first + across + 2, first + 1};
            const int turn = (2 * i < along) != (2 * j < across);
            for (int k = 0; k < 3; k++) {
                mesh->triangles[2 * (i * across + j)][k] = cell[turn + k];
                mesh->triangles[2 * (i * across + j) + 1][k] = cell[(turn + k + 2) % 4];
            }
        }
    }
    return true;
}

void mesh_free(Mesh *mesh)
{
    free(mesh->nodes);
    free(mesh->supports);
    free(mesh->triangles);
}

Facet mesh_facet(const Mesh *mesh, int triangle)
{
    const int *corners = mesh->triangles[triangle];
    return facet_from_corners(mesh->nodes[corners[0]], mesh->nodes[corners[1]],
                              mesh->nodes[corners[2]]);
}
