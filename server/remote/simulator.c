/* The remote kind of simulator: its settings, and its face towards the core. */
#include "server/remote/simulator.h"

#include "core/base/error.h"
#include "server/remote/former.h"
#include "server/remote/terms.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

remote_config remote_default_config(void)
{
    return (remote_config){.timeout_seconds = 6 * 3600, .wait_seconds = 600, .retries = 5};
}

static tailopt_status wait_for(remote_simulator *source, ledger *book, const solver_host *caller,
                               tailopt_error *error)
{
    source->book = book;
    source->caller = caller;
    const tailopt_status status = loop_run(source, error);
    source->book = NULL;
    source->caller = NULL;
    return status;
}

static tailopt_status prepare(remote_simulator *source, tailopt_error *error)
{
    if (!source->terms.varying_places && !terms_complete(&source->terms, &source->base)) {
        return FAIL_NO_MEMORY(error);
    }
    return source->traits.settled ? TAILOPT_OK : handshake_recall_traits(source, error);
}

static tailopt_status open_simulator(simulator *base, const solver_host *host, tailopt_error *error)
{
    remote_simulator *source = (remote_simulator *)base;
    TRY(prepare(source, error));
    return source->traits.settled ? TAILOPT_OK : wait_for(source, NULL, host, error);
}

static tailopt_status fill_ledger(remote_simulator *source, ledger *book)
{
    TRY(ledger_open(book));
    TRY(records_recall(book));
    if (source->has_former && source->base.output_size == 1) {
        TRY(former_adopt(book, source->former_identity));
    }
    TRY(records_admit(book));
    TRY(ledger_check(book));
    if (book->open == 0) {
        return TAILOPT_OK;
    }
    const tailopt_status status = wait_for(source, book, book->batch->host, book->error);
    if (status == TAILOPT_MODEL_FAILED) {
        TRY(records_keep_doubts(book));
    }
    return status == TAILOPT_OK ? ledger_check(book) : status;
}

static tailopt_status run(simulator *base, const run_batch *batch, tailopt_error *error)
{
    remote_simulator *source = (remote_simulator *)base;
    TRY(prepare(source, error));
    ledger book = {.session = source->session,
                   .terms = &source->terms,
                   .speaks = source->speaks,
                   .simulator = source->number,
                   .batch = batch,
                   .error = error};
    const tailopt_status status = fill_ledger(source, &book);
    if (status == TAILOPT_OK) {
        ledger_finish(&book, &base->last_drop);
    }
    ledger_release(&book);
    return status;
}

typedef struct {
    const simulator *base;
    run_taker *take;
    void *context;
    double *inputs, *outputs;
} listing;

/* The store's numbers are not aligned. */
static bool pass_on(void *context, const run_record *found)
{
    const listing *list = context;
    const size_t head = found->head.count, outputs = list->base->output_size;
    if (head + found->inputs.count != list->base->input_size) {
        return true;
    }
    memcpy(list->inputs, head > 0 ? found->head.bytes : "", head * sizeof(double));
    memcpy(list->inputs + head, found->inputs.count > 0 ? found->inputs.bytes : "",
           found->inputs.count * sizeof(double));
    if (found->outputs.count != outputs) {
        return list->take(list->context, list->inputs, NULL);
    }
    memcpy(list->outputs, found->outputs.bytes, outputs * sizeof(double));
    return list->take(list->context, list->inputs, list->outputs);
}

static tailopt_status list_reused(simulator *base, run_taker *take, void *context,
                                  tailopt_error *error)
{
    const remote_simulator *source = (const remote_simulator *)base;
    const remote_host *host = &source->session->host;
    double *numbers = calloc(base->input_size + base->output_size, sizeof *numbers);
    if (!numbers) {
        return FAIL_NO_MEMORY(error);
    }
    listing list = {base, take, context, numbers, numbers + base->input_size};
    const tailopt_status status =
        host->list_reused(host->context, source->number, pass_on, &list, error);
    free(numbers);
    return status;
}

static void destroy(simulator *base)
{
    remote_simulator *source = (remote_simulator *)base;
    for (flight *request = LIST_FIRST(&source->flights), *next = NULL; request; request = next) {
        next = LIST_NEXT(request, link);
        flight_free(request, 0, false);
    }
    remote_simulator **link = &source->session->simulators;
    while (*link != source) {
        link = &(*link)->next;
    }
    *link = source->next;
    fleet_release(&source->workers);
    terms_release(&source->terms);
    free(source);
}

