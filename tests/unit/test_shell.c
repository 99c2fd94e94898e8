/* The shell worker's finite elements, against closed forms and published results. */
#include "clients/shell/roof.h"

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#define assert_near(value, expected, tolerance)                                                    \
    do {                                                                                           \
        const double got = (value), wanted = (expected);                                           \
        if (!(fabs(got - wanted) <= (tolerance))) {                                                \
            fail_msg("%s is %.12g, not %.12g", #value, got, wanted);                               \
        }                                                                                          \
    } while (0)

static const Material MATERIAL = {.young = 1e6, .poisson = 0.25};
static const double THICKNESS = 0.1;

static double draw(unsigned short seed[3])
{
    return 2 * erand48(seed) - 1;
}

static Vector draw_vector(unsigned short seed[3])
{
    Vector vector;
    vector.x = draw(seed);
    vector.y = draw(seed);
    vector.z = draw(seed);
    return vector;
}

/* Returns the element's energy, and gives its nodal forces. */
static double respond(const Vector corners[3], const Motion motions[3], Motion forces[3])
{
    const Facet facet = facet_from_corners(corners[0], corners[1], corners[2]);
    ElementStiffness stiffness;
    element_stiffness(&facet, MATERIAL, &stiffness);
    double energy = 0;
    for (int i = 0; i < ELEMENT_FREEDOMS; i++) {
        double force = 0;
        for (int j = 0; j < ELEMENT_FREEDOMS; j++) {
            force += (THICKNESS * stiffness.membrane[i][j] +
                      pow(THICKNESS, 3) * stiffness.bending[i][j]) *
                     motions[j / NODE_FREEDOMS].freedoms[j % NODE_FREEDOMS];
        }
        forces[i / NODE_FREEDOMS].freedoms[i % NODE_FREEDOMS] = force;
        energy += force * motions[i / NODE_FREEDOMS].freedoms[i % NODE_FREEDOMS] / 2;
    }
    return energy;
}

static void rigid_motion_takes_no_force(void **state)
{
    (void)state;
    unsigned short seed[3] = {1, 2, 3};
    for (int trial = 0; trial < 50; trial++) {
        const Vector shift = draw_vector(seed), spin = draw_vector(seed);
        Vector corners[3];
        Motion motions[3], forces[3];
        for (int k = 0; k < 3; k++) {
            corners[k] = draw_vector(seed);
            motions[k].translation = vector_add(shift, vector_cross(spin, corners[k]));
            motions[k].rotation = spin;
        }
        respond(corners, motions, forces);
        for (int i = 0; i < ELEMENT_FREEDOMS; i++) {
            assert_near(forces[i / NODE_FREEDOMS].freedoms[i % NODE_FREEDOMS], 0, 1e-6);
        }
    }
}

/* A vector of the patch's plane, which is askew to every axis. */
static Vector tilt(double x, double y, double z)
{
    return (Vector){(2 * x - y + 2 * z) / 3, (2 * x + 2 * y - z) / 3, (-x + 2 * y + 2 * z) / 3};
}

static double plane_energy(double xx, double yy, double xy)
{
    const double nu = MATERIAL.poisson;
    return MATERIAL.young / (1 - nu * nu) *
           (xx * xx + yy * yy + 2 * nu * xx * yy + 2 * (1 - nu) * xy * xy) / 2;
}

/* Under constant strain and curvature, the inner nodes of a distorted patch are in equilibrium and
 * the energy is exact. */
static void passes_the_patch_test(void **state)
{
    (void)state;
    enum { CELLS = 4, NODES = (CELLS + 1) * (CELLS + 1) };
    unsigned short seed[3] = {4, 5, 6};
    Mesh mesh;
    assert_true(mesh_create_grid(&mesh, CELLS, CELLS));
    Motion field[NODES], residual[NODES] = {0};
    bool inner[NODES];
    for (int node = 0; node < NODES; node++) {
        const int i = node / (CELLS + 1), j = node % (CELLS + 1);
        inner[node] = i % CELLS != 0 && j % CELLS != 0;
        const double x = i + 0.3 * inner[node] * draw(seed), y = j + 0.3 * inner[node] * draw(seed);
        mesh.nodes[node] = tilt(x, y, 0);
        field[node].translation =
            tilt(0.01 * x + 0.02 * y, 0.04 * x - 0.03 * y, 0.2 * x * x + 0.3 * x * y - 0.1 * y * y);
        field[node].rotation = tilt(0.3 * x - 0.2 * y, -0.4 * x - 0.3 * y, 0.01);
    }
    double energy = 0;
    for (int t = 0; t < mesh.triangle_count; t++) {
        const int *at = mesh.triangles[t];
        Motion forces[3];
        energy += respond((Vector[]){mesh.nodes[at[0]], mesh.nodes[at[1]], mesh.nodes[at[2]]},
                          (Motion[]){field[at[0]], field[at[1]], field[at[2]]}, forces);
        for (int i = 0; i < ELEMENT_FREEDOMS; i++) {
            const int corner = i / NODE_FREEDOMS, k = i % NODE_FREEDOMS;
            residual[at[corner]].freedoms[k] += forces[corner].freedoms[k];
        }
    }
    for (int node = 0; node < NODES; node++) {
        for (int k = 0; inner[node] && k < NODE_FREEDOMS; k++) {
            assert_near(residual[node].freedoms[k], 0, 1e-8);
        }
    }
    const double density = THICKNESS * plane_energy(0.01, -0.03, 0.03) +
                           pow(THICKNESS, 3) / 12 * plane_energy(0.4, -0.2, 0.3);
    assert_near(energy, CELLS * CELLS * density, 1e-8);
    mesh_free(&mesh);
}

static void in_plane_bending_is_exact_at_any_aspect_ratio(void **state)
{
    (void)state;
    for (int power = -2; power <= 4; power++) {
        const double length = ldexp(1, power);
        Vector corners[5];
        Motion motions[5], forces[3];
        for (int k = 0; k < 5; k++) {
            const double x = length * (k == 1 || k == 2), y = (k == 2 || k == 3) - 0.5;
            corners[k] = tilt(x, y, 0);
            motions[k].translation = tilt(-x * y, (x * x + MATERIAL.poisson * y * y) / 2, 0);
            motions[k].rotation = tilt(0, 0, x);
        }
        const double beam = MATERIAL.young * THICKNESS / 12 * length / 2;
        assert_near(respond(corners, motions, forces) + respond(corners + 2, motions + 2, forces),
                    beam, 1e-8 * beam);
    }
}

static void element_gradient_matches_central_differences(void **state)
{
    (void)state;
    unsigned short seed[3] = {7, 8, 9};
    for (int trial = 0; trial < 100; trial++) {
        Vector corners[3], ahead[3], behind[3], directions[3], gradient[3];
        Motion motions[3], forces[3];
        for (int k = 0; k < 3; k++) {
            corners[k] = draw_vector(seed);
            directions[k] = vector_scale(1e-6, draw_vector(seed));
            ahead[k] = vector_add(corners[k], directions[k]);
            behind[k] = vector_subtract(corners[k], directions[k]);
            motions[k].translation = draw_vector(seed);
            motions[k].rotation = draw_vector(seed);
        }
        const Facet facet = facet_from_corners(corners[0], corners[1], corners[2]);
        element_shape_gradient(&facet, MATERIAL, THICKNESS, motions, gradient);
        double change = 0;
        for (int k = 0; k < 3; k++) {
            change += vector_dot(gradient[k], directions[k]);
        }
        const double high = respond(ahead, motions, forces), low = respond(behind, motions, forces);
        assert_near(change, (high - low) / 2, 1e-6 * fabs(change) + 1e-12 * high);
    }
}

/* A roof under its own weight on end diaphragms; the middle of a free edge sinks by 0.3024. */
static void scordelis_lo_roof_is_within_two_percent(void **state)
{
    (void)state;
    enum { CELLS = 32, NODES = (CELLS + 1) * (CELLS + 1), MIDDLE = CELLS / 2 * (CELLS + 1) };
    static Motion loads[NODES], motions[NODES];
    Mesh mesh;
    assert_true(mesh_create_grid(&mesh, CELLS, CELLS));
    for (int node = 0; node < NODES; node++) {
        const int i = node / (CELLS + 1), j = node % (CELLS + 1);
        const double angle = (80.0 * j / CELLS - 40) * M_PI / 180;
        mesh.nodes[node] = (Vector){50.0 * i / CELLS, 25 * sin(angle), 25 * cos(angle)};
        mesh.supports[node] = i % CELLS == 0 ? FIX_Y | FIX_Z | FIX_RX : 0;
    }
    mesh.supports[MIDDLE + CELLS / 2] = FIX_X;
    for (int t = 0; t < mesh.triangle_count; t++) {
        for (int k = 0; k < 3; k++) {
            loads[mesh.triangles[t][k]].translation.z -= 90 * mesh_facet(&mesh, t).area / 3;
        }
    }
    Structure *structure = structure_create(&mesh, (Material){.young = 4.32e8, .poisson = 0});
    assert_non_null(structure);
    structure_assemble(structure);
    assert_int_equal(structure_solve(structure, 0.25, loads, motions), STRUCTURE_SOLVED);
    print_message("Scordelis-Lo deflection: %.4f\n", -motions[MIDDLE].translation.z);
    assert_near(-motions[MIDDLE].translation.z, 0.3024, 0.02 * 0.3024);
    structure_free(structure);
    mesh_free(&mesh);
}

static double energy_at(Roof *roof, const double *design, Sample sample, double *gradient)
{
    double energy = NAN;
    assert_int_equal(roof_set_design(roof, design, NULL), TAILOPT_OK);
    assert_int_equal(roof_energy(roof, sample, &energy, gradient, NULL), TAILOPT_OK);
    return energy;
}

/* The references are from CalculiX's S8R elements at 64x64. */
static void cylinder_meets_the_reference_energies(void **state)
{
    (void)state;
    static const double initial[CONTROLS];
    Roof *roof = roof_create(64, 64);
    assert_non_null(roof);
    assert_near(energy_at(roof, initial, (Sample){0, 0.05}, NULL), 1623.69, 0.02 * 1623.69);
    assert_near(energy_at(roof, initial, (Sample){1.5, 0.05}, NULL), 2075.33, 0.02 * 2075.33);
    assert_near(roof_area(roof, NULL), 12 * 64 * 6 * sin(M_PI / 128), 1e-9);
    roof_free(roof);
}

static void draw_design(unsigned short seed[3], double design[CONTROLS])
{
    for (int k = 0; k < CONTROLS; k++) {
        design[k] = 1.5 * draw(seed);
    }
}

static void gradients_match_central_differences_on_a_deformed_shape(void **state)
{
    (void)state;
    const double step = 1e-4;
    const Sample sample = {-1.1, 0.043};
    unsigned short seed[3] = {10, 11, 12};
    double design[CONTROLS], gradients[2][CONTROLS];
    Roof *roof = roof_create(11, 8);
    assert_non_null(roof);
    draw_design(seed, design);
    energy_at(roof, design, sample, gradients[0]);
    roof_area(roof, gradients[1]);

    double errors[2] = {0}, norms[2] = {0};
    for (int k = 0; k < CONTROLS; k += 3) {
        const double centre = design[k];
        double differences[2] = {0};
        for (int side = -1; side <= 1; side += 2) {
            design[k] = centre + side * step;
            differences[0] += side * energy_at(roof, design, sample, NULL) / (2 * step);
            differences[1] += side * roof_area(roof, NULL) / (2 * step);
        }
        design[k] = centre;
        for (int output = 0; output < 2; output++) {
            errors[output] = hypot(errors[output], gradients[output][k] - differences[output]);
            norms[output] = hypot(norms[output], differences[output]);
        }
    }
    print_message("relative gradient errors: energy %.1e, area %.1e\n", errors[0] / norms[0],
                  errors[1] / norms[1]);
    assert_near(errors[0] / norms[0], 0, 1e-6);
    assert_near(errors[1] / norms[1], 0, 1e-6);
    roof_free(roof);
}

static void results_do_not_depend_on_earlier_calls(void **state)
{
    (void)state;
    unsigned short seed[3] = {13, 14, 15};
    double designs[2][CONTROLS], inverted[CONTROLS];
    draw_design(seed, designs[0]);
    draw_design(seed, designs[1]);
    for (int k = 0; k < CONTROLS; k++) {
        inverted[k] = -3.5;
    }
    Roof *used = roof_create(8, 6);
    assert_non_null(used);
    for (int call = 0; call < 40; call++) {
        const double *design = designs[draw(seed) > 0];
        const Sample sample = {call / 20.0, draw(seed) > 0 ? 0.04 : 0.05};
        double results[2][CONTROLS + 1];
        if (call % 7 == 0) {
            assert_int_equal(roof_set_design(used, inverted, NULL), TAILOPT_MODEL_FAILED);
        }
        Roof *fresh = roof_create(8, 6);
        assert_non_null(fresh);
        results[0][CONTROLS] = energy_at(fresh, design, sample, results[0]);
        results[1][CONTROLS] = energy_at(used, design, sample, results[1]);
        assert_memory_equal(results[0], results[1], sizeof results[0]);
        roof_free(fresh);
        if (call % 5 == 0) {
            assert_int_equal(roof_energy(used, (Sample){0, 1e200}, results[1], NULL, NULL),
                             TAILOPT_MODEL_FAILED);
        }
    }
    roof_free(used);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rigid_motion_takes_no_force),
        cmocka_unit_test(passes_the_patch_test),
        cmocka_unit_test(in_plane_bending_is_exact_at_any_aspect_ratio),
        cmocka_unit_test(element_gradient_matches_central_differences),
        cmocka_unit_test(scordelis_lo_roof_is_within_two_percent),
        cmocka_unit_test(cylinder_meets_the_reference_energies),
        cmocka_unit_test(gradients_match_central_differences_on_a_deformed_shape),
        cmocka_unit_test(results_do_not_depend_on_earlier_calls),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
