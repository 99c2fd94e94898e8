#include "server/clock.h"
#include "server/remote/model.h"

#include <stdlib.h>

enum { REPLY_ALLOWANCE = 1 << 20 }; /* bytes, before those for each number */

flight *flight_create(remote_model *model, peer *worker, size_t room)
{
    remote_client *client = model->session->client;
    flight *request = calloc(1, sizeof *request + room * sizeof *request->pairs);
    if (!request) {
        seat_give_back(client, &worker->place, 0, true);
        return NULL;
    }
    request->model = model;
    request->worker = worker;
    request->call.allowed = &client->allowed;
    request->call.target = &worker->address;
    request->call.reply_limit = REPLY_ALLOWANCE;
    request->call.timeout_seconds = model->timeout_seconds;
    worker->flights++;
    LIST_INSERT_HEAD(&model->flights, request, link);
    return request;
}

bool flight_start(flight *request, const char *path)
{
    request->started = request->worker->last_used = clock_seconds();
    if (exchange_start(&request->model->session->net, &request->call, path)) {
        return true;
    }
    flight_free(request, 0, true);
    return false;
}

void flight_free(flight *request, size_t samples, bool failed)
{
    remote_session *session = request->model->session;
    exchange_release(&session->net, &request->call);
    seat_give_back(session->client, &request->worker->place, samples, failed);
    request->worker->flights--;
    LIST_REMOVE(request, link);
    free(request);
}
