/* Asking workers what they serve, and deciding once for the whole job what the model can do. */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/former.h"
#include "server/remote/simulator.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* How long the first answer waits for the others, so that the traits do not depend on a race. */
static const double PATIENCE = 0.5;

bool handshake_may_queue(const remote_simulator *source, const peer *worker)
{
    return source->resumed && worker->failures == 0 && !worker->ever_described;
}

static bool ask(remote_simulator *source, peer *worker)
{
    flight *request = flight_create(source, worker, 0);
    if (!request) {
        return false;
    }
    request->call.timeout_seconds =
        handshake_may_queue(source, worker)
            ? source->timeout_seconds
            : fmin(source->timeout_seconds, source->speaks->description_seconds);
    worker->describing =
        flight_start(request, source->speaks->ask_description(&source->terms, &worker->draft,
                                                              &request->call.request));
    return worker->describing;
}

bool handshake_send(remote_simulator *source, double now)
{
    remote_client *client = source->session->client;
    for (size_t i = 0; i < source->workers.count; i++) {
        peer *worker = source->workers.peers[i];
        if (worker->described || worker->describing) {
            continue;
        }
        if (worker->departed || now < worker->rest_until) {
            seat_leave_queue(client, &worker->place);
        } else if (seat_take(client, &worker->place, source->workers.concurrency) &&
                   !ask(source, worker)) {
            return false;
        }
    }
    return true;
}

/* A status that will not change by itself. A model may also fail on the job's config. */
static bool is_refusal(const flight *request, const char *reason)
{
    const long status = request->call.status;
    const peer *worker = request->worker;
    if (status == 500) {
        return request->source->speaks->blames_run && worker->draft.stage > 0 &&
               worker->misses >= 2 && request->source->speaks->blames_run(reason);
    }
    return status < 500 && status != 408 && status != 429;
}

static const char *advice(const flight *request)
{
    const long status = request->call.status;
    if (status == 401 || status == 403) {
        return "it wants other credentials: ";
    }
    return status == 404 ? "it serves no model there, so check the URL and \"protocol\": " : "";
}

static description_verdict read_reply(const flight *request, char why[REMOTE_MESSAGE_SIZE])
{
    const remote_simulator *source = request->source;
    const exchange *call = &request->call;
    char said[REMOTE_MESSAGE_SIZE];
    json_t *reply = json_loadb(call->reply.bytes, call->reply.size, 0, NULL);
    if (!json_is_object(reply)) {
        json_decref(reply);
        endpoint_quote(call->target, call->reply.bytes, said);
        message_format(why, REMOTE_MESSAGE_SIZE, "its description is not a JSON object: %.200s",
                       said);
        return DESCRIPTION_MALFORMED;
    }
    worker_description *draft = &request->worker->draft;
    description_verdict verdict =
        source->speaks->read_description(&source->terms, reply, draft, said);
    json_decref(reply);
    if (verdict == DESCRIPTION_FITS && source->base.traits.has_gradients && !draft->has_gradients) {
        snprintf(said, sizeof said, "it gives no gradients, and this job began with them");
        verdict = DESCRIPTION_DIFFERS;
    }
    const char *served = source->traits.served;
    if (verdict == DESCRIPTION_FITS && source->base.reuses && *served &&
        strcmp(served, draft->served) != 0) {
        message_format(said, sizeof said,
                       "it serves \"%.100s\", but the runs to reuse are of \"%.100s\"",
                       draft->served, served);
        verdict = DESCRIPTION_DIFFERS;
    }
    if (verdict == DESCRIPTION_DIFFERS || verdict == DESCRIPTION_MALFORMED) {
        endpoint_quote(call->target, said, why);
    }
    return verdict;
}

