/* Simulators' runs, as they pass between the client of simulators and the store. */
#ifndef SERVER_RUNS_H
#define SERVER_RUNS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    RUN_KEY_SIZE = 16,
    MAX_LABEL = 255, /* bytes of a name that a worker gives */
    /* A job keeps this much of gradients for life, and others until two more steps are saved. */
    LASTING_GRADIENT_BYTES = 64 << 20
};

/* What a job's counts hold of a run. Each is counted by the first call that needs it, so the counts
 * do not depend on when the run arrived. */
typedef enum { MARK_VALUE = 1, MARK_GRADIENT = 2, MARK_FAILED = 4, MARK_DROPPED = 8 } run_mark;

/* Doubles as the machine holds them; not aligned when they come from the store. */
typedef struct {
    const void *bytes;
    size_t count;
} packed_numbers;

typedef struct {
    int64_t part;           /* a hash of which outputs are differentiated in which inputs */
    packed_numbers numbers; /* NULL if it failed */
    const char *error;
    bool reused;
} run_gradient;

/* Saving a run that has its inputs adds it and sets the id. Of any other, the marks are saved.
 * Either way its gradient is added, if it has numbers or an error. */
typedef struct {
    int64_t id;
    int64_t replaces; /* the id of a reused run with the same key, or 0 */
    size_t simulator;
    const unsigned char *key; /* NULL for a failure that is to be tried again */
    /* Its first inputs are apart if there are many of them and other runs have the same. */
    const unsigned char *head_key;
    packed_numbers head, inputs; /* a seed comes last */
    packed_numbers outputs;      /* NULL if it failed */
    const char *error, *worker;  /* each may be NULL */
    double seconds;              /* its share of its request's time; NaN if not known */
    bool validating, reused;
    unsigned marks;
    run_gradient gradient;
} run_record;

/* What a job has settled with a simulator's workers. */
typedef struct {
    bool settled;
    bool has_gradients;
    double gradient_cost;
    bool order_assumed;         /* of x and xi, among inputs that have no names */
    char output[MAX_LABEL + 1]; /* that a remote model takes */
    char
        served[MAX_LABEL + 1]; /* the workers' name for the model; known early if runs are reused */
} simulator_traits;

/* Returns false to stop. */
typedef bool run_visitor(void *context, const run_record *run);
/* Each receives what was found for the question of this index; it lasts for the call. */
typedef void run_found(void *context, size_t index, const run_record *run);
typedef void bytes_found(void *context, size_t index, const void *bytes, size_t size);

#endif
