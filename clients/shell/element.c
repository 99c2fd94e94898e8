/*
 * The element is written without a local frame, which keeps its shape derivative short.
 *
 * A symmetric tensor T in the facet's plane, a strain or a curvature, is held as its three edge
 * components c[k] = e_k . T e_k. With s[k] = |e_k|^2 and Heron's bilinear form
 * H(a, b) = sum(a) sum(b) - 2 a.b, for which H(s, s) = 16 area^2,
 *
 *     tr T = 2 H(c, s) / H(s, s),    det T = H(c, c) / H(s, s),
 *
 * and an isotropic material needs nothing else. The 18 freedoms reduce to six membrane and six
 * bending modes that vanish under rigid motion. The energy is a function of the modes, s and the
 * area; the stiffness and the shape gradient both come from its one reverse sweep.
 */
#include "clients/shell/element.h"

#include <math.h>

enum { MODES = 6 };

static const int NEXT[3] = {1, 2, 0};
static const int PREVIOUS[3] = {2, 0, 1};

typedef struct {
    /* Per edge, e . (change of translation); then per corner, drilling less the mean rotation. */
    double membrane[MODES];
    /* Per edge, the change of slope along it; then its midpoint's slope less the mean of its ends.
     * Slopes are multiplied by the edge's length. */
    double bending[MODES];
} Modes;

/* The derivatives of the energy. */
typedef struct {
    Modes modes;
    double squares[3], area;
} Sensitivity;

Facet facet_from_corners(Vector a, Vector b, Vector c)
{
    Facet facet = {.edges = {vector_subtract(b, a), vector_subtract(c, b), vector_subtract(a, c)}};
    const Vector product = vector_cross(facet.edges[0], facet.edges[1]);
    facet.area = sqrt(vector_dot(product, product)) / 2;
    facet.normal = vector_scale(0.5 / facet.area, product);
    for (int k = 0; k < 3; k++) {
        facet.squares[k] = vector_dot(facet.edges[k], facet.edges[k]);
    }
    return facet;
}

Vector facet_area_gradient(const Facet *facet, int corner)
{
    return vector_scale(0.5, vector_cross(facet->normal, facet->edges[NEXT[corner]]));
}

/* The rotation of the linear displacement field about the normal: circulation over twice the area.
 */
static double mean_rotation(const Facet *facet, const Motion motions[3])
{
    double sum = 0;
    for (int k = 0; k < 3; k++) {
        sum += vector_dot(motions[k].translation, facet->edges[NEXT[k]]);
    }
    return -sum / (4 * facet->area);
}

static Modes deformation_modes(const Facet *facet, const Motion motions[3])
{
    Modes modes;
    const double mean = mean_rotation(facet, motions);
    for (int k = 0; k < 3; k++) {
        const Motion *from = &motions[k], *to = &motions[NEXT[k]];
        const Vector change = vector_subtract(to->translation, from->translation);
        const Vector outward = vector_cross(facet->edges[k], facet->normal);
        const double first = vector_dot(outward, from->rotation);
        const double second = vector_dot(outward, to->rotation);
        modes.membrane[k] = vector_dot(facet->edges[k], change);
        modes.membrane[3 + k] = vector_dot(facet->normal, from->rotation) - mean;
        modes.bending[k] = second - first;
        modes.bending[3 + k] = 1.5 * vector_dot(facet->normal, change) - 0.75 * (first + second);
    }
    return modes;
}

/* One quadrature point, whose energy is weight * area * (tr^2 - 2 (1 - poisson) det) / 2. Gives its
 * derivative in c as `stress`, and adds those in the geometry to `out`. */
static inline void add_point(const Facet *facet, double poisson, double weight, const double c[3],
                             double stress[3], Sensitivity *out)
{
    const double *s = facet->squares;
    const double sum_c = c[0] + c[1] + c[2], sum_s = s[0] + s[1] + s[2];
    const double inverse = 1 / (16 * facet->area * facet->area);
    const double trace =
        2 * inverse * (sum_c * sum_s - 2 * (c[0] * s[0] + c[1] * s[1] + c[2] * s[2]));
    const double determinant =
        inverse * (sum_c * sum_c - 2 * (c[0] * c[0] + c[1] * c[1] + c[2] * c[2]));
    const double scale = 2 * weight * facet->area * inverse;
    for (int k = 0; k < 3; k++) {
        stress[k] = scale * (trace * (sum_s - 2 * s[k]) - (1 - poisson) * (sum_c - 2 * c[k]));
        out->squares[k] += scale * trace * (sum_c - 2 * c[k]);
    }
    out->area += weight * ((1 - poisson) * determinant - 1.5 * trace * trace);
}

