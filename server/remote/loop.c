/* The event loop of one call: send, wait, land, and tell other threads how it is going. */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/simulator.h"

#include <math.h>

/* How often the loop looks at its pool and at the host's flag, and shows its progress. */
static const double TICK = 0.1;
/* A worker that declines does so within this time. A shorter wait for a turn goes unmentioned. */
static const double MOMENT = 1;
/* An interrupted call waits this long for the replies that it expects by then. */
static const double GRACE = 1;

typedef struct {
    remote_simulator *source;
    tailopt_error *error;
    double began, next_tick;
    double last_reachable, last_in_flight;
    bool waiting;
    size_t collecting; /* the requests still awaited after the call has failed */
    peer
        *favoured; /* it has just done a run whose gradient may be due, and may remember its work */
} loop_state;

static bool awaits_turn(const fleet *workers)
{
    size_t i = 0;
    while (i < workers->count && !workers->peers[i]->place.ticket) {
        i++;
    }
    return i < workers->count;
}

static void explain_wait(const loop_state *loop, double now, remote_status *status)
{
    const remote_simulator *source = loop->source;
    char *text = status->waiting;
    if (loop->collecting > 0) {
        message_format(text, REMOTE_WAITING_SIZE,
                       "a sample has failed; first collecting the requests under way (%zu)",
                       loop->collecting);
    } else if (loop->waiting) {
        char reasons[REMOTE_MESSAGE_SIZE];
        fleet_explain(&source->workers, reasons, sizeof reasons);
        message_format(text, REMOTE_WAITING_SIZE,
                       "waiting up to %.0f s more for a reachable worker: %s",
                       fmax(0, loop->last_reachable + source->wait_seconds - now), reasons);
    } else if (dispatch_explain_overdue(source, now, text, REMOTE_WAITING_SIZE)) {
        status->seconds_left = NAN;
    } else if (now > loop->last_in_flight + MOMENT && awaits_turn(&source->workers)) {
        message_format(text, REMOTE_WAITING_SIZE, "waiting for workers that other jobs are using");
    }
}

static void show(const loop_state *loop, double now, bool ended)
{
    const remote_simulator *source = loop->source;
    const ledger *book = ended ? NULL : source->book;
    remote_status status = {.seconds_left = NAN};
    if (book) {
        const size_t paid = book->to_pay - book->open;
        status.total = book->total;
        status.done = book->total - book->open;
        status.seconds_left = paid ? (now - loop->began) * (double)book->open / (double)paid : NAN;
    }
    if (!ended) {
        explain_wait(loop, now, &status);
    }
    list_workers(source->session, now, &status);
    session_show(source->session, &status);
}

/* Waiting for a turn behind another job, or for a worker to finish a request from before it left
 * its pool or the job was resumed, is not a lack of workers. A worker that declines is as good as
 * gone until it keeps a request. */
static bool can_expect_work(const remote_simulator *source, const peer *worker, double now)
{
    const bool queued = worker->place.ticket && worker->misses == 0;
    const bool asked = worker->flights > (unsigned)worker->describing;
    if (worker->declining) {
        return queued || (asked && now > worker->last_used + MOMENT);
    }
    return queued || asked || peer_is_reachable(worker, now) ||
           (worker->describing && handshake_may_queue(source, worker));
}

static tailopt_status check_workers(loop_state *loop, double now)
{
    const remote_simulator *source = loop->source;
    const fleet *workers = &source->workers;
    size_t mismatched = 0, present = 0;
    for (size_t i = 0; i < workers->count; i++) {
        if (can_expect_work(source, workers->peers[i], now)) {
            loop->last_reachable = now;
            loop->waiting = false;
            return TAILOPT_OK;
        }
        present += !workers->peers[i]->departed;
        mismatched += !workers->peers[i]->departed && workers->peers[i]->mismatched;
    }
    /* A pool may yet gain a worker that fits. */
    const bool none_fits = present > 0 && mismatched == present;
    loop->waiting = true;
    if (now < loop->last_reachable + source->wait_seconds && (workers->pool || !none_fits)) {
        return TAILOPT_OK;
    }
    char reasons[sizeof loop->error->detail - 128];
    fleet_explain(workers, reasons, sizeof reasons);
    if (none_fits) {
        return FAIL(loop->error, TAILOPT_MODEL_FAILED, "mismatch",
                    "no worker can serve this model: %s", reasons);
    }
    return FAIL(loop->error, TAILOPT_MODEL_FAILED, "unreachable",
                "no worker was reachable for %g s (wait_seconds): %s", source->wait_seconds,
                reasons);
}

static double seconds_to_wait(const loop_state *loop, double now)
{
    const fleet *workers = &loop->source->workers;
    double until = loop->next_tick;
    for (size_t i = 0; i < workers->count; i++) {
        if (workers->peers[i]->rest_until > now) {
            until = fmin(until, workers->peers[i]->rest_until);
        }
    }
    return until - now;
}

