#include "clients/shell/structure.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <suitesparse/cholmod.h>

/* From the OpenMP runtime that CHOLMOD links; each compiler keeps <omp.h> to itself. */
void omp_set_max_active_levels(int levels);

enum { FIXED = -1 };

struct Structure {
    const Mesh *mesh;
    Material material;
    /* Per node and freedom, or FIXED. Equations are numbered in elimination order, so CHOLMOD
     * factorises the matrix where it lies, with no permuted copy. */
    int (*equations)[NODE_FREEDOMS];
    int equation_count;
    cholmod_common common;
    cholmod_sparse *matrix;     /* the lower triangle of membrane + t^2 bending */
    double *membrane, *bending; /* in the pattern of `matrix` */
    cholmod_factor *factor;
    double factored_thickness; /* NaN if `factor` is stale */
    cholmod_dense *load, *solution, *workspace[2];
};

/* The lower triangle of the pattern in which the `width` labels of a triangle's nodes all meet. */
static cholmod_sparse *connect(Structure *structure, const int *labels, int width, int size)
{
    const Mesh *mesh = structure->mesh;
    const int count = 3 * width;
    cholmod_triplet *pairs =
        cholmod_allocate_triplet(size, size, (size_t)mesh->triangle_count * count * (count + 1) / 2,
                                 -1, CHOLMOD_PATTERN, &structure->common);
    if (!pairs) {
        return NULL;
    }
    for (int t = 0; t < mesh->triangle_count; t++) {
        for (int i = 0; i < count; i++) {
            const int row = labels[mesh->triangles[t][i / width] * width + i % width];
            for (int j = 0; j <= i && row != FIXED; j++) {
                const int column = labels[mesh->triangles[t][j / width] * width + j % width];
                if (column != FIXED) {
                    ((int *)pairs->i)[pairs->nnz] = row;
                    ((int *)pairs->j)[pairs->nnz++] = column;
                }
            }
        }
    }
    cholmod_sparse *pattern = cholmod_triplet_to_sparse(pairs, 0, &structure->common);
    cholmod_free_triplet(&pairs, &structure->common);
    return pattern;
}

/* Orders the nodes by nested dissection or minimum degree, whichever fills less. */
static bool number_equations(Structure *structure)
{
    const Mesh *mesh = structure->mesh;
    cholmod_common *common = &structure->common;
    int *identity = calloc(mesh->node_count, sizeof *identity);
    if (!identity) {
        return false;
    }
    for (int node = 0; node < mesh->node_count; node++) {
        identity[node] = node;
    }
    cholmod_sparse *graph = connect(structure, identity, 1, mesh->node_count);
    free(identity);

    common->nmethods = 3;
    common->method[0].ordering = CHOLMOD_AMD;
    common->method[1].ordering = CHOLMOD_METIS;
    common->method[2].ordering = CHOLMOD_NESDIS;
    common->method[2].nd_small = 8;
    cholmod_factor *ordering = graph ? cholmod_analyze(graph, common) : NULL;
    cholmod_free_sparse(&graph, common);
    if (!ordering) {
        return false;
    }
    for (int place = 0; place < mesh->node_count; place++) {
        const int node = ((const int *)ordering->Perm)[place];
        for (int k = 0; k < NODE_FREEDOMS; k++) {
            const bool fixed = mesh->supports[node] & (1U << k);
            structure->equations[node][k] = fixed ? FIXED : structure->equation_count++;
        }
    }
    cholmod_free_factor(&ordering, common);
    return true;
}

static bool analyse(Structure *structure)
{
    cholmod_common *common = &structure->common;
    const int size = structure->equation_count;
    structure->matrix = connect(structure, (const int *)structure->equations, NODE_FREEDOMS, size);
    if (!structure->matrix || !cholmod_sparse_xtype(CHOLMOD_REAL, structure->matrix, common)) {
        return false;
    }
    common->nmethods = 1;
    common->method[0].ordering = CHOLMOD_NATURAL;
    common->postorder = false;
    common->supernodal = CHOLMOD_SUPERNODAL;
    structure->factor = cholmod_analyze(structure->matrix, common);
    structure->load = cholmod_zeros(size, 1, CHOLMOD_REAL, common);
    structure->membrane = calloc(structure->matrix->nzmax, sizeof(double));
    structure->bending = calloc(structure->matrix->nzmax, sizeof(double));
    return structure->factor && structure->load && structure->membrane && structure->bending;
}

Structure *structure_create(const Mesh *mesh, Material material)
{
    Structure *structure = calloc(1, sizeof *structure);
    if (!structure) {
        return NULL;
    }
    openblas_set_num_threads(1);
    structure->mesh = mesh;
    structure->material = material;
    cholmod_start(&structure->common);
    structure->common.print = 0;
    structure->equations = calloc(mesh->node_count, sizeof *structure->equations);
    if (!structure->equations || !number_equations(structure) || !analyse(structure)) {
        structure_free(structure);
        return NULL;
    }
    return structure;
}

