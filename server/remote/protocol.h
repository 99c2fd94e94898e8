/* A protocol turns questions into request bodies and replies into numbers. It does no I/O. */
#ifndef TAILOPT_REMOTE_PROTOCOL_H
#define TAILOPT_REMOTE_PROTOCOL_H

#include "server/remote/remote.h"
#include "server/remote/wire.h"

#include <jansson.h>

enum { MAX_LABEL = 255, MAX_INPUT_VECTORS = 64 };

/* The model that the spec asks for. */
typedef struct {
    size_t n, d;
    bool deterministic;
    remote_inputs inputs;
    char name[MAX_LABEL + 1], output[MAX_LABEL + 1]; /* empty for the default */
    const char *config;
} model_terms;

/* What one worker says of that model. Starts zeroed. */
typedef struct {
    unsigned stage;            /* replies read so far */
    char label[MAX_LABEL + 1]; /* the name that requests carry: of the output, or of the model */
    bool has_gradients;
    double gradient_cost;
    size_t max_batch;     /* 0 for no limit */
    unsigned concurrency; /* 0 if not declared */

    /* For UM-Bridge. x and then xi fill the input vectors; the first holds all of x. */
    size_t input_count, input_sizes[MAX_INPUT_VECTORS];
    size_t output_count, output_total;
    size_t output_vector, output_size, output_entry; /* where our output is */
} worker_description;

typedef enum {
    DESCRIPTION_PARTIAL, /* ask again, for the next stage */
    DESCRIPTION_FITS,
    DESCRIPTION_DIFFERS,
    DESCRIPTION_MALFORMED
} description_verdict;

/* One x with several xi. */
typedef struct {
    const buffer *x;       /* as wire_put_numbers wrote it */
    const double *xi;      /* rows of d; NULL if there are no random inputs */
    const uint32_t *pairs; /* [count]; pair p has the row p % rows */
    size_t count, rows;
    bool gradient;
} question;

typedef struct {
    size_t count;
    size_t stride;   /* 1, or 1 + n with gradients */
    double *rows;    /* [count * stride], zeroed: the value, then the gradient; NaN if missing */
    char **messages; /* [count], zeroed: what the worker said of a failed sample, allocated */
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
    bool (*read)(const worker_description *worker, const buffer *reply, answer *result,
                 char why[REMOTE_MESSAGE_SIZE]);
    double description_seconds; /* a time-out, if it is below the job's */
    bool separate_gradient;     /* a gradient comes without its value */
    bool fails_with_500;        /* status 500 is how the model reports a failure */
} protocol;

extern const protocol protocol_tailopt, protocol_umbridge;

/* Appends `text` as a JSON string. */
void protocol_put_string(buffer *body, const char *text);
/* The xi of the question's i-th pair, or NULL. */
const double *protocol_xi(const model_terms *terms, const question *asked, size_t i);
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
