/* The event loop of one call: send, wait, land, and tell other threads how it is going. */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/model.h"

#include <math.h>

/* How often the loop looks at its pool and at the host's flag, and shows its progress. */
static const double TICK = 0.1;
/* A worker that declines does so within this time. A shorter wait for a turn goes unmentioned. */
static const double MOMENT = 1;

typedef struct {
    remote_model *model;
    tailopt_error *error;
    double began, next_tick;
    double last_reachable, last_in_flight;
    bool waiting;
    size_t collecting; /* the requests still awaited after the call has failed */
    peer *favoured; /* it has just given a value whose gradient is due, and may remember its work */
} loop_state;

static bool awaits_turn(const fleet *workers)
{
    size_t i = 0;
    while (i < workers->count && !workers->peers[i]->place.ticket) {
        i++;
    }
    return i < workers->count;
}

static void explain_wait(const loop_state *loop, double now, char text[REMOTE_MESSAGE_SIZE])
{
    const remote_model *model = loop->model;
    if (loop->collecting > 0) {
        message_format(text, REMOTE_MESSAGE_SIZE,
                       "a sample has failed; first collecting the requests under way (%zu)",
                       loop->collecting);
    } else if (loop->waiting) {
        char reasons[REMOTE_MESSAGE_SIZE];
        fleet_explain(&model->workers, reasons, sizeof reasons);
        message_format(text, REMOTE_MESSAGE_SIZE,
                       "waiting up to %.0f s more for a reachable worker: %s",
                       fmax(0, loop->last_reachable + model->wait_seconds - now), reasons);
    } else if (now > loop->last_in_flight + MOMENT && awaits_turn(&model->workers)) {
        message_format(text, REMOTE_MESSAGE_SIZE, "waiting for workers that other jobs are using");
    }
}

static void show(const loop_state *loop, double now, bool ended)
{
    const remote_model *model = loop->model;
    const ledger *book = ended ? NULL : model->book;
    remote_status status = {.seconds_left = NAN};
    if (book) {
        const size_t paid = book->to_pay - book->open;
        status.total = book->total;
        status.done = book->total - book->open;
        status.seconds_left = paid ? (now - loop->began) * (double)book->open / (double)paid : NAN;
    }
    if (!ended) {
        explain_wait(loop, now, status.waiting);
    }
    list_workers(model->session, now, &status);
    session_show(model->session, &status);
}

/* Waiting for a turn behind another job, or for a worker to finish a request from before it left
 * its pool or the job was resumed, is not a lack of workers. A worker that declines is as good as
 * gone until it keeps a request. */
static bool can_expect_work(const remote_model *model, const peer *worker, double now)
{
    const bool queued = worker->place.ticket && worker->misses == 0;
    const bool asked = worker->flights > (unsigned)worker->describing;
    if (worker->declining) {
        return queued || (asked && now > worker->last_used + MOMENT);
    }
    return queued || asked || peer_is_reachable(worker, now) ||
           (worker->describing && handshake_may_queue(model, worker));
}