static const simulator_kind REMOTE = {
    .open = open_simulator, .run = run, .destroy = destroy, .list_reused = list_reused};

static tailopt_status check_range(const char *field, double value, double least, double most,
                                  tailopt_error *error)
{
    if (!(value >= least && value <= most)) {
        return FAIL(error, TAILOPT_INVALID, field, "%s is %g, but must be from %g to %.0f", field,
                    value, least, most);
    }
    return TAILOPT_OK;
}

static tailopt_status check_length(const char *field, const char *text, size_t most,
                                   tailopt_error *error)
{
    if (text && strlen(text) > most) {
        return FAIL(error, TAILOPT_INVALID, field, "%s has %zu bytes, but may have at most %zu",
                    field, strlen(text), most);
    }
    return TAILOPT_OK;
}

static tailopt_status check_config(const remote_config *config, tailopt_error *error)
{
    if ((config->url_count > 0) == (config->pool != NULL)) {
        return FAIL(error, TAILOPT_INVALID, "urls", "give either some urls or a pool");
    }
    TRY(config->pool ? pool_check_name(config->pool, error) : TAILOPT_OK);
    if (config->url_count > REMOTE_MAX_URLS) {
        return FAIL(error, TAILOPT_INVALID, "urls",
                    "there are %zu urls; list at most %d, or use a pool", config->url_count,
                    REMOTE_MAX_URLS);
    }
    size_t index = 0;
    if (config->protocol == REMOTE_UMBRIDGE && config->output &&
        !protocol_parse_index(config->output, &index)) {
        return FAIL(error, TAILOPT_INVALID, "output",
                    "UM-Bridge outputs have no names, so output must be an index from 0");
    }
    TRY(token_check(config->token, error));
    TRY(check_length(config->outputs ? "model" : "name", config->model, MAX_LABEL, error));
    TRY(check_length("output", config->output, MAX_LABEL, error));
    TRY(check_length("config", config->config, REMOTE_MAX_CONFIG, error));
    TRY(check_range("timeout_seconds", config->timeout_seconds, 1e-3, REMOTE_MAX_SECONDS, error));
    TRY(check_range("wait_seconds", config->wait_seconds, 0, REMOTE_MAX_SECONDS, error));
    TRY(check_range("retries", config->retries, 0, REMOTE_MAX_RETRIES, error));
    return check_range("concurrency", config->concurrency, 0, REMOTE_MAX_CONCURRENCY, error);
}

static const char *keep(remote_simulator *source, const char *text)
{
    return text ? arena_copy(&source->base.memory, text, strlen(text) + 1, 1) : NULL;
}

static tailopt_status add_workers(remote_simulator *source, const remote_config *config,
                                  tailopt_error *error)
{
    for (size_t i = 0; i < config->url_count; i++) {
        endpoint address;
        const tailopt_status status = endpoint_parse(&source->session->client->allowed,
                                                     config->urls[i], NULL, &address, error);
        if (status == TAILOPT_INVALID && error) {
            snprintf(error->field, sizeof error->field, "urls/%zu", i);
        }
        TRY(status);
        source->former_identity = digest_extend_text(source->former_identity, address.shown);
        const bool added = fleet_add(&source->workers, &address, 0);
        endpoint_release(&address);
        if (!added) {
            return FAIL_NO_MEMORY(error);
        }
    }
    return TAILOPT_OK;
}

/* All that two remote models must have in common to share runs. A UM-Bridge server gives every
 * output at once, and a worker one at a time. Without any xi, a deterministic run is like others.
 */
static digest kinship_of(const remote_config *config)
{
    const char *const texts[] = {config->pool, config->model, config->config, config->token,
                                 config->protocol == REMOTE_UMBRIDGE ? NULL : config->output};
    const unsigned char flags[] = {(unsigned char)config->protocol, (unsigned char)config->order,
                                   config->deterministic && config->d > 0, config->drop_failures,
                                   config->outputs != NULL};
    digest kinship = digest_extend((digest){0}, flags, sizeof flags);
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        kinship = digest_extend_text(kinship, texts[i]);
    }
    for (size_t i = 0; i < config->url_count; i++) {
        const char *url = config->urls[i];
        size_t size = strlen(url);
        while (size > 0 && url[size - 1] == '/') {
            size--;
        }
        kinship = digest_extend(kinship, url, size);
    }
    return kinship;
}

