/* Job specs: from the bytes of a request to the library's objects, and from its results to JSON.
 * Nothing here calls a model or the network. Functions that return JSON give a new reference, or
 * NULL if memory is short. Different specs may be used from different threads at once. */
#ifndef TAILOPT_SPEC_SPEC_H
#define TAILOPT_SPEC_SPEC_H

#include <float.h>
#include <jansson.h>

#include "core/tailopt.h"
#include "server/datasets/dataset.h"
#include "server/remote/remote.h"

enum {
    SPEC_MAX_NESTING = 32,
    SPEC_MAX_VALUES = 5000000,     /* scalars in one document, apart from tables of scenarios */
    SPEC_MAX_CONTAINERS = 1000000, /* arrays and strings; an object counts as four */
    SPEC_MAX_FAULTS = 100          /* reported at once */
};

typedef enum {
    SPEC_OK,
    SPEC_MALFORMED, /* not JSON */
    SPEC_TOO_LARGE, /* beyond the limits above */
    SPEC_INVALID,   /* JSON, but not an acceptable spec */
    SPEC_NO_MEMORY
} spec_status;

/* ---- Decoding ---- */

typedef struct {
    int line, column; /* from 1; 0 if there is no such place */
    char detail[320]; /* valid UTF-8 */
} spec_syntax_error;

/* Parses any JSON body: UTF-8 or UTF-16, with or without a byte-order mark, and no repeated key. */
spec_status spec_decode(const void *bytes, size_t size, json_t **document,
                        spec_syntax_error *error);
/* Compact JSON text with numbers in their short form, which the caller frees; NULL if memory is
 * short. A decoded document keeps large tables packed, so only this can write it, or a filled or
 * shown spec, back. `size` may be NULL. */
char *spec_encode(json_t *document, size_t *size);

/* ---- Reading ---- */

/* Stands for a spec's tolerance of 0, which the library would take for its default. */
#define SPEC_ZERO_TOLERANCE DBL_MIN

/* What a spec may refer to. */
typedef struct {
    void *context;
    /* Fills a zeroed table, which the reader releases; SPEC_INVALID if there is no such dataset. */
    spec_status (*load_dataset)(void *context, const char *id, dataset *table);
    remote_session *remote; /* of the remote models; it must outlive the spec */
} spec_sources;

typedef struct {
    const char *name; /* "" if the spec has none */
    tailopt_problem *problem;
    tailopt_options options; /* tailopt_solver_create has accepted these and the problem */
    size_t n;
    /* The spec with its defaults filled in, which read again gives the same problem. It keeps
     * workers' credentials: store this one, and show spec_shown(filled). */
    json_t *filled;
    json_t *warnings; /* strings, about likely slips */
    json_t *datasets; /* the ids that it uses, as strings */
    json_t *labels;   /* for each block of variables, its labels or null */
} job_spec;

/* On SPEC_INVALID, *faults is an array of {pointer, detail}, which the caller owns; otherwise it
 * is NULL. The spec may share parts of `document`, which it leaves unchanged. */
spec_status spec_read(json_t *document, const spec_sources *sources, job_spec **spec,
                      json_t **faults);
void spec_free(job_spec *spec);

/* A filled spec without credentials. It shares parts of `filled`. */
json_t *spec_shown(json_t *filled);

/* Reads the body of a resume request, {"stop": {...}}, against a filled spec. The limits that it
 * names replace those of `filled` in *changed. Faults are as for spec_read. */
spec_status spec_change_stop(json_t *filled, json_t *request, json_t **changed, json_t **faults);

/* ---- Reporting ---- */

/* The `result` of a job. Figures that are not known are null. */
json_t *spec_result(const job_spec *spec, const tailopt_result *result);
/* The spec's own warnings and those that the result gives cause for, as strings. */
json_t *spec_result_warnings(const job_spec *spec, const tailopt_result *result);
/* A name for each entry of x, as strings: "order", "w[3]" or "w[AAPL]". */
json_t *spec_variable_names(const job_spec *spec);

#endif