/* The mean strain, which includes the bowing of each edge by its ends' drilling, and the
 * higher-order strains at the midpoints. Felippa's parameters make in-plane bending exact. */
static void add_membrane(const Facet *facet, double poisson, double rigidity,
                         const double modes[MODES], Sensitivity *out)
{
    /* By edge and corner, each counted from the midpoint's edge; in units of the area. */
    static const double HIGHER[3][3] = {
        {-1.0 / 3, 1.0 / 3, 0}, {1.0 / 3, 2.0 / 3, 1.0 / 3}, {-2.0 / 3, -1.0 / 3, -1.0 / 3}};
    const double *drill = modes + 3;
    double *moment = out->modes.membrane + 3;
    double c[3], stress[3];

    for (int k = 0; k < 3; k++) {
        c[k] = modes[k] - facet->area * (drill[NEXT[k]] - drill[k]) / 2;
    }
    add_point(facet, poisson, rigidity, c, stress, out);
    for (int k = 0; k < 3; k++) {
        out->modes.membrane[k] += stress[k];
        moment[k] += facet->area * (stress[k] - stress[PREVIOUS[k]]) / 2;
        out->area -= stress[k] * (drill[NEXT[k]] - drill[k]) / 2;
    }

    const double weight = 0.75 * rigidity * fmax((1 - 4 * poisson * poisson) / 2, 0.01);
    for (int point = 0; point < 3; point++) {
        const int order[3] = {point, NEXT[point], PREVIOUS[point]};
        for (int k = 0; k < 3; k++) {
            c[order[k]] =
                facet->area * (HIGHER[k][0] * drill[order[0]] + HIGHER[k][1] * drill[order[1]] +
                               HIGHER[k][2] * drill[order[2]]);
        }
        add_point(facet, poisson, weight, c, stress, out);
        for (int k = 0; k < 3; k++) {
            for (int corner = 0; corner < 3; corner++) {
                moment[order[corner]] += facet->area * HIGHER[k][corner] * stress[order[k]];
            }
            out->area += stress[k] * c[k] / facet->area;
        }
    }
}

/* The slope is linear plus, for each edge k, 4 L_k L_k+1 modes[3 + k] e_k / s[k], in the area
 * coordinates L. Its curvature is linear, so three midpoints integrate the energy exactly. */
static void add_bending(const Facet *facet, double poisson, double rigidity,
                        const double modes[MODES], Sensitivity *out)
{
    /* The derivative of 4 L_k L_k+1 along edge i, as [i][k] counted from the midpoint's edge. */
    static const double BUBBLE[3][3] = {{0, 0, 0}, {-2, 2, 2}, {2, -2, -2}};
    const double *s = facet->squares;
    const double half_sum = (s[0] + s[1] + s[2]) / 2;
    const double height[3] = {modes[3] / s[0], modes[4] / s[1], modes[5] / s[2]};
    double work[3][3] = {{0}}; /* the derivative in (e_i . e_k) height[k] */
    double dots[3][3];
    for (int k = 0; k < 3; k++) {
        dots[k][k] = s[k];
        dots[k][NEXT[k]] = dots[NEXT[k]][k] = s[PREVIOUS[k]] - half_sum;
    }

    for (int point = 0; point < 3; point++) {
        const int order[3] = {point, NEXT[point], PREVIOUS[point]};
        double c[3] = {modes[0], modes[1], modes[2]}, stress[3];
        for (int i = 1; i < 3; i++) {
            for (int k = 0; k < 3; k++) {
                c[order[i]] += BUBBLE[i][k] * dots[order[i]][order[k]] * height[order[k]];
            }
        }
        add_point(facet, poisson, rigidity / 3, c, stress, out);
        for (int i = 0; i < 3; i++) {
            out->modes.bending[i] += stress[i];
            for (int k = 0; k < 3; k++) {
                work[order[i]][order[k]] += BUBBLE[i][k] * stress[order[i]];
            }
        }
    }

    for (int k = 0; k < 3; k++) {
        const int next = NEXT[k], previous = PREVIOUS[k];
        const double force =
            (work[0][k] * dots[0][k] + work[1][k] * dots[1][k] + work[2][k] * dots[2][k]) / s[k];
        const double in_dot = (work[k][next] * height[next] + work[next][k] * height[k]) / 2;
        out->modes.bending[3 + k] += force;
        out->squares[k] += (work[k][k] - force) * height[k] - in_dot;
        out->squares[next] -= in_dot;
        out->squares[previous] += in_dot;
    }
}

