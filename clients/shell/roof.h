/*
 * The design problem: a steel half cylinder along the x axis, hinged on the ground z = 0.
 *
 * Nodes move along the cylinder's radii. That keeps the ground edges on the ground and the ends in
 * their planes, and leaves no way to lower the energy by sliding nodes within the surface.
 */
#ifndef TAILOPT_SHELL_ROOF_H
#define TAILOPT_SHELL_ROOF_H

#include "clients/shell/morphing.h"
#include "clients/shell/structure.h"
#include "core/tailopt.h"

/* The random inputs: the load peaks at x = 6 - 4 a / 3. */
typedef struct {
    double a, thickness;
} Sample;

/* Use a roof from one thread at a time, and change it only through the functions below. */
typedef struct {
    int along, across;
    Mesh mesh;
    Morphing morphing;
    Structure *structure;
    Vector *radii;   /* per node, the unit vector along which it moves */
    double *offsets; /* per node, how far it has moved */
    Motion *motions; /* per node, from the last solve */

    double design[CONTROLS];
    bool assembled; /* at `design` */
    Motion *loads;
    double *slopes; /* per node, a derivative in its offset */
} Roof;

/* A mesh of `along` by `across` cells in the initial shape. NULL without memory. */
Roof *roof_create(int along, int across);
void roof_free(Roof *roof);

/* Fails if an element is inverted; nothing may then be asked until another design is set. */
tailopt_status roof_set_design(Roof *roof, const double design[CONTROLS], tailopt_error *error);
/* In both, `gradient` has CONTROLS entries or is NULL. */
double roof_area(Roof *roof, double *gradient);
tailopt_status roof_energy(Roof *roof, Sample sample, double *energy, double *gradient,
                           tailopt_error *error);

#endif
