/*
 * What a reply to a request for samples means, and whom its failure counts against.
 *
 * A failure counts against a sample only if the sample was alone in its request or the simulator
 * named it, and only if no other worker is more credible than the one that failed. A run that
 * has timed out wherever it was allowed to hang is a failed one.
 */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/simulator.h"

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
    return request->orphaned || request->replaced ? NULL : request->source->book;
}

static provenance provenance_of(const flight *request)
{
    return (provenance){.worker = request->worker->address.shown,
                        .seconds = (clock_seconds() - request->started) / (double)request->count};
}

static void note_failure(const flight *request, size_t run, const char *why)
{
    ledger_note_message(request->source->book, run, why, request->worker->address.shown);
}

static tailopt_status condemn(const flight *request, size_t run, const char *why)
{
    TRY(records_condemn(request->source->book, run, why, provenance_of(request)));
    return ledger_check(request->source->book);
}

static tailopt_status give_up(const flight *request, const ledger *book, const char *why)
{
    char lead[64];
    const unsigned attempts = book->runs[request->runs[0]].attempts;
    snprintf(lead, sizeof lead, "no usable reply in %u attempt%s", attempts,
             attempts == 1 ? "" : "s");
    note_failure(request, request->runs[0], why);
    return ledger_fail(book, request->runs[0], "worker", lead);
}

static bool is_declined(const exchange *call)
{
    return call->outcome == EXCHANGE_REPLIED &&
           (call->status == 429 || call->status == 502 || call->status == 503);
}

/* The sample rests too, or a fault that strikes many workers at once would use up its retries in
 * an instant. */
static void charge_fault(const flight *request, run_state *run)
{
    const double now = request->worker->struck_at; /* so both rests of a lone worker end at once */
    const bool declined = is_declined(&request->call);
    if (declined && run->attempts > 0 &&
        now < run->charged + DECLINE_SECONDS * pow(4, run->attempts - 1)) {
        return;
    }
    run->attempts++;
    run->charged = now;
    run->rest_until = declined ? now : now + rest_seconds(run->attempts);
}

/* Smaller requests soon single out a sample that brings down any request that it is in. */
static tailopt_status requeue(const flight *request, bool sent, bool counts, const char *why)
{
    ledger *book = liable_book(request);
    for (size_t i = 0; book && i < request->count; i++) {
        run_state *run = &book->runs[request->runs[i]];
        if (!ledger_awaits(book, request->runs[i], request->wants)) {
            continue;
        }
        if (counts && request->count == 1) {
            charge_fault(request, run);
            TRY(run->attempts > request->source->retries ? give_up(request, book, why)
                                                         : TAILOPT_OK);
        }
        if (sent && run->holds == 0) {
            run->company = (uint32_t)(request->count + SPLIT - 1) / SPLIT;
        }
        ledger_put_back(book, request->runs[i], sent ? request->worker : NULL);
    }
    return TAILOPT_OK;
}

static bool has_timed_out(const exchange *call)
{
    return call->outcome == EXCHANGE_LOST && call->code == CURLE_OPERATION_TIMEDOUT;
}

/* The worker may still be at it, so the run keeps its hold. If no time-out counts against the run,
 * the workers are to blame, and it starts afresh. */
static tailopt_status time_out_run(const flight *request, size_t index, bool counts,
                                   const char *why)
{
    ledger *book = request->source->book;
    run_state *run = &book->runs[index];
    if (counts && request->count == 1) {
        run->blamed |= request->holds;
        run->attempts += !request->replaced;
    }
    if (run->flights > 0) {
        return TAILOPT_OK;
    }
    if ((run->holds >= MAX_HOLDS && run->blamed) || run->attempts > request->source->retries) {
        book->timed_out = true;
        return condemn(request, index, why);
    }
    run->holds = run->holds < MAX_HOLDS ? run->holds : 0;
    run->company = request->holds ? 1 : (uint32_t)(request->count + SPLIT - 1) / SPLIT;
    ledger_put_back(book, index, request->worker);
    return TAILOPT_OK;
}

static tailopt_status land_time_out(flight *request, bool counts, const char *why)
{
    request->worker->speed[request->wants.gradient] = (pace){0};
    if (!request->orphaned && !request->replaced) {
        flight_hangs(request);
    }
    for (size_t i = flight_first_awaited(request); i < request->count; i++) {
        if (ledger_awaits(request->source->book, request->runs[i], request->wants)) {
            TRY(time_out_run(request, request->runs[i], counts, why));
        }
    }
    return TAILOPT_OK;
}

/* Whether the worker may be gone or replaced, so that it must describe itself again. */
static bool lost_contact(const exchange *call)
{
    return call->outcome == EXCHANGE_LOST || call->status == 404 || call->status > 501;
}