static bool configure(remote_simulator *source, const remote_config *config)
{
    source->base.name = keep(source, config->name);
    source->base.drops_failures = config->drop_failures;
    source->base.uncounted = config->deterministic;
    source->speaks = config->protocol == REMOTE_UMBRIDGE ? &protocol_umbridge
                     : config->outputs                   ? &protocol_runs
                                                         : &protocol_evaluate;
    source->kinship = kinship_of(config);
    source->former_identity = former_identity(config);
    source->timeout_seconds = config->timeout_seconds;
    source->wait_seconds = config->wait_seconds;
    source->retries = config->retries;
    source->base.reuses = config->reuses;
    source->workers = (fleet){.session = source->session,
                              .concurrency = config->concurrency,
                              .pool = keep(source, config->pool),
                              .token = keep(source, config->token)};
    return terms_create(&source->terms, &source->base, config) && !source->base.memory.failed;
}

/* One that holds the inputs and nothing else; NULL, with their formulas freed, without memory. */
static remote_simulator *allocate(remote_session *session, const remote_config *config)
{
    remote_simulator *made = calloc(1, sizeof *made);
    simulator_input *inputs =
        made ? arena_copy(&made->base.memory, config->inputs, config->input_count, sizeof *inputs)
             : NULL;
    if (!inputs) {
        for (size_t k = 0; k < config->input_count; k++) {
            tailopt_model_free(config->inputs[k].formula);
        }
        free(made);
        return NULL;
    }
    made->base.kind = &REMOTE;
    made->base.inputs = inputs;
    made->base.input_count = config->input_count;
    made->session = session;
    made->number = session->simulator_count++;
    made->next = session->simulators;
    session->simulators = made;
    return made;
}

static tailopt_status set_up(remote_simulator *source, const remote_config *config,
                             tailopt_error *error)
{
    TRY(check_config(config, error));
    return configure(source, config) ? add_workers(source, config, error) : FAIL_NO_MEMORY(error);
}

tailopt_status remote_simulator_create(remote_session *session, const remote_config *config,
                                       simulator **created, tailopt_error *error)
{
    *created = NULL;
    remote_simulator *made = allocate(session, config);
    if (!made) {
        return FAIL_NO_MEMORY(error);
    }
    const tailopt_status status = set_up(made, config, error);
    if (status == TAILOPT_OK) {
        *created = &made->base;
    } else {
        simulator_free(&made->base);
    }
    return status;
}

bool remote_simulator_share(remote_session *session, const remote_config *config,
                            simulator **shared, size_t *output)
{
    const digest kinship = kinship_of(config);
    remote_simulator *source = session->simulators;
    while (source && memcmp(&source->kinship, &kinship, sizeof kinship) != 0) {
        source = source->next;
    }
    size_t entry = 0;
    *output = 0;
    *shared = NULL;
    if (!source || check_config(config, NULL) != TAILOPT_OK) {
        return true;
    }
    protocol_parse_index(config->output ? config->output : "", &entry);
    if (config->protocol == REMOTE_UMBRIDGE &&
        !terms_add_entry(&source->terms, &source->base, entry, output)) {
        return false;
    }
    source->base.uncounted &= config->deterministic;
    /* The more patient of the two prevails. */
    source->timeout_seconds = fmax(source->timeout_seconds, config->timeout_seconds);
    source->wait_seconds = fmax(source->wait_seconds, config->wait_seconds);
    source->retries = config->retries > source->retries ? config->retries : source->retries;
    if (config->concurrency > source->workers.concurrency) {
        source->workers.concurrency = config->concurrency;
    }
    *shared = &source->base;
    return true;
}

json_t *remote_simulator_describe(const simulator *base)
{
    const remote_simulator *source = (const remote_simulator *)base;
    const model_terms *terms = &source->terms;
    const char *speech = source->speaks == &protocol_umbridge ? "umbridge" : "tailopt";
    return json_pack("{ss so so sb ss ss}", "name", base->name, "inputs",
                     terms_list_fields(&terms->inputs), "outputs",
                     terms_list_fields(&terms->outputs), "seeded", terms->seeded, "protocol",
                     terms->is_remote_model ? "remote" : speech, "model", terms->model);
}

const char *remote_simulator_config(const simulator *base)
{
    return ((const remote_simulator *)base)->terms.config;
}

const char *remote_session_assumed_order(const remote_session *session)
{
    const remote_simulator *source = session->simulators;
    while (source && !source->traits.order_assumed) {
        source = source->next;
    }
    return source ? source->base.name : NULL;
}
