/* Asking workers what they serve, and deciding once for the whole job what the model can do. */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/model.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* How long the first answer waits for the others, so that the traits do not depend on a race. */
static const double PATIENCE = 0.5;

bool handshake_may_queue(const remote_model *model, const peer *worker)
{
    return model->resumed && worker->failures == 0 && !worker->ever_described;
}

static bool ask(remote_model *model, peer *worker)
{
    flight *request = flight_create(model, worker, 0);
    if (!request) {
        return false;
    }
    request->call.timeout_seconds =
        handshake_may_queue(model, worker)
            ? model->timeout_seconds
            : fmin(model->timeout_seconds, model->speaks->description_seconds);
    worker->describing =
        flight_start(request, model->speaks->ask_description(&model->terms, &worker->draft,
                                                             &request->call.request));
    return worker->describing;
}

bool handshake_send(remote_model *model, double now)
{
    remote_client *client = model->session->client;
    for (size_t i = 0; i < model->workers.count; i++) {
        peer *worker = model->workers.peers[i];
        if (worker->described || worker->describing) {
            continue;
        }
        if (worker->departed || now < worker->rest_until) {
            seat_leave_queue(client, &worker->place);
        } else if (seat_take(client, &worker->place, model->workers.concurrency) &&
                   !ask(model, worker)) {
            return false;
        }
    }
    return true;
}

/* A status that will not change by itself. A model may also fail on the job's config. */
static bool is_refusal(const flight *request)
{
    const long status = request->call.status;
    const peer *worker = request->worker;
    if (status == 500) {
        return request->model->speaks->fails_with_500 && worker->draft.stage > 0 &&
               worker->misses >= 2;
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
    const remote_model *model = request->model;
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
        model->speaks->read_description(&model->terms, reply, draft, said);
    json_decref(reply);
    if (verdict == DESCRIPTION_FITS && model->base.traits.has_gradients && !draft->has_gradients) {
        snprintf(said, sizeof said, "it gives no gradients, and this job began with them");
        verdict = DESCRIPTION_DIFFERS;
    }
    if (verdict == DESCRIPTION_DIFFERS || verdict == DESCRIPTION_MALFORMED) {
        endpoint_quote(call->target, said, why);
    }
    return verdict;
}

void handshake_land(flight *request)
{
    fleet *workers = &request->model->workers;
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
        answered |= call->outcome == EXCHANGE_REPLIED && is_refusal(request);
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

/* As it is stored. */
typedef struct {
    double has_gradients, gradient_cost;
    char output[MAX_LABEL + 1];
} traits_record;

static digest traits_key(const remote_model *model)
{
    return digest_extend_text(model->identity, "traits");
}

static void adopt(void *argument, size_t index, const void *bytes, size_t size)
{
    (void)index;
    remote_model *model = argument;
    traits_record record;
    if (size != sizeof record) {
        return;
    }
    memcpy(&record, bytes, sizeof record);
    model->base.traits = (model_traits){.has_gradients = record.has_gradients != 0,
                                        .gradient_cost = record.gradient_cost,
                                        .repeats_value = !model->speaks->separate_gradient};
    memcpy(model->terms.output, record.output, MAX_LABEL);
    model->settled = true;
}

tailopt_status handshake_recall_traits(remote_model *model, tailopt_error *error)
{
    const digest key = traits_key(model);
    TRY(session_look_up(model->session, &key, 1, adopt, model, error));
    model->resumed = model->settled;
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

tailopt_status handshake_settle_traits(remote_model *model, double now, tailopt_error *error)
{
    const peer *example = choose_example(&model->workers, now);
    if (!example) {
        return TAILOPT_OK;
    }
    /* Workers may list their outputs in different orders, so the default is fixed by name. */
    const bool named = model->speaks == &protocol_tailopt;
    const worker_description *chosen = &example->description;
    traits_record traits = {chosen->has_gradients, chosen->gradient_cost, ""};
    memcpy(traits.output, named ? chosen->label : model->terms.output, sizeof traits.output);
    remote_record record = {.bytes = &traits, .size = sizeof traits, .lasting = true};
    memcpy(record.key, traits_key(model).bytes, sizeof record.key);
    const tailopt_status status = session_store(model->session, &record, 1, error);
    if (status != TAILOPT_OK) {
        return status;
    }
    adopt(model, 0, &traits, sizeof traits);
    for (size_t i = 0; i < model->workers.count; i++) {
        peer *worker = model->workers.peers[i];
        worker->described &= worker->description.has_gradients >= chosen->has_gradients &&
                             (!named || strcmp(worker->description.label, chosen->label) == 0);
    }
    return TAILOPT_OK;
}
