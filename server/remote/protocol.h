/* A protocol turns questions into request bodies and replies into numbers. It does no I/O. */
#ifndef TAILOPT_REMOTE_PROTOCOL_H
#define TAILOPT_REMOTE_PROTOCOL_H

#include "core/base/limits.h"
#include "server/remote/remote.h"
#include "server/remote/wire.h"

enum { MAX_INPUT_VECTORS = 64, MAX_OUTPUT_STRETCHES = 256 };

/* An input or an output, as a part of a run's numbers. */
typedef struct {
    const char *name;
    char *quoted; /* as a JSON string */
    size_t size, offset;
    size_t varying_offset; /* of an input that depends on x: among the entries that do */
    bool varies;
} run_field;

typedef struct {
    run_field *fields;
    size_t count, size;
    json_t *places; /* from each name to its index */
} field_list;

/* The model that the spec asks for. */
typedef struct {
    const simulator *base;
    field_list inputs, outputs; /* without the seed, which follows the inputs in a run */
    bool seeded;
    uint32_t *varying_places; /* [base->varying_size], among the inputs' entries */
    size_t n, d;
    remote_inputs order;
    char model[MAX_LABEL + 1]; /* empty for the default */
    const char *config;

    /* A remote model's inputs are x and xi, and its outputs are some of the worker's. */
    bool is_remote_model, deterministic;
    char output[MAX_LABEL + 1];     /* empty for the default */
    size_t entries[1 + MAX_LIMITS]; /* for UM-Bridge: each output's place among the server's */
} model_terms;

/* Vectors in a row: of one size, or of any sizes if none of their entries is used. */
typedef struct {
    uint32_t vectors, entries;
    bool used;
} vector_stretch;

/* What one worker says of that model. Starts zeroed. */
typedef struct {
    unsigned stage;             /* replies read so far */
    char label[MAX_LABEL + 1];  /* the name that requests carry: of the output, or of the model */
    char served[MAX_LABEL + 1]; /* its name for the model; may be empty */
    bool has_gradients;
    double gradient_cost;
    size_t max_batch;     /* 0 for no limit */
    unsigned concurrency; /* 0 if not declared */
    size_t output_total;  /* numbers in one run's reply, as far as it is known */

    /* For UM-Bridge, whose vectors the inputs fill in order. */
    size_t input_count, input_sizes[MAX_INPUT_VECTORS];
    size_t stretch_count;
    vector_stretch stretches[MAX_OUTPUT_STRETCHES]; /* of the outputs */
    bool order_assumed;
} worker_description;

typedef enum {
    DESCRIPTION_PARTIAL, /* ask again, for the next stage */
    DESCRIPTION_FITS,
    DESCRIPTION_DIFFERS,
    DESCRIPTION_MALFORMED
} description_verdict;

/* What a request wants of each of its runs. Where gradients come separately, it is that of one
 * output, in the varying entries from `from` to the end of the worker's vector. */
typedef struct {
    bool gradient;
    size_t output, from;
} errand;

typedef struct {
    errand wants;
    const double *inputs; /* rows of base->input_size */
    const uint32_t *runs; /* [count]: which rows */
    size_t count;
} question;

/* A row holds a run's outputs, and then rows of varying_size for the gradients of those that are
 * used, or of the errand's one. */
typedef struct {
    errand wants;
    size_t count, stride;
    double *rows;    /* [count * stride], zeroed; NaN for a number that is missing */
    char **messages; /* [count], zeroed: what the worker said of a failed run, allocated */
    size_t until;    /* where a separate gradient ends */
} answer;

/* Each `ask` writes the body, empty for a GET, and returns the path. Readers say in `why` what is
 * wrong, in words that may quote the worker. */
typedef struct {
    const char *(*ask_description)(const model_terms *terms, const worker_description *so_far,
                                   buffer *body);
    description_verdict (*read_description)(const model_terms *terms, const json_t *reply,
                                            worker_description *worker,
                                            char why[REMOTE_MESSAGE_SIZE]);
    const char *(*ask)(const model_terms *terms, const worker_description *worker,
                       const question *asked, buffer *body);
    bool (*read)(const model_terms *terms, const worker_description *worker, const buffer *reply,
                 answer *result, char why[REMOTE_MESSAGE_SIZE]);
    double description_seconds; /* a time-out, if it is below the job's */
    bool one_design;            /* the runs of a request have the same x */
    bool separate_gradient;     /* a gradient comes without its value */
    /* Whether status 500 with this text is how the model reports a failure; NULL if it never is. */
    bool (*blames_run)(const char *said);
} protocol;

extern const protocol protocol_runs, protocol_evaluate, protocol_umbridge;

/* Appends `text` as a JSON string. */
void protocol_put_string(buffer *body, const char *text);
/* The inputs of the question's i-th run. */
const double *protocol_inputs(const model_terms *terms, const question *asked, size_t i);
/* Reads the optional members of a reply to GET /v1/model; false if one has the wrong type. */
bool protocol_read_hints(const json_t *reply, worker_description *worker);
/* Asks for that reply. */
const char *protocol_ask_model(const model_terms *terms, const worker_description *so_far,
                               buffer *body);
/* False unless `value` is a whole number from 0 to 10^9. */
bool protocol_read_count(const json_t *value, size_t *count);
/* False unless `text` is such a number in decimal digits. */
bool protocol_parse_index(const char *text, size_t *index);
/* Copies names[index] as the worker's label, unless it is no string or too long. */
bool protocol_set_label(worker_description *worker, const json_t *names, size_t index);
/* The position of `name` in the array, or the array's size. */
size_t protocol_find_name(const json_t *names, const char *name);
/* Writes `lead`, followed by `value` as JSON. */
void protocol_explain(char why[REMOTE_MESSAGE_SIZE], const json_t *value, const char *lead, ...)
    __attribute__((format(printf, 3, 4)));

#endif