static tailopt_status land_all(loop_state *loop)
{
    remote_simulator *source = loop->source;
    tailopt_status status = TAILOPT_OK;
    loop->favoured = NULL;
    while (status == TAILOPT_OK && !loop->favoured) {
        flight *request = (flight *)network_next_ended(&source->session->net);
        if (!request) {
            break;
        }
        if (request->count == 0) {
            handshake_land(request);
            continue;
        }
        if (source->book && source->book->part_count > 0 && source->speaks->separate_gradient) {
            loop->favoured = request->worker;
        }
        status = land(request, loop->error);
    }
    return status;
}

static bool is_interrupted(const remote_simulator *source)
{
    const remote_host *job = &source->session->host;
    return job->interrupted(job->context) || (source->caller && host_interrupted(source->caller));
}

static tailopt_status turn(loop_state *loop)
{
    remote_simulator *source = loop->source;
    if (is_interrupted(source)) {
        return FAIL(loop->error, TAILOPT_INTERRUPTED, "", "interrupted");
    }
    const double now = clock_seconds();
    const bool ticks = now >= loop->next_tick;
    if ((ticks && !fleet_refresh(&source->workers)) || !handshake_send(source, now) ||
        (source->book && !dispatch(source, loop->favoured, now))) {
        return FAIL_NO_MEMORY(loop->error);
    }
    TRY(check_workers(loop, now));
    if (!LIST_EMPTY(&source->flights)) {
        loop->last_in_flight = now;
    }
    if (ticks) {
        loop->next_tick = now + TICK;
        show(loop, now, false);
    }
    network_run(&source->session->net, loop->favoured ? 0 : seconds_to_wait(loop, now));
    TRY(land_all(loop));
    return source->traits.settled ? TAILOPT_OK
                                  : handshake_settle_traits(source, clock_seconds(), loop->error);
}

/* When one sample has failed the call, the other simulations under way are paid for already. They
 * are stored, for the job's resumption. The first failure stands, unless the wait is interrupted.
 */
static tailopt_status collect(loop_state *loop)
{
    remote_simulator *source = loop->source;
    const tailopt_error failure = *loop->error;
    fleet_leave_queues(&source->workers);
    tailopt_status status = TAILOPT_MODEL_FAILED;
    while ((status == TAILOPT_OK || status == TAILOPT_MODEL_FAILED) &&
           (loop->collecting = dispatch_count_due(source, clock_seconds(), INFINITY)) > 0) {
        if (is_interrupted(source)) {
            return FAIL(loop->error, TAILOPT_INTERRUPTED, "", "interrupted");
        }
        show(loop, clock_seconds(), false);
        const bool all_landed = status == TAILOPT_OK && !loop->favoured;
        network_run(&source->session->net, all_landed ? TICK : 0);
        status = land_all(loop);
    }
    *loop->error = failure;
    return TAILOPT_MODEL_FAILED;
}

/* Stores the replies that are about to come, which are paid for too. */
static void linger(loop_state *loop)
{
    remote_simulator *source = loop->source;
    const tailopt_error interruption = *loop->error;
    const double end = clock_seconds() + GRACE;
    fleet_leave_queues(&source->workers);
    tailopt_status status = TAILOPT_OK;
    while ((status == TAILOPT_OK || status == TAILOPT_MODEL_FAILED) && clock_seconds() < end &&
           dispatch_count_due(source, clock_seconds(), end) > 0) {
        const bool all_landed = status == TAILOPT_OK && !loop->favoured;
        network_run(&source->session->net, all_landed ? TICK : 0);
        status = land_all(loop);
    }
    *loop->error = interruption;
}

/* If every run was done in the end, it was the workers that hung, and not the runs. */
static void judge_hangs(remote_simulator *source)
{
    const ledger *book = source->book;
    for (size_t i = 0; i < source->workers.count; i++) {
        peer *worker = source->workers.peers[i];
        worker->stalls |= worker->held && book && book->open == 0 && !book->timed_out;
        worker->held = false;
    }
}

tailopt_status loop_run(remote_simulator *source, tailopt_error *error)
{
    const remote_host *host = &source->session->host;
    const double now = clock_seconds();
    loop_state loop = {.source = source, .error = error, .began = now};
    loop.last_reachable = loop.last_in_flight = now;
    TRY(network_open(&source->session->net, error));
    fleet_forget_departed(&source->workers);
    source->scouted = false;
    host->release(host->context);
    tailopt_status status = land_all(&loop);
    while (status == TAILOPT_OK &&
           (!source->traits.settled || (source->book && source->book->open > 0))) {
        status = turn(&loop);
    }
    if (status == TAILOPT_MODEL_FAILED && error) {
        status = collect(&loop);
    }
    if (status == TAILOPT_INTERRUPTED && error) {
        linger(&loop);
    }
    for (flight *request = LIST_FIRST(&source->flights); request;
         request = LIST_NEXT(request, link)) {
        request->orphaned = true;
    }
    judge_hangs(source);
    fleet_leave_queues(&source->workers);
    show(&loop, clock_seconds(), true);
    host->retake(host->context);
    return status;
}
