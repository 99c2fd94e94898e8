/*
 * What a reply to a request for samples means, and whom its failure counts against.
 *
 * A failure counts against a sample only if the sample was alone in its request or the simulator
 * named it, and only if no other worker is more credible than the one that failed.
 */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/model.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_REPORT_RETRIES = 2, /* a simulator is a function, so asking more often only costs time */
    SPLIT = 8,              /* the parts in which a failed request is sent again */
    MAX_RETRY_AFTER = 60
};

/* A declined request costs nothing and says little about its sample. It uses up a retry only after
 * this long, and each further one after four times as long, so that an outage is outlasted. */
static const double DECLINE_SECONDS = 2;

/* The ledger in which the flight's failures count, or NULL. */
static ledger *liable_book(const flight *request)
{
    return request->orphaned || request->replaced ? NULL : request->model->book;
}

static void sign(const flight *request, const char *why, char *text, size_t size)
{
    message_format(text, size, "%s (worker %s)", why, request->worker->address.shown);
}

static tailopt_status give_up(const flight *request, const ledger *book, const char *why)
{
    char lead[64], message[sizeof book->error->detail];
    const unsigned attempts = book->pairs[request->pairs[0]].attempts;
    snprintf(lead, sizeof lead, "no usable reply in %u attempt%s", attempts,
             attempts == 1 ? "" : "s");
    sign(request, why, message, sizeof message);
    return ledger_fail(book, request->pairs[0], "worker", lead, message);
}

static bool is_declined(const exchange *call)
{
    return call->outcome == EXCHANGE_REPLIED &&
           (call->status == 429 || call->status == 502 || call->status == 503);
}

/* The sample rests too, or a fault that strikes many workers at once would use up its retries in
 * an instant. */
static void charge_fault(const flight *request, pair_state *pair)
{
    const double now = request->worker->struck_at; /* so both rests of a lone worker end at once */
    const bool declined = is_declined(&request->call);
    if (declined && pair->attempts > 0 &&
        now < pair->charged + DECLINE_SECONDS * pow(4, pair->attempts - 1)) {
        return;
    }
    pair->attempts++;
    pair->charged = now;
    pair->rest_until = declined ? now : now + rest_seconds(pair->attempts);
}

/* Smaller requests soon single out a sample that brings down any request that it is in. */
static tailopt_status requeue(const flight *request, bool sent, bool counts, const char *why)
{
    ledger *book = liable_book(request);
    for (size_t i = 0; book && i < request->count; i++) {
        pair_state *pair = &book->pairs[request->pairs[i]];
        if (!ledger_awaits(book, request->pairs[i], request->gradient)) {
            continue;
        }
        if (counts && request->count == 1) {
            charge_fault(request, pair);
            TRY(pair->attempts > request->model->retries ? give_up(request, book, why)
                                                         : TAILOPT_OK);
        }
        if (sent) {
            pair->company = (uint32_t)(request->count + SPLIT - 1) / SPLIT;
        }
        ledger_put_back(book, request->pairs[i], sent ? request->worker : NULL);
    }
    return TAILOPT_OK;
}

/* Whether the worker may be gone or replaced, so that it must describe itself again. */
static bool lost_contact(const exchange *call)
{
    return call->outcome == EXCHANGE_LOST || call->status == 404 || call->status > 501;
}

static tailopt_status land_fault(const flight *request, const char *why)
{
    fleet *workers = &request->model->workers;
    peer *worker = request->worker;
    const exchange *call = &request->call;
    if (call->outcome == EXCHANGE_UNSENT || call->outcome == EXCHANGE_FORBIDDEN) {
        fleet_note_miss(workers, worker, why);
        return requeue(request, false, false, why);
    }
    const double now = clock_seconds();
    const bool counts = !fleet_has_better(workers, worker, now);
    fleet_note_strike(workers, worker, request->started, why);
    worker->rest_until = fmax(worker->rest_until, now + fmin(call->retry_after, MAX_RETRY_AFTER));
    worker->described &= !lost_contact(call);
    if (call->status == 413 && request->count > 1) {
        worker->description.max_batch = request->count / 2;
    }
    if (call->code == CURLE_OPERATION_TIMEDOUT) {
        worker->speed[request->gradient] = (pace){0};
    }
    return requeue(request, true, counts, why);
}

/* Gives every failed sample a NaN value, and returns the number of good ones. */
static size_t mark_failures(answer *result)
{
    size_t good = 0;
    for (size_t i = 0; i < result->count; i++) {
        double *row = result->rows + i * result->stride;
        bool failed = result->messages[i] != NULL;
        for (size_t j = 0; j < result->stride; j++) {
            failed |= isnan(row[j]);
        }
        *row = failed ? NAN : *row;
        good += !failed;
    }
    return good;
}

/* A good sample speaks against a worker that said it fails, or that is still busy with it. */
static void judge_predecessor(fleet *workers, const pair_state *pair, peer *earlier)
{
    earlier->overtaken |= earlier->lagging && pair->copies > 0;
    if (pair->reports > 0 && earlier->strikes == 0 && !earlier->lagging) {
        char why[REMOTE_MESSAGE_SIZE];
        message_format(why, sizeof why, "it failed a sample that another worker can do: %s",
                       earlier->last_error);
        fleet_note_strike(workers, earlier, 0, why);
    }
}

