/* The event loop of one call: send, wait, land, and tell other threads how it is going. */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/model.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* How often the loop looks at its pool and at the host's flag, and shows its progress. */
static const double TICK = 0.1;

typedef struct {
    remote_model *model;
    tailopt_error *error;
    double began, next_tick;
    double last_reachable;
    bool waiting;
    peer *favoured; /* it has just given a value whose gradient is due, and may remember its work */
} loop_state;

static size_t find_row(const remote_status *status, const char *url, size_t guess)
{
    size_t row =
        guess < status->worker_count && !strcmp(status->workers[guess].url, url) ? guess : 0;
    while (row < status->worker_count && strcmp(status->workers[row].url, url) != 0) {
        row++;
    }
    return row;
}

/* Adds what another model of the job has seen of the same worker. */
static void merge_health(remote_health *row, const remote_health *more)
{
    row->samples += more->samples;
    row->requests += more->requests;
    row->failures += more->failures;
    if (strcmp(more->state, "busy") == 0 || strcmp(row->state, "connecting") == 0) {
        row->state = more->state;
    }
    row->seconds_per_sample = fmax(row->seconds_per_sample, more->seconds_per_sample);
    if (!*row->last_error) {
        memcpy(row->last_error, more->last_error, sizeof row->last_error);
    }
}

static void list_workers(const remote_session *session, double now, remote_status *status)
{
    size_t room = 1;
    for (const remote_model *model = session->models; model; model = model->next) {
        room += model->workers.count;
    }
    status->workers = malloc(room * sizeof *status->workers);
    for (const remote_model *model = session->models; model && status->workers;
         model = model->next) {
        for (size_t i = 0; i < model->workers.count; i++) {
            const peer *worker = model->workers.peers[i];
            if (worker->departed) {
                continue;
            }
            const remote_health health = peer_health(worker, now);
            const size_t row =
                model == session->models ? status->worker_count : find_row(status, health.url, i);
            if (row < status->worker_count) {
                merge_health(&status->workers[row], &health);
            } else {
                status->workers[status->worker_count++] = health;
            }
        }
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
    if (loop->waiting && !ended) {
        char reasons[REMOTE_MESSAGE_SIZE];
        fleet_explain(&model->workers, reasons, sizeof reasons);
        message_format(status.waiting, sizeof status.waiting,
                       "waiting up to %.0f s more for a reachable worker: %s",
                       fmax(0, loop->last_reachable + model->wait_seconds - now), reasons);
    }
    list_workers(model->session, now, &status);
    session_show(model->session, &status);
}

/* Waiting for a turn behind another job, or for a worker to finish a request from before it left
 * its pool or the job was resumed, is not a lack of workers. */
static bool can_expect_work(const remote_model *model, const peer *worker, double now)
{
    return peer_is_reachable(worker, now) || (worker->place.ticket && worker->misses == 0) ||
           worker->flights > (unsigned)worker->describing ||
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
    if (ticks) {
        loop->next_tick = now + TICK;
        show(loop, now, false);
    }
    network_run(&model->session->net, loop->favoured ? 0 : seconds_to_wait(loop, now));
    TRY(land_all(loop));
    return model->settled ? TAILOPT_OK
                          : handshake_settle_traits(model, clock_seconds(), loop->error);
}

tailopt_status loop_run(remote_model *model, tailopt_error *error)
{
    const remote_host *host = &model->session->host;
    const double now = clock_seconds();
    loop_state loop = {.model = model, .error = error, .began = now, .last_reachable = now};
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
