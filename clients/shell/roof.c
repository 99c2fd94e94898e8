#include "clients/shell/roof.h"

#include "core/base/error.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double LENGTH = 12, RADIUS = 3, PEAK_TRACTION = -1e5;
static const Material STEEL = {.young = 2.069e11, .poisson = 0.29};

static void place_nodes(Roof *roof)
{
    morphing_apply(&roof->morphing, roof->design, roof->offsets);
    for (int node = 0; node < roof->mesh.node_count; node++) {
        const int row = node / (roof->across + 1);
        roof->mesh.nodes[node] = vector_scale(RADIUS + roof->offsets[node], roof->radii[node]);
        roof->mesh.nodes[node].x = LENGTH * row / roof->along;
    }
}

Roof *roof_create(int along, int across)
{
    Roof *roof = calloc(1, sizeof *roof);
    if (!roof) {
        return NULL;
    }
    const int nodes = (along + 1) * (across + 1);
    roof->along = along;
    roof->across = across;
    roof->radii = calloc(nodes, sizeof *roof->radii);
    roof->offsets = calloc(nodes, sizeof *roof->offsets);
    roof->motions = calloc(nodes, sizeof *roof->motions);
    roof->loads = calloc(nodes, sizeof *roof->loads);
    roof->slopes = calloc(nodes, sizeof *roof->slopes);
    if (roof->radii && roof->offsets && roof->motions && roof->loads && roof->slopes &&
        mesh_create_grid(&roof->mesh, along, across) &&
        morphing_create(&roof->morphing, along, across, LENGTH, M_PI * RADIUS)) {
        for (int node = 0; node < nodes; node++) {
            const int column = node % (across + 1);
            const bool grounded = column == 0 || column == across;
            const double angle = M_PI * column / across;
            roof->radii[node] = (Vector){0, -cos(angle), grounded ? 0 : sin(angle)};
            roof->mesh.supports[node] = grounded ? FIX_X | FIX_Y | FIX_Z : 0;
        }
        place_nodes(roof);
        roof->structure = structure_create(&roof->mesh, STEEL);
    }
    if (!roof->structure) {
        roof_free(roof);
        return NULL;
    }
    return roof;
}

void roof_free(Roof *roof)
{
    if (roof) {
        structure_free(roof->structure);
        morphing_free(&roof->morphing);
        mesh_free(&roof->mesh);
        free(roof->radii);
        free(roof->offsets);
        free(roof->motions);
        free(roof->loads);
        free(roof->slopes);
        free(roof);
    }
}

tailopt_status roof_set_design(Roof *roof, const double design[CONTROLS], tailopt_error *error)
{
    for (int k = 0; k < CONTROLS; k++) {
        roof->assembled &= roof->design[k] == design[k];
        roof->design[k] = design[k];
    }
    place_nodes(roof);
    /* Under radial motion, elements turn over exactly when a node crosses the axis. */
    for (int node = 0; node < roof->mesh.node_count; node++) {
        if (!(RADIUS + roof->offsets[node] > 0)) {
            return FAIL(error, TAILOPT_MODEL_FAILED, "x",
                        "inverted element: node %d has moved %.4g m inwards, across the axis of a "
                        "shell of radius %g m",
                        node, -roof->offsets[node], RADIUS);
        }
    }
    return TAILOPT_OK;
}

double roof_area(Roof *roof, double *gradient)
{
    double area = 0;
    memset(roof->slopes, 0, roof->mesh.node_count * sizeof *roof->slopes);
    for (int t = 0; t < roof->mesh.triangle_count; t++) {
        const Facet facet = mesh_facet(&roof->mesh, t);
        area += facet.area;
        for (int k = 0; gradient && k < 3; k++) {
            const int node = roof->mesh.triangles[t][k];
            roof->slopes[node] += vector_dot(facet_area_gradient(&facet, k), roof->radii[node]);
        }
    }
    if (gradient) {
        morphing_pull_back(&roof->morphing, roof->slopes, gradient);
    }
    return area;
}