static void judge_predecessors(const flight *request, const answer *result)
{
    for (size_t i = 0; i < result->count; i++) {
        const pair_state *pair = &request->model->book->pairs[request->pairs[i]];
        for (size_t k = 0; k < 2 && !isnan(result->rows[i * result->stride]); k++) {
            if (pair->tried[k] && pair->tried[k] != request->worker) {
                judge_predecessor(&request->model->workers, pair, pair->tried[k]);
            }
        }
    }
}

static tailopt_status charge_report(const flight *request, size_t index, bool counts,
                                    const char *why)
{
    ledger *book = liable_book(request);
    if (!book || !ledger_awaits(book, index, request->gradient)) {
        return TAILOPT_OK;
    }
    pair_state *pair = &book->pairs[index];
    if (counts &&
        (++pair->attempts > request->model->retries || ++pair->reports > MAX_REPORT_RETRIES)) {
        char message[sizeof book->error->detail];
        sign(request, why, message, sizeof message);
        return ledger_condemn(book, index, message);
    }
    ledger_put_back(book, index, request->worker);
    return TAILOPT_OK;
}

static tailopt_status land_reports(const flight *request, const answer *result)
{
    fleet *workers = &request->model->workers;
    const bool counts = !fleet_has_better(workers, request->worker, clock_seconds());
    for (size_t i = 0; i < result->count; i++) {
        if (!isnan(result->rows[i * result->stride])) {
            continue;
        }
        const char *said = result->messages[i];
        char why[REMOTE_MESSAGE_SIZE];
        endpoint_quote(&request->worker->address,
                       said ? said : "the result holds null, NaN or infinity", why);
        if (counts) {
            peer_note_error(request->worker, why);
        } else {
            fleet_note_strike(workers, request->worker, request->started, why);
        }
        TRY(charge_report(request, request->pairs[i], counts, why));
    }
    return TAILOPT_OK;
}

static tailopt_status land_answer(const flight *request, answer *result, size_t *samples)
{
    remote_model *model = request->model;
    peer *worker = request->worker;
    const size_t good = mark_failures(result);
    if (good > 0) {
        const double seconds = clock_seconds() - request->started;
        pace_learn(&worker->speed[request->gradient], result->count, seconds);
        if (!request->replaced) {
            model->workers.typical[request->gradient] = worker->speed[request->gradient];
        }
        worker->busy_seconds += seconds;
        /* A gradient that follows its value is part of the same sample. */
        const bool follows = request->gradient && model->speaks->separate_gradient;
        *samples = follows && worker->samples > 0 ? 0 : good;
        fleet_note_success(&model->workers, worker, *samples);
    }
    if (!request->orphaned) {
        judge_predecessors(request, result);
        TRY(ledger_enter(model->book, request->pairs, result));
    }
    return good < result->count ? land_reports(request, result) : TAILOPT_OK;
}

/* Fills `result`, or says why the reply is of no use. */
static bool read_answer(const flight *request, answer *result, char why[REMOTE_MESSAGE_SIZE])
{
    const protocol *speaks = request->model->speaks;
    const exchange *call = &request->call;
    if (call->outcome != EXCHANGE_REPLIED || call->status != 200) {
        exchange_explain(call, why);
        if (call->outcome == EXCHANGE_REPLIED && call->status == 500 && speaks->fails_with_500) {
            result->messages[0] = strdup(why);
        }
        return result->messages[0] != NULL;
    }
    char fault[REMOTE_MESSAGE_SIZE] = "it is not JSON of the expected form";
    if (speaks->read(&request->worker->description, &call->reply, result, fault)) {
        return true;
    }
    char quoted[REMOTE_MESSAGE_SIZE];
    endpoint_quote(call->target, call->reply.bytes, quoted);
    message_format(why, REMOTE_MESSAGE_SIZE, "invalid reply: %s; it begins: %.200s", fault, quoted);
    return false;
}

tailopt_status land(flight *request, tailopt_error *error)
{
    answer result = {.count = request->count,
                     .stride = 1 + (request->gradient ? request->model->base.n : 0)};
    result.rows = calloc(result.count * result.stride, sizeof *result.rows);
    result.messages = calloc(result.count, sizeof *result.messages);
    request->worker->requests++;
    request->worker->declining = is_declined(&request->call);
    char why[REMOTE_MESSAGE_SIZE];
    size_t samples = 0;
    bool usable = false;
    tailopt_status status = TAILOPT_OK;
    if (!result.rows || !result.messages || request->call.reply.failed) {
        status = FAIL_NO_MEMORY(error);
    } else {
        usable = read_answer(request, &result, why);
        status = usable ? land_answer(request, &result, &samples) : land_fault(request, why);
    }
    for (size_t i = 0; result.messages && i < result.count; i++) {
        free(result.messages[i]);
    }
    free(result.messages);
    free(result.rows);
    flight_free(request, samples, !usable);
    return status;
}