static Sensitivity sensitivity(const Facet *facet, Material material, double thickness,
                               const Modes *modes)
{
    const double rigidity = material.young * thickness / (1 - material.poisson * material.poisson);
    Sensitivity out = {0};
    add_membrane(facet, material.poisson, rigidity, modes->membrane, &out);
    add_bending(facet, material.poisson, rigidity * thickness * thickness / 12, modes->bending,
                &out);
    return out;
}

static double modes_dot(const double a[MODES], const double b[MODES])
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5];
}

void element_stiffness(const Facet *facet, Material material, ElementStiffness *stiffness)
{
    Modes natural[MODES], strains[ELEMENT_FREEDOMS];
    for (int m = 0; m < MODES; m++) {
        Modes unit = {0};
        unit.membrane[m] = unit.bending[m] = 1;
        natural[m] = sensitivity(facet, material, 1, &unit).modes;
    }
    for (int i = 0; i < ELEMENT_FREEDOMS; i++) {
        Motion unit[3] = {0};
        unit[i / NODE_FREEDOMS].freedoms[i % NODE_FREEDOMS] = 1;
        strains[i] = deformation_modes(facet, unit);
        Modes forces;
        for (int m = 0; m < MODES; m++) {
            forces.membrane[m] = modes_dot(natural[m].membrane, strains[i].membrane);
            forces.bending[m] = modes_dot(natural[m].bending, strains[i].bending);
        }
        for (int j = 0; j <= i; j++) {
            stiffness->membrane[i][j] = stiffness->membrane[j][i] =
                modes_dot(forces.membrane, strains[j].membrane);
            stiffness->bending[i][j] = stiffness->bending[j][i] =
                modes_dot(forces.bending, strains[j].bending);
        }
    }
}

void element_shape_gradient(const Facet *facet, Material material, double thickness,
                            const Motion motions[3], Vector gradient[3])
{
    const Modes modes = deformation_modes(facet, motions);
    const Sensitivity by = sensitivity(facet, material, thickness, &modes);
    const double *membrane = by.modes.membrane, *bending = by.modes.bending;
    const double torque = (membrane[3] + membrane[4] + membrane[5]) / facet->area;
    const double by_area = by.area + torque * mean_rotation(facet, motions);

    /* Back through deformation_modes, to the edges and the normal. */
    Vector by_edge[3], by_normal = {0};
    for (int k = 0; k < 3; k++) {
        const Motion *from = &motions[k], *to = &motions[NEXT[k]];
        const Vector change = vector_subtract(to->translation, from->translation);
        const Vector by_outward =
            vector_add(vector_scale(bending[k] - 0.75 * bending[3 + k], to->rotation),
                       vector_scale(-bending[k] - 0.75 * bending[3 + k], from->rotation));
        by_edge[k] = vector_cross(facet->normal, by_outward);
        vector_accumulate(&by_edge[k], membrane[k], change);
        vector_accumulate(&by_edge[k], torque / 4, motions[PREVIOUS[k]].translation);
        vector_accumulate(&by_edge[k], 2 * by.squares[k], facet->edges[k]);
        by_normal = vector_add(by_normal, vector_cross(by_outward, facet->edges[k]));
        vector_accumulate(&by_normal, membrane[3 + k], from->rotation);
        vector_accumulate(&by_normal, 1.5 * bending[3 + k], change);
    }

    /* Lifting a corner along the normal tilts the normal by minus that corner's grad L. */
    for (int k = 0; k < 3; k++) {
        const Vector growth = facet_area_gradient(facet, k);
        gradient[k] = vector_subtract(by_edge[PREVIOUS[k]], by_edge[k]);
        vector_accumulate(&gradient[k], by_area, growth);
        vector_accumulate(&gradient[k], -vector_dot(by_normal, growth) / facet->area,
                          facet->normal);
    }
}
