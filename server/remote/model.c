/* The remote kind of model: its settings, and its face towards the solvers. */
#include "server/remote/model.h"

#include "core/base/error.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

remote_config remote_default_config(void)
{
    return (remote_config){.timeout_seconds = 6 * 3600, .wait_seconds = 600, .retries = 5};
}

static tailopt_status open_model(tailopt_model *base, const solver_host *host, tailopt_error *error)
{
    (void)host;
    remote_model *model = (remote_model *)base;
    if (!model->settled) {
        TRY(handshake_recall_traits(model, error));
    }
    return model->settled ? TAILOPT_OK : loop_run(model, error);
}

static tailopt_status evaluate(tailopt_model *base, const model_batch *batch, tailopt_error *error)
{
    remote_model *model = (remote_model *)base;
    TRY(open_model(base, batch->host, error));
    ledger book = {.session = model->session,
                   .batch = batch,
                   .n = base->n,
                   .d = model->terms.deterministic ? 0 : base->d,
                   .separate_gradient = model->speaks->separate_gradient,
                   .drops_failures = base->drops_failures,
                   .error = error};
    tailopt_status status = ledger_open(&book, model->identity);
    if (status == TAILOPT_OK && book.open > 0) {
        model->book = &book;
        status = loop_run(model, error);
        model->book = NULL;
    }
    if (status == TAILOPT_OK) {
        ledger_finish(&book);
    }
    ledger_release(&book);
    return status;
}

static void destroy(tailopt_model *base)
{
    remote_model *model = (remote_model *)base;
    for (flight *request = LIST_FIRST(&model->flights), *next = NULL; request; request = next) {
        next = LIST_NEXT(request, link);
        flight_free(request, 0, false);
    }
    remote_model **link = &model->session->models;
    while (*link != model) {
        link = &(*link)->next;
    }
    *link = model->next;
    fleet_release(&model->workers);
    arena_release(&model->memory);
    free(model);
}

static const model_kind REMOTE = {.open = open_model, .evaluate = evaluate, .destroy = destroy};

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
    TRY(check_length("name", config->name, MAX_LABEL, error));
    TRY(check_length("output", config->output, MAX_LABEL, error));
    TRY(check_length("config", config->config, REMOTE_MAX_CONFIG, error));
    TRY(check_range("timeout_seconds", config->timeout_seconds, 1e-3, REMOTE_MAX_SECONDS, error));
    TRY(check_range("wait_seconds", config->wait_seconds, 0, REMOTE_MAX_SECONDS, error));
    TRY(check_range("retries", config->retries, 0, REMOTE_MAX_RETRIES, error));
    return check_range("concurrency", config->concurrency, 0, REMOTE_MAX_CONCURRENCY, error);
}

static const char *keep(remote_model *model, const char *text)
{
    return text ? arena_copy(&model->memory, text, strlen(text) + 1, 1) : NULL;
}

static tailopt_status add_workers(remote_model *model, const remote_config *config,
                                  tailopt_error *error)
{
    for (size_t i = 0; i < config->url_count; i++) {
        endpoint address;
        const tailopt_status status = endpoint_parse(&model->session->client->allowed,
                                                     config->urls[i], NULL, &address, error);
        if (status == TAILOPT_INVALID && error) {
            snprintf(error->field, sizeof error->field, "urls/%zu", i);
        }
        TRY(status);
        model->identity = digest_extend_text(model->identity, address.shown);
        const bool added = fleet_add(&model->workers, &address, 0);
        endpoint_release(&address);
        if (!added) {
            return FAIL_NO_MEMORY(error);
        }
    }
    return TAILOPT_OK;
}

/* Everything, besides the URLs, that tells one model of a job from another. */
static digest identify(const remote_config *config)
{
    const char *const texts[] = {config->pool, config->name, config->output, config->config};
    const unsigned char flags[] = {(unsigned char)config->protocol, config->deterministic};
    digest identity = digest_extend((digest){0}, flags, sizeof flags);
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        identity = digest_extend_text(identity, texts[i]);
    }
    return identity;
}

static void configure(remote_model *model, const remote_config *config, size_t n, size_t d)
{
    model->base =
        (tailopt_model){.kind = &REMOTE,
                        .n = n,
                        .d = d,
                        .uses_random = d > 0 && !config->deterministic,
                        .ignores_random = d == 0 || config->deterministic,
                        .external = true,
                        .drops_failures = config->drop_failures && !config->deterministic};
    model->speaks = config->protocol == REMOTE_UMBRIDGE ? &protocol_umbridge : &protocol_tailopt;
    model->terms = (model_terms){.n = n,
                                 .d = d,
                                 .deterministic = config->deterministic,
                                 .inputs = config->inputs,
                                 .config = config->config ? keep(model, config->config) : "{}"};
    snprintf(model->terms.name, sizeof model->terms.name, "%s", config->name ? config->name : "");
    snprintf(model->terms.output, sizeof model->terms.output, "%s",
             config->output ? config->output : "");
    model->identity = identify(config);
    model->timeout_seconds = config->timeout_seconds;
    model->wait_seconds = config->wait_seconds;
    model->retries = config->retries;
    model->workers = (fleet){.session = model->session,
                             .concurrency = config->concurrency,
                             .pool = keep(model, config->pool),
                             .token = keep(model, config->token)};
}

tailopt_status remote_model_create(remote_session *session, const remote_config *config, size_t n,
                                   size_t d, tailopt_model **model, tailopt_error *error)
{
    *model = NULL;
    TRY(check_config(config, error));
    remote_model *made = calloc(1, sizeof *made);
    if (!made) {
        return FAIL_NO_MEMORY(error);
    }
    made->session = session;
    made->next = session->models;
    session->models = made;
    configure(made, config, n, d);
    const tailopt_status status =
        made->memory.failed ? FAIL_NO_MEMORY(error) : add_workers(made, config, error);
    if (status == TAILOPT_OK) {
        *model = &made->base;
    } else {
        destroy(&made->base);
    }
    return status;
}
