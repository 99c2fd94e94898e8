#include "clients/shell/export.h"

#include "clients/shell/protocol.h"
#include "core/base/error.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Offsets are means of controls, so this leaves a radius of 1 m and no element can invert. */
static const double CONTROL_BOUND = 2;
static const double THINNEST = 0.0405, THICKEST = 0.0505;
static const Sample NOMINAL = {.a = 0, .thickness = 0.05};
enum { MAX_DESIGN_BYTES = 4 << 20, VTK_TRIANGLE = 5 };

static tailopt_status split_urls(const char *urls, json_t *list, tailopt_error *error)
{
    for (const char *url = urls;; url++) {
        const size_t length = strcspn(url, ",");
        const bool is_http = strncmp(url, "http://", 7) == 0 || strncmp(url, "https://", 8) == 0;
        if (!is_http || json_array_append_new(list, json_stringn(url, length)) != 0) {
            return FAIL(error, TAILOPT_INVALID, "",
                        "--spec: \"%.*s\" is not a URL such as http://127.0.0.1:8471", (int)length,
                        url);
        }
        url += length;
        if (!*url) {
            return TAILOPT_OK;
        }
    }
}

static json_t *job_spec(Roof *roof, json_t *urls)
{
    json_t *variables =
        json_pack("[{s:s, s:i, s:f, s:f, s:i}]", "name", "control", "size", CONTROLS, "lower",
                  -CONTROL_BOUND, "upper", CONTROL_BOUND, "start", 0);
    json_t *uncertainty =
        json_pack("[{s:s, s:s, s:i, s:i}, {s:s, s:s, s:f, s:f}]", "name", "a", "distribution",
                  "normal", "mean", 0, "std", 1, "name", "thickness", "distribution", "uniform",
                  "lower", THINNEST, "upper", THICKEST);
    /* Without the random inputs, the area is an exact constraint, and costs no solve. */
    json_t *simulators = json_pack("[{s:s, s:O, s:[s]}, {s:s, s:O, s:[s], s:[s]}]", "name", "shell",
                                   "urls", urls, "outputs", "energy", "name", "geometry", "urls",
                                   urls, "inputs", "control", "outputs", "area");
    json_t *objective = json_pack("{s:{s:s}, s:{s:s, s:f}}", "model", "formula", "energy", "risk",
                                  "measure", "cvar", "level", 0.9);
    json_t *constraints = json_pack("[{s:s, s:{s:s}, s:f}]", "name", "area", "model", "formula",
                                    "area", "equals", roof_area(roof, NULL));
    return json_pack("{s:o, s:o, s:o, s:o, s:o, s:o}", "name",
                     json_sprintf("steel shell, %dx%d", roof->along, roof->across), "variables",
                     variables, "uncertainty", uncertainty, "simulators", simulators, "objective",
                     objective, "constraints", constraints);
}

tailopt_status export_spec(Roof *roof, const char *urls, tailopt_error *error)
{
    json_t *list = json_array();
    const tailopt_status status = list ? split_urls(urls, list, error) : FAIL_NO_MEMORY(error);
    json_t *spec = status == TAILOPT_OK ? job_spec(roof, list) : NULL;
    json_decref(list);
    TRY(status);
    if (!spec) {
        return FAIL_NO_MEMORY(error);
    }
    json_dumpf(spec, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(15));
    putchar('\n');
    json_decref(spec);
    return TAILOPT_OK;
}

/* `text` ends in a zero byte beyond its size. */
static tailopt_status parse_design(const char *path, const char *text, size_t size,
                                   double design[CONTROLS], tailopt_error *error)
{
    if (size > MAX_DESIGN_BYTES) {
        return FAIL(error, TAILOPT_INVALID, "", "%s exceeds %d bytes", path, MAX_DESIGN_BYTES);
    }
    if (strlen(text) < size) {
        return FAIL(error, TAILOPT_INVALID, "", "%s is UTF-16 or binary; save it as UTF-8", path);
    }
    const size_t mark = strncmp(text, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
    json_error_t syntax;
    json_t *root =
        json_loads(text + mark, JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES, &syntax);
    if (!root) {
        return FAIL(error, TAILOPT_INVALID, "", "%s: malformed JSON at line %d, column %d: %s",
                    path, syntax.line, syntax.column, syntax.text);
    }
    const json_t *result = json_object_get(root, "result");
    const json_t *x = json_is_array(root) ? root : json_object_get(result ? result : root, "x");
    const bool found = protocol_read_numbers(x, CONTROLS, design);
    json_decref(root);
    return found ? TAILOPT_OK
                 : FAIL(error, TAILOPT_INVALID, "",
                        "%s holds no design: expected a job with result.x, or an array, of %d "
                        "numbers",
                        path, CONTROLS);
}

static tailopt_status read_design(const char *path, double design[CONTROLS], tailopt_error *error)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (!file) {
        return FAIL(error, TAILOPT_INVALID, "", "cannot open %s: %s", path, strerror(errno));
    }
    char *text = calloc(MAX_DESIGN_BYTES + 2, 1);
    const size_t size = text ? fread(text, 1, MAX_DESIGN_BYTES + 1, file) : 0;
    const tailopt_status status = !text          ? FAIL_NO_MEMORY(error)
                                  : ferror(file) ? FAIL(error, TAILOPT_INVALID, "",
                                                        "cannot read %s: %s", path, strerror(errno))
                                                 : parse_design(path, text, size, design, error);
    free(text);
    fclose(file);
    return status;
}

static void print_vector(Vector vector)
{
    printf("%.12g %.12g %.12g\n", vector.x, vector.y, vector.z);
}

tailopt_status export_vtk(Roof *roof, const char *path, tailopt_error *error)
{
    double design[CONTROLS], energy;
    TRY(read_design(path, design, error));
    TRY(roof_set_design(roof, design, error));
    TRY(roof_energy(roof, NOMINAL, &energy, NULL, error));

    const Mesh *mesh = &roof->mesh;
    printf("# vtk DataFile Version 3.0\n"
           "tailopt-shell: area %.6g m2, strain energy %.6g J at a = %g, thickness %g m\n"
           "ASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS %d double\n",
           roof_area(roof, NULL), energy, NOMINAL.a, NOMINAL.thickness, mesh->node_count);
    for (int node = 0; node < mesh->node_count; node++) {
        print_vector(mesh->nodes[node]);
    }
    printf("CELLS %d %d\n", mesh->triangle_count, 4 * mesh->triangle_count);
    for (int t = 0; t < mesh->triangle_count; t++) {
        printf("3 %d %d %d\n", mesh->triangles[t][0], mesh->triangles[t][1], mesh->triangles[t][2]);
    }
    printf("CELL_TYPES %d\n", mesh->triangle_count);
    for (int t = 0; t < mesh->triangle_count; t++) {
        printf("%d\n", VTK_TRIANGLE);
    }
    printf("POINT_DATA %d\nSCALARS offset double 1\nLOOKUP_TABLE default\n", mesh->node_count);
    for (int node = 0; node < mesh->node_count; node++) {
        printf("%.12g\n", roof->offsets[node]);
    }
    printf("VECTORS displacement double\n");
    for (int node = 0; node < mesh->node_count; node++) {
        print_vector(roof->motions[node].translation);
    }
    return TAILOPT_OK;
}
