/*
 * The runs of one call: which are known, which wait, and what the job's counts hold of each.
 *
 * A run is counted by the first call that needs it, whether it then comes from a worker or from the
 * store. So a step that is taken again counts what it did the first time.
 */
#ifndef TAILOPT_REMOTE_LEDGER_H
#define TAILOPT_REMOTE_LEDGER_H

#include "server/remote/fleet.h"

/* A run that hangs may block this many of the workers' slots. */
enum { MAX_HOLDS = 2 };

typedef struct {
    digest key;
    int64_t id;        /* in the store, or 0 */
    uint32_t original; /* the first run that is equal to it; only originals are made */
    uint32_t design;   /* the first of the runs in a row that have its steady inputs */
    uint32_t part;     /* of the gradient: the first that is not known */
    uint32_t filled;   /* the entries of that part that are */
    char *message;     /* allocated: why it failed, or why it did last time */
    char *worker;      /* allocated, or NULL: where */
    uint8_t marks;
    bool done, has_value, failed;
    bool reused, paid_gradient;

    peer *tried[2];    /* the workers that last failed it or were late with it, latest first */
    double put_back;   /* when */
    double charged;    /* when a failure last counted against it */
    double rest_until; /* it is not sent again before then */
    uint32_t company;  /* the largest request that it may be part of; 0 for any */
    uint16_t flights;  /* the requests that are on its present errand */
    uint8_t attempts;  /* failures that count against it */
    uint8_t reports;   /* those of them that the simulator stated */
    uint8_t copies;    /* how often it was sent again for being overdue */
    uint8_t holds;     /* the requests that hang with it, or did until they timed out */
    bool blamed;       /* one of those time-outs counts against it */
    bool queued;
} run_state;

typedef struct {
    remote_session *session;
    const model_terms *terms;
    const protocol *speaks;
    size_t simulator; /* its number */
    const run_batch *batch;
    tailopt_error *error;

    arena memory;
    size_t total;
    run_state *runs;
    /* Separate gradients have a part for each output that is wanted, and others one for all. */
    size_t part_count;
    int64_t *parts;
    bool *known_parts;    /* [total * part_count] */
    size_t first_failure; /* of those that are not dropped; `total` if there is none */
    bool timed_out;       /* some run has been failed for it */
    size_t to_pay, open;  /* runs that were neither stored nor repeated; those not yet done */
    size_t next, fresh;   /* the first run that was never sent, and how many such there are */
    uint32_t *queue;      /* a stack of runs to send again; some may be done by now */
    size_t queued;
} ledger;

/* ---- ledger.c ---- */

/* Needs the members down to `error`, with the rest zeroed. Release the ledger whatever the status.
 */
tailopt_status ledger_open(ledger *book);
void ledger_release(ledger *book);
const double *ledger_inputs(const ledger *book, size_t run);
/* The numbers in a part of a gradient. */
size_t ledger_part_size(const ledger *book);

errand ledger_errand(const ledger *book, size_t run);
/* Whether an answer to this errand is still of use. */
bool ledger_awaits(const ledger *book, size_t run, errand wants);
bool ledger_may_share_request(const ledger *book, size_t one, size_t other);
/* Up to `room` runs that were never sent and can share a request; returns their number. */
size_t ledger_take_fresh(ledger *book, uint32_t *runs, size_t room);
/* Queues a run to be sent again, preferably not to `failed`, which may be NULL. */
void ledger_put_back(ledger *book, size_t run, peer *failed);

/* What becomes known of a run. The numbers need not be aligned. */
void ledger_accept_outputs(ledger *book, size_t run, const void *outputs);
void ledger_accept_part(ledger *book, size_t run, size_t part, const void *numbers);
void ledger_accept_failure(ledger *book, size_t run, const char *message, const char *worker);
void ledger_note_message(ledger *book, size_t run, const char *message, const char *worker);

/* Writes "load = 3.5, w = [1, 2]", cut short if there are many numbers. */
void ledger_name_run(const ledger *book, size_t run, char *text, size_t size);
/* Fails the call, naming the run's inputs and its message. */
tailopt_status ledger_fail(const ledger *book, size_t run, const char *field, const char *lead);
/* Fails the call if a run has failed, and the call need not wait for the others. */
tailopt_status ledger_check(const ledger *book);
/* Once no run is open: copies results to repeated runs, and explains the first that is dropped. */
void ledger_finish(const ledger *book, tailopt_error *drop);

/* ---- records.c: the ledger and the store ---- */

/* Fills in what is stored. */
tailopt_status records_recall(ledger *book);
/* Refuses a call that its account cannot bear, and otherwise counts the runs that are known. */
tailopt_status records_admit(ledger *book);

/* Where an answer came from. */
typedef struct {
    const char *worker; /* may be NULL */
    double seconds;     /* for each run */
    bool uncounted;     /* it is entered before the call is admitted */
} provenance;

/* Enters and stores the rows of `result` that have a value. Row i belongs to runs[i]. */
tailopt_status records_enter(ledger *book, const uint32_t *runs, const answer *result,
                             provenance from);
/* Enters and stores the verdict that the simulator cannot do this run. */
tailopt_status records_condemn(ledger *book, size_t run, const char *message, provenance from);
/* After the call has failed: stores the failures that had no verdict, to be tried again. */
tailopt_status records_keep_doubts(ledger *book);

#endif