void structure_free(Structure *structure)
{
    if (!structure) {
        return;
    }
    cholmod_common *common = &structure->common;
    cholmod_free_sparse(&structure->matrix, common);
    cholmod_free_factor(&structure->factor, common);
    cholmod_free_dense(&structure->load, common);
    cholmod_free_dense(&structure->solution, common);
    cholmod_free_dense(&structure->workspace[0], common);
    cholmod_free_dense(&structure->workspace[1], common);
    cholmod_finish(common);
    free(structure->equations);
    free(structure->membrane);
    free(structure->bending);
    free(structure);
}

typedef struct {
    int equation, local;
} Freedom;

/* The free freedoms of a triangle by rising equation; returns their number. */
static int sorted_freedoms(const Structure *structure, int triangle,
                           Freedom freedoms[ELEMENT_FREEDOMS])
{
    int count = 0;
    for (int local = 0; local < ELEMENT_FREEDOMS; local++) {
        const int node = structure->mesh->triangles[triangle][local / NODE_FREEDOMS];
        const int equation = structure->equations[node][local % NODE_FREEDOMS];
        if (equation != FIXED) {
            int place = count++;
            for (; place > 0 && freedoms[place - 1].equation > equation; place--) {
                freedoms[place] = freedoms[place - 1];
            }
            freedoms[place] = (Freedom){equation, local};
        }
    }
    return count;
}

void structure_assemble(Structure *structure)
{
    const int *starts = structure->matrix->p, *rows = structure->matrix->i;
    memset(structure->membrane, 0, structure->matrix->nzmax * sizeof(double));
    memset(structure->bending, 0, structure->matrix->nzmax * sizeof(double));
    structure->factored_thickness = NAN;

    for (int t = 0; t < structure->mesh->triangle_count; t++) {
        const Facet facet = mesh_facet(structure->mesh, t);
        ElementStiffness stiffness;
        element_stiffness(&facet, structure->material, &stiffness);
        Freedom freedoms[ELEMENT_FREEDOMS];
        const int count = sorted_freedoms(structure, t, freedoms);
        for (int j = 0; j < count; j++) {
            const int column = freedoms[j].local;
            int entry = starts[freedoms[j].equation];
            for (int i = j; i < count; i++) {
                while (rows[entry] != freedoms[i].equation) {
                    entry++;
                }
                structure->membrane[entry] += stiffness.membrane[column][freedoms[i].local];
                structure->bending[entry] += stiffness.bending[column][freedoms[i].local];
            }
        }
    }
}

static StructureStatus factorise(Structure *structure, double thickness)
{
    double *values = structure->matrix->x;
    const double square = thickness * thickness;
    for (size_t entry = 0; entry < structure->matrix->nzmax; entry++) {
        values[entry] = structure->membrane[entry] + square * structure->bending[entry];
    }
    structure->factored_thickness = NAN;
    /* CHOLMOD would start four threads for its copying loops, and lose time by it. */
    omp_set_max_active_levels(0);
    if (!cholmod_factorize(structure->matrix, structure->factor, &structure->common)) {
        return STRUCTURE_NO_MEMORY;
    }
    if (structure->factor->minor < structure->factor->n) {
        return STRUCTURE_SINGULAR;
    }
    structure->factored_thickness = thickness;
    return STRUCTURE_SOLVED;
}

StructureStatus structure_solve(Structure *structure, double thickness, const Motion *loads,
                                Motion *motions)
{
    if (thickness != structure->factored_thickness) {
        const StructureStatus status = factorise(structure, thickness);
        if (status != STRUCTURE_SOLVED) {
            return status;
        }
    }
    double *load = structure->load->x;
    for (int node = 0; node < structure->mesh->node_count; node++) {
        for (int k = 0; k < NODE_FREEDOMS; k++) {
            if (structure->equations[node][k] != FIXED) {
                load[structure->equations[node][k]] = loads[node].freedoms[k] / thickness;
            }
        }
    }
    if (!cholmod_solve2(CHOLMOD_A, structure->factor, structure->load, NULL, &structure->solution,
                        NULL, &structure->workspace[0], &structure->workspace[1],
                        &structure->common)) {
        return STRUCTURE_NO_MEMORY;
    }
    const double *solution = structure->solution->x;
    for (int node = 0; node < structure->mesh->node_count; node++) {
        for (int k = 0; k < NODE_FREEDOMS; k++) {
            const int equation = structure->equations[node][k];
            motions[node].freedoms[k] = equation == FIXED ? 0 : solution[equation];
        }
    }
    return STRUCTURE_SOLVED;
}
