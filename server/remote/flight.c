#include "server/clock.h"
#include "server/remote/simulator.h"

#include <stdlib.h>

enum { REPLY_ALLOWANCE = 1 << 20 }; /* bytes, before those for each number */

flight *flight_create(remote_simulator *source, peer *worker, size_t room)
{
    remote_client *client = source->session->client;
    flight *request = calloc(1, sizeof *request + room * sizeof *request->runs);
    if (!request) {
        seat_give_back(client, &worker->place, 0, true);
        return NULL;
    }
    request->source = source;
    request->worker = worker;
    request->call.allowed = &client->allowed;
    request->call.target = &worker->address;
    request->call.name = &worker->name;
    request->call.reply_limit = REPLY_ALLOWANCE;
    request->call.timeout_seconds = source->timeout_seconds;
    worker->flights++;
    LIST_INSERT_HEAD(&source->flights, request, link);
    return request;
}

bool flight_start(flight *request, const char *path)
{
    request->started = request->worker->last_used = clock_seconds();
    if (exchange_start(&request->source->session->net, &request->call, path)) {
        return true;
    }
    flight_free(request, 0, true);
    return false;
}

size_t flight_first_awaited(const flight *request)
{
    size_t i = request->orphaned ? request->count : 0;
    while (i < request->count &&
           !ledger_awaits(request->source->book, request->runs[i], request->wants)) {
        i++;
    }
    return i;
}

/* A batch is not sent again as it is, or the run that hangs would take the others with it. */
void flight_hangs(flight *request)
{
    ledger *book = request->source->book;
    request->holds = !request->worker->stalls;
    request->worker->held = true;
    for (size_t i = 0; request->holds && i < request->count; i++) {
        if (ledger_awaits(book, request->runs[i], request->wants)) {
            book->runs[request->runs[i]].holds++;
            book->runs[request->runs[i]].company = 1;
        }
    }
}

void flight_free(flight *request, size_t samples, bool failed)
{
    remote_session *session = request->source->session;
    exchange_release(&session->net, &request->call);
    seat_give_back(session->client, &request->worker->place, samples, failed);
    request->worker->flights--;
    LIST_REMOVE(request, link);
    free(request);
}
