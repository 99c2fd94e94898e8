/* A flat three-node shell element: the optimal ANDES membrane, which has drilling rotations, with
 * the discrete Kirchhoff triangle (DKT) in bending. */
#ifndef TAILOPT_SHELL_ELEMENT_H
#define TAILOPT_SHELL_ELEMENT_H

#include "clients/shell/vector.h"

enum { NODE_FREEDOMS = 6, ELEMENT_FREEDOMS = 3 * NODE_FREEDOMS };

typedef struct {
    double young, poisson;
} Material;

/* The six freedoms of a node, in global axes; also the force and moment that work on them. */
typedef union {
    struct {
        Vector translation, rotation;
    };
    double freedoms[NODE_FREEDOMS];
} Motion;

/* Edge k runs from corner k to corner k + 1. */
typedef struct {
    Vector edges[3], normal;
    double squares[3]; /* of the edges' lengths */
    double area;
} Facet;

/* At thickness t the stiffness is t * membrane + t^3 * bending. */
typedef struct {
    double membrane[ELEMENT_FREEDOMS][ELEMENT_FREEDOMS];
    double bending[ELEMENT_FREEDOMS][ELEMENT_FREEDOMS];
} ElementStiffness;

Facet facet_from_corners(Vector a, Vector b, Vector c);
/* The derivative of the area with respect to the position of one corner. */
Vector facet_area_gradient(const Facet *facet, int corner);

void element_stiffness(const Facet *facet, Material material, ElementStiffness *stiffness);
/* The derivative of u.K u / 2 with respect to each corner's position, at fixed motions u. */
void element_shape_gradient(const Facet *facet, Material material, double thickness,
                            const Motion motions[3], Vector gradient[3]);

#endif
