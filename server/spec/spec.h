/* Job specs: from a decoded document to the library's objects, and from its results to JSON.
 * Nothing here calls a model or the network. Functions that return JSON give a new reference, or
 * NULL if memory is short. Different specs may be used from different threads at once. */
#ifndef TAILOPT_SPEC_SPEC_H
#define TAILOPT_SPEC_SPEC_H

#include <float.h>

#include "core/host.h"
#include "formats/document.h"
#include "server/datasets/dataset.h"
#include "server/remote/remote.h"
#include "server/spec/footprint.h"

enum { SPEC_MAX_FAULTS = 100 }; /* reported at once */

typedef enum { SPEC_OK, SPEC_INVALID, SPEC_NO_MEMORY } spec_status;

/* ---- Reading ---- */

/* Stands for a spec's tolerance of 0, which the library would take for its default. */
#define SPEC_ZERO_TOLERANCE DBL_MIN

/* What a spec may refer to. */
typedef struct {
    void *context;
    /* Fills a zeroed table, which the reader releases, and takes FOOTPRINT_CELL for each of its
     * numbers from `room`. SPEC_INVALID if there is no such dataset. */
    spec_status (*load_dataset)(void *context, const char *id, dataset *table);
    remote_session *remote; /* of the simulators; it must outlive the spec */
    allowance *room;        /* may be NULL; exceeding it gives SPEC_NO_MEMORY */
    bool is_stored;         /* a job has this spec already, so its likely slips are no faults */
} spec_sources;

typedef struct {
    const char *name; /* "" if the spec has none */
    tailopt_problem *problem;
    tailopt_options options; /* tailopt_solver_create has accepted these and the problem */
    size_t n;
    /* The spec with its defaults filled in, which read again gives the same problem. It keeps
     * workers' credentials: store this one, and show spec_shown(filled). */
    json_t *filled;
    json_t *warnings;      /* strings, about likely slips */
    json_t *datasets;      /* the ids that it uses, as strings */
    json_t *labels;        /* for each block of variables, its labels or null */
    json_t *random_labels; /* the same for the blocks of xi */
    json_t
        *constraints; /* the problem's, as in `filled`, but with one for each entry of a vector */
} job_spec;

/* On SPEC_INVALID, *faults is an array of {pointer, detail}, which the caller owns; otherwise it
 * is NULL. The spec may share parts of `document`, which it leaves unchanged. */
spec_status spec_read(json_t *document, const spec_sources *sources, job_spec **spec,
                      json_t **faults);
void spec_free(job_spec *spec);

/* The id that an entry of a simulator's `reuse` gives, or 0. */
int64_t spec_job_id(const json_t *value);

/* A filled spec without credentials. It shares parts of `filled`. */
json_t *spec_shown(json_t *filled);

/* Reads the body of a resume request, {"stop": {...}}, against a filled spec. The limits that it
 * names replace those of `filled` in *changed. Faults are as for spec_read. */
spec_status spec_change_stop(json_t *filled, json_t *request, json_t **changed, json_t **faults);

/* For each of `simulators`, {inputs, seed} at the start and the random inputs' medians; or {error}.
 */
json_t *spec_first_runs(const job_spec *spec);

/* ---- Reporting ---- */

/* The `result` of a job. Figures that are not known are null. */
json_t *spec_result(const job_spec *spec, const tailopt_result *result);
/* The spec's own warnings and those that the result gives cause for, as strings. */
json_t *spec_result_warnings(const job_spec *spec, const tailopt_result *result,
                             const run_notes *notes);
/* A name for each entry of x, as strings: "order", "w[3]" or "w[AAPL]". */
json_t *spec_variable_names(const job_spec *spec);

#endif
