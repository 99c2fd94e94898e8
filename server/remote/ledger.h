/*
 * The pairs (x, xi) of one batch call: which are known, which are stored, and which wait.
 *
 * Pair p is the point p / count with the sample p % count. A record is a value, a value and its
 * gradient, or NaN and the simulator's message. Requests with and without a gradient have separate
 * keys, so that neither replaces the other's record and a repeated step sees what the first did.
 */
#ifndef TAILOPT_REMOTE_LEDGER_H
#define TAILOPT_REMOTE_LEDGER_H

#include "core/base/arena.h"
#include "core/models/model.h"
#include "server/remote/fleet.h"

typedef struct {
    peer *tried[2];    /* the workers that last failed it or were late with it, latest first */
    double put_back;   /* when */
    double charged;    /* when a failure last counted against it */
    double rest_until; /* it is not sent again before then */
    uint32_t original; /* the first pair that is equal to it; only originals are evaluated */
    uint32_t company;  /* the largest request that it may be part of; 0 for any */
    uint8_t attempts;  /* failures that count against it */
    uint8_t reports;   /* those of them that the simulator stated */
    uint8_t copies;    /* how often it was sent again for being overdue */
    bool done, has_value, queued;
} pair_state;

typedef struct {
    remote_session *session;
    const model_batch *batch;
    size_t n, d;
    bool separate_gradient, drops_failures;
    tailopt_error *error;

    arena memory;
    size_t total;
    pair_state *pairs;
    digest *keys;
    size_t to_pay, open; /* pairs that were neither stored nor repeated; those not yet done */
    size_t next, fresh;  /* the first pair that was never sent, and how many such there are */
    uint32_t *queue;     /* a stack of pairs to send again; some may be done by now */
    size_t queued;
    buffer x_text;
    size_t x_point;
} ledger;

/* Needs the members down to `error`, with the rest zeroed. Fills in what is stored. Release the
 * ledger whatever the status. */
tailopt_status ledger_open(ledger *book, digest model);
/* Once no pair is open: copies results to repeated pairs. */
void ledger_finish(const ledger *book);
void ledger_release(ledger *book);

bool ledger_asks_gradient(const ledger *book, size_t pair);
const buffer *ledger_x_text(ledger *book, size_t point);
/* Up to `room` pairs that were never sent and can share a request; returns their number. */
size_t ledger_take_fresh(ledger *book, uint32_t *pairs, size_t room);
/* Queues a pair to be sent again, preferably not to `failed`, which may be NULL. */
void ledger_put_back(ledger *book, size_t pair, peer *failed);

/* Whether an answer to a request with or without the gradient is still of use. */
bool ledger_awaits(const ledger *book, size_t pair, bool gradient);
/* Stores and enters the rows of `result` that have a value. Row i belongs to pairs[i]. */
tailopt_status ledger_enter(ledger *book, const uint32_t *pairs, answer *result);
/* Stores the verdict that the simulator cannot do this pair, and drops it or fails the call. */
tailopt_status ledger_condemn(ledger *book, size_t pair, const char *message);
/* Fails the call, naming the pair's xi. */
tailopt_status ledger_fail(const ledger *book, size_t pair, const char *field, const char *lead,
                           const char *message);

#endif