/* Each corner's vertical force per unit of the triangle's area, by the midpoint rule. No design
 * changes it, since nodes keep their x. */
static void corner_tractions(const Mesh *mesh, int triangle, double a, double tractions[3])
{
    const int *corners = mesh->triangles[triangle];
    double midpoints[3];
    for (int k = 0; k < 3; k++) {
        const double x = (mesh->nodes[corners[k]].x + mesh->nodes[corners[(k + 1) % 3]].x) / 2;
        const double distance = x - LENGTH / 2 + 4 * a / 3;
        midpoints[k] = PEAK_TRACTION * exp(-distance * distance);
    }
    for (int k = 0; k < 3; k++) {
        tractions[k] = (midpoints[k] + midpoints[(k + 2) % 3]) / 6;
    }
}

static void apply_load(Roof *roof, double a)
{
    memset(roof->loads, 0, roof->mesh.node_count * sizeof *roof->loads);
    for (int t = 0; t < roof->mesh.triangle_count; t++) {
        const double area = mesh_facet(&roof->mesh, t).area;
        double tractions[3];
        corner_tractions(&roof->mesh, t, a, tractions);
        for (int k = 0; k < 3; k++) {
            roof->loads[roof->mesh.triangles[t][k]].translation.z += area * tractions[k];
        }
    }
}

/* The energy W = f.u / 2 is self-adjoint: dW = u.df - u.dK u / 2, with no second solve. */
static void energy_gradient(Roof *roof, Sample sample, double gradient[CONTROLS])
{
    memset(roof->slopes, 0, roof->mesh.node_count * sizeof *roof->slopes);
    for (int t = 0; t < roof->mesh.triangle_count; t++) {
        const int *corners = roof->mesh.triangles[t];
        const Facet facet = mesh_facet(&roof->mesh, t);
        Motion motions[3];
        Vector stiffening[3];
        double tractions[3], work_per_area = 0;
        corner_tractions(&roof->mesh, t, sample.a, tractions);
        for (int k = 0; k < 3; k++) {
            motions[k] = roof->motions[corners[k]];
            work_per_area += tractions[k] * motions[k].translation.z;
        }
        element_shape_gradient(&facet, STEEL, sample.thickness, motions, stiffening);
        for (int k = 0; k < 3; k++) {
            const Vector loading = vector_scale(work_per_area, facet_area_gradient(&facet, k));
            roof->slopes[corners[k]] +=
                vector_dot(vector_subtract(loading, stiffening[k]), roof->radii[corners[k]]);
        }
    }
    morphing_pull_back(&roof->morphing, roof->slopes, gradient);
}

tailopt_status roof_energy(Roof *roof, Sample sample, double *energy, double *gradient,
                           tailopt_error *error)
{
    if (!(sample.thickness > 0)) {
        return FAIL(error, TAILOPT_MODEL_FAILED, "xi",
                    "the thickness is %g m; it must be positive, and xi is (a, thickness)",
                    sample.thickness);
    }
    if (!roof->assembled) {
        structure_assemble(roof->structure);
        roof->assembled = true;
    }
    apply_load(roof, sample.a);
    const StructureStatus status =
        structure_solve(roof->structure, sample.thickness, roof->loads, roof->motions);
    if (status == STRUCTURE_NO_MEMORY) {
        return FAIL_NO_MEMORY(error);
    }
    *energy = 0;
    for (int node = 0; node < roof->mesh.node_count; node++) {
        *energy += roof->loads[node].translation.z * roof->motions[node].translation.z / 2;
    }
    if (status == STRUCTURE_SINGULAR || !isfinite(*energy)) {
        return FAIL(error, TAILOPT_MODEL_FAILED, "",
                    "the stiffness matrix is singular: an element is degenerate, or the thickness "
                    "%g m is extreme",
                    sample.thickness);
    }
    if (gradient) {
        energy_gradient(roof, sample, gradient);
    }
    return TAILOPT_OK;
}