void handshake_land(flight *request)
{
    fleet *workers = &request->source->workers;
    peer *worker = request->worker;
    const exchange *call = &request->call;
    char why[REMOTE_MESSAGE_SIZE] = "";
    description_verdict verdict = DESCRIPTION_MALFORMED;
    bool answered = call->outcome == EXCHANGE_OVERSIZED;
    if (call->outcome == EXCHANGE_REPLIED && call->status == 200) {
        verdict = read_reply(request, why);
        answered = true;
    } else {
        char reason[REMOTE_MESSAGE_SIZE];
        exchange_explain(call, reason);
        message_format(why, sizeof why, "%s%s", advice(request), reason);
        answered |= call->outcome == EXCHANGE_REPLIED && is_refusal(request, reason);
    }
    /* Nonsense from a worker that once made sense is taken for a passing fault. */
    if (verdict == DESCRIPTION_DIFFERS || call->outcome == EXCHANGE_FORBIDDEN ||
        (verdict == DESCRIPTION_MALFORMED && answered && !worker->ever_described)) {
        fleet_note_mismatch(workers, worker, why);
    } else if (verdict == DESCRIPTION_MALFORMED) {
        fleet_note_miss(workers, worker, why);
    } else if (verdict == DESCRIPTION_FITS) {
        fleet_note_described(workers, worker);
    }
    if (verdict != DESCRIPTION_PARTIAL) {
        worker->draft = (worker_description){0};
    }
    worker->describing = false;
    flight_free(request, 0, *why != '\0');
}

static void adopt_traits(remote_simulator *source)
{
    const simulator_traits *traits = &source->traits;
    source->base.traits = (model_traits){.has_gradients = traits->has_gradients,
                                         .gradient_cost = traits->gradient_cost,
                                         .repeats_value = !source->speaks->separate_gradient};
    memcpy(source->terms.output, traits->output, sizeof source->terms.output);
}

tailopt_status handshake_recall_traits(remote_simulator *source, tailopt_error *error)
{
    const remote_host *host = &source->session->host;
    TRY(host->get_traits(host->context, source->number, &source->traits, error));
    if (source->terms.is_remote_model && !source->traits.settled) {
        TRY(former_traits(host, source->former_identity, &source->traits, error));
        source->has_former = source->traits.settled;
    }
    source->resumed = source->traits.settled;
    if (source->resumed) {
        adopt_traits(source);
    }
    return TAILOPT_OK;
}

/* The first listed worker with gradients, or else the first; NULL while it is too soon to say. */
static const peer *choose_example(const fleet *workers, double now)
{
    const peer *example = NULL;
    bool awaited = false;
    for (size_t i = 0; i < workers->count; i++) {
        const peer *worker = workers->peers[i];
        if (!worker->described) {
            awaited |= worker->failures == 0;
        } else if (!example ||
                   (worker->description.has_gradients && !example->description.has_gradients)) {
            example = worker;
        }
        if (example && example->description.has_gradients && !awaited) {
            return example;
        }
    }
    return example && (!awaited || now > example->last_used + PATIENCE) ? example : NULL;
}

tailopt_status handshake_settle_traits(remote_simulator *source, double now, tailopt_error *error)
{
    const peer *example = choose_example(&source->workers, now);
    if (!example) {
        return TAILOPT_OK;
    }
    /* Workers may list their outputs in different orders, so the default is fixed by name. */
    const bool named = source->speaks == &protocol_evaluate;
    const worker_description *chosen = &example->description;
    simulator_traits traits = {.settled = true,
                               .has_gradients = chosen->has_gradients,
                               .gradient_cost = chosen->gradient_cost,
                               .order_assumed = chosen->order_assumed};
    memcpy(traits.output, named ? chosen->label : source->terms.output, sizeof traits.output);
    memcpy(traits.served, chosen->served, sizeof traits.served);
    const remote_host *host = &source->session->host;
    TRY(host->save_traits(host->context, source->number, &traits, error));
    source->traits = traits;
    adopt_traits(source);
    for (size_t i = 0; i < source->workers.count; i++) {
        peer *worker = source->workers.peers[i];
        worker->described &= worker->description.has_gradients >= chosen->has_gradients &&
                             (!named || strcmp(worker->description.label, chosen->label) == 0);
    }
    return TAILOPT_OK;
}