static tailopt_status land_fault(flight *request, const char *why)
{
    fleet *workers = &request->source->workers;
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
    return has_timed_out(call) ? land_time_out(request, counts, why)
                               : requeue(request, true, counts, why);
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
static void judge_predecessor(fleet *workers, const run_state *run, peer *earlier)
{
    earlier->overtaken |= earlier->lagging && run->copies > 0;
    if (run->reports > 0 && earlier->strikes == 0 && !earlier->lagging) {
        char why[REMOTE_MESSAGE_SIZE];
        message_format(why, sizeof why, "it failed a sample that another worker can do: %s",
                       earlier->last_error);
        fleet_note_strike(workers, earlier, 0, why);
    }
}

static void judge_predecessors(const flight *request, const answer *result)
{
    for (size_t i = 0; i < result->count; i++) {
        const run_state *run = &request->source->book->runs[request->runs[i]];
        for (size_t k = 0; k < 2 && !isnan(result->rows[i * result->stride]); k++) {
            if (run->tried[k] && run->tried[k] != request->worker) {
                judge_predecessor(&request->source->workers, run, run->tried[k]);
            }
        }
    }
}

static tailopt_status charge_report(const flight *request, size_t index, bool counts,
                                    const char *why)
{
    ledger *book = liable_book(request);
    if (!book || !ledger_awaits(book, index, request->wants)) {
        return TAILOPT_OK;
    }
    run_state *run = &book->runs[index];
    if (counts &&
        (++run->attempts > request->source->retries || ++run->reports > MAX_REPORT_RETRIES)) {
        return condemn(request, index, why);
    }
    note_failure(request, index, why);
    ledger_put_back(book, index, request->worker);
    return TAILOPT_OK;
}

static tailopt_status land_reports(const flight *request, const answer *result)
{
    fleet *workers = &request->source->workers;
    const bool counts = !fleet_has_better(workers, request->worker, clock_seconds());
    tailopt_status status = TAILOPT_OK;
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
        if (status == TAILOPT_OK) {
            status = charge_report(request, request->runs[i], counts, why);
        } else if (ledger_awaits(request->source->book, request->runs[i], request->wants)) {
            note_failure(request, request->runs[i], why);
        }
    }
    return status;
}

static tailopt_status land_answer(const flight *request, answer *result, size_t *samples)
{
    remote_simulator *source = request->source;
    peer *worker = request->worker;
    const size_t good = mark_failures(result);
    if (good > 0) {
        const double seconds = clock_seconds() - request->started;
        pace_learn(&worker->speed[request->wants.gradient], result->count, seconds);
        if (!request->replaced) {
            source->workers.typical[request->wants.gradient] =
                worker->speed[request->wants.gradient];
        }
        worker->busy_seconds += seconds;
        worker->run_bytes[request->wants.gradient] = request->call.reply.size / good;
        /* A gradient that follows its value is part of the same sample. */
        const bool follows = request->wants.gradient && source->speaks->separate_gradient;
        *samples = follows && worker->samples > 0 ? 0 : good;
        fleet_note_success(&source->workers, worker, *samples);
    }
    if (!request->orphaned) {
        judge_predecessors(request, result);
        TRY(records_enter(source->book, request->runs, result, provenance_of(request)));
    }
    return good < result->count ? land_reports(request, result) : TAILOPT_OK;
}

/* Fills `result`, or says why the reply is of no use. */
static bool read_answer(const flight *request, answer *result, char why[REMOTE_MESSAGE_SIZE])
{
    const protocol *speaks = request->source->speaks;
    const exchange *call = &request->call;
    if (call->outcome != EXCHANGE_REPLIED || call->status != 200) {
        exchange_explain(call, why);
        if (call->outcome == EXCHANGE_REPLIED && call->status == 500 && speaks->blames_run &&
            speaks->blames_run(why)) {
            result->messages[0] = strdup(why);
        }
        return result->messages[0] != NULL;
    }
    char fault[REMOTE_MESSAGE_SIZE] = "it is not JSON of the expected form";
    if (speaks->read(&request->source->terms, &request->worker->description, &call->reply, result,
                     fault)) {
        return true;
    }
    char quoted[REMOTE_MESSAGE_SIZE];
    endpoint_quote(call->target, call->reply.bytes, quoted);
    message_format(why, REMOTE_MESSAGE_SIZE, "invalid reply: %s; it begins: %.200s", fault, quoted);
    return false;
}

/* A request that has ended in any way but a time-out did not hang after all. */
static void leave_runs(const flight *request)
{
    ledger *book = request->source->book;
    const bool released = request->replaced && !has_timed_out(&request->call);
    request->worker->held &= !released;
    for (size_t i = 0; !request->orphaned && i < request->count; i++) {
        run_state *run = &book->runs[request->runs[i]];
        if (ledger_awaits(book, request->runs[i], request->wants)) {
            run->flights--;
            run->holds -= released && request->holds && run->holds > 0;
        }
    }
}

/* Queues the runs that need more, such as a gradient, unless another request is seeing to it. */
static void requeue_unfinished(const flight *request)
{
    ledger *book = request->source->book;
    for (size_t i = 0; !request->orphaned && i < request->count; i++) {
        const run_state *run = &book->runs[request->runs[i]];
        if (!run->done && !run->queued && run->flights == 0) {
            ledger_put_back(book, request->runs[i], NULL);
        }
    }
}

static size_t row_size(const flight *request)
{
    const simulator *base = &request->source->base;
    const size_t rows = request->source->speaks->separate_gradient ? 1 : base->used_count;
    return base->output_size + (request->wants.gradient ? rows * base->varying_size : 0);
}

tailopt_status land(flight *request, tailopt_error *error)
{
    answer result = {.wants = request->wants, .count = request->count, .stride = row_size(request)};
    leave_runs(request);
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
    requeue_unfinished(request);
    flight_free(request, samples, !usable);
    return status;
}