static tailopt_status check_workers(loop_state *loop, double now)
{
    const remote_model *model = loop->model;
    const fleet *workers = &model->workers;
    size_t mismatched = 0, present = 0;
    for (size_t i = 0; i < workers->count; i++) {
        if (can_expect_work(model, workers->peers[i], now)) {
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
    if (now < loop->last_reachable + model->wait_seconds && (workers->pool || !none_fits)) {
        return TAILOPT_OK;
    }
    char reasons[sizeof loop->error->detail - 128];
    fleet_explain(workers, reasons, sizeof reasons);
    if (none_fits) {
        return FAIL(loop->error, TAILOPT_MODEL_FAILED, "mismatch",
                    "no worker can serve this model: %s", reasons);
    }
    return FAIL(loop->error, TAILOPT_MODEL_FAILED, "unreachable",
                "no worker was reachable for %g s (wait_seconds): %s", model->wait_seconds,
                reasons);
}

static double seconds_to_wait(const loop_state *loop, double now)
{
    const fleet *workers = &loop->model->workers;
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
    remote_model *model = loop->model;
    tailopt_status status = TAILOPT_OK;
    loop->favoured = NULL;
    while (status == TAILOPT_OK && !loop->favoured) {
        flight *request = (flight *)network_next_ended(&model->session->net);
        if (!request) {
            break;
        }
        if (request->count == 0) {
            handshake_land(request);
            continue;
        }
        if (model->book && model->book->batch->gradients && !request->gradient) {
            loop->favoured = request->worker;
        }
        status = land(request, loop->error);
    }
    return status;
}

static bool is_interrupted(const remote_model *model)
{
    const remote_host *job = &model->session->host;
    const solver_host *solver = model->book ? model->book->batch->host : NULL;
    return (job->interrupted && job->interrupted(job->context)) ||
           (solver && host_interrupted(solver));
}

static tailopt_status turn(loop_state *loop)
{
    remote_model *model = loop->model;
    if (is_interrupted(model)) {
        return FAIL(loop->error, TAILOPT_INTERRUPTED, "", "interrupted");
    }
    const double now = clock_seconds();
    const bool ticks = now >= loop->next_tick;
    if ((ticks && !fleet_refresh(&model->workers)) || !handshake_send(model, now) ||
        (model->book && !dispatch(model, loop->favoured, now))) {
        return FAIL_NO_MEMORY(loop->error);
    }
    TRY(check_workers(loop, now));
    if (!LIST_EMPTY(&model->flights)) {
        loop->last_in_flight = now;
    }
    if (ticks) {
        loop->next_tick = now + TICK;
        show(loop, now, false);
    }
    network_run(&model->session->net, loop->favoured ? 0 : seconds_to_wait(loop, now));
    TRY(land_all(loop));
    return model->settled ? TAILOPT_OK
                          : handshake_settle_traits(model, clock_seconds(), loop->error);
}

/* When one sample has failed the call, the other simulations under way are paid for already. They
 * are stored, for the job's resumption. The first failure stands, unless the wait is interrupted.
 */
static tailopt_status collect(loop_state *loop)
{
    remote_model *model = loop->model;
    const tailopt_error failure = *loop->error;
    fleet_leave_queues(&model->workers);
    tailopt_status status = TAILOPT_MODEL_FAILED;
    while ((status == TAILOPT_OK || status == TAILOPT_MODEL_FAILED) &&
           (loop->collecting = dispatch_count_due(model, clock_seconds())) > 0) {
        if (is_interrupted(model)) {
            return FAIL(loop->error, TAILOPT_INTERRUPTED, "", "interrupted");
        }
        show(loop, clock_seconds(), false);
        const bool all_landed = status == TAILOPT_OK && !loop->favoured;
        network_run(&model->session->net, all_landed ? TICK : 0);
        status = land_all(loop);
    }
    *loop->error = failure;
    return TAILOPT_MODEL_FAILED;
}

tailopt_status loop_run(remote_model *model, tailopt_error *error)
{
    const remote_host *host = &model->session->host;
    const double now = clock_seconds();
    loop_state loop = {.model = model, .error = error, .began = now};
    loop.last_reachable = loop.last_in_flight = now;
    TRY(network_open(&model->session->net, error));
    fleet_forget_departed(&model->workers);
    model->scouted = false;
    if (host->release) {
        host->release(host->context);
    }
    tailopt_status status = land_all(&loop);
    while (status == TAILOPT_OK && (!model->settled || (model->book && model->book->open > 0))) {
        status = turn(&loop);
    }
    if (status == TAILOPT_MODEL_FAILED && error) {
        status = collect(&loop);
    }
    for (flight *request = LIST_FIRST(&model->flights); request;
         request = LIST_NEXT(request, link)) {
        request->orphaned = true;
    }
    fleet_leave_queues(&model->workers);
    show(&loop, clock_seconds(), true);
    if (host->retake) {
        host->retake(host->context);
    }
    return status;
}
