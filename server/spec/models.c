/* `model`: a portfolio, a formula or a remote simulator. */
#include <stdlib.h>
#include <string.h>

#include "core/models/expression/expression.h"
#include "server/spec/draft.h"

enum { PORTFOLIO, EXPRESSION, REMOTE };

static bool has_sizes(const draft *problem)
{
    return problem->variables.known && problem->random.known;
}

bool is_portfolio_model(const json_t *model)
{
    const char *type = json_string_value(json_object_get(model, "type"));
    return type && strcmp(type, "portfolio") == 0;
}

static tailopt_model *read_portfolio(const node *at, const draft *problem)
{
    const size_t n = problem->variables.size;
    check_fields(at, "type");
    if (!has_sizes(problem)) {
        return NULL;
    }
    if (n != problem->random.size) {
        node_fault(*at,
                   "a portfolio needs one return for each variable, but the variables have size "
                   "%zu and the uncertainty has size %zu",
                   n, problem->random.size);
        return NULL;
    }
    tailopt_model *model = NULL;
    at->reader->out_of_memory |= tailopt_model_portfolio(n, &model) != TAILOPT_OK;
    return model;
}

static bool read_constant(node at, const draft *problem, tailopt_symbol *symbol)
{
    *symbol = (tailopt_symbol){.name = at.key, .kind = TAILOPT_CONSTANT, .size = 1};
    if (json_object_get(problem->variables.names, at.key) ||
        json_object_get(problem->random.names, at.key)) {
        node_fault(at, "%s is the name of a block; a constant needs a name of its own",
                   phrase_quoted(at.key).text);
        return false;
    }
    if (json_is_array(json_array_get(at.value, 0))) {
        matrix table = {0};
        const bool good = read_matrix(at, false, &table);
        symbol->size = table.rows;
        symbol->columns = table.columns;
        symbol->values = table.values;
        return good;
    }
    if (json_array_size(at.value) > 0) {
        symbol->size = json_array_size(at.value);
    } else if (!json_is_number(at.value)) {
        node_refuse(at, "a number, a vector or a matrix");
        return false;
    }
    double *values = arena_doubles(&at.reader->memory, symbol->size);
    symbol->values = values;
    return values && read_vector(at, symbol->size, "", &ANY_NUMBER, values);
}

static size_t list_blocks(const layout *blocks, bool random, tailopt_symbol *symbols)
{
    for (size_t i = 0; i < blocks->count; i++) {
        const block *slice = &blocks->blocks[i];
        symbols[i] = (tailopt_symbol){.name = slice->name,
                                      .kind = random ? TAILOPT_RANDOM : TAILOPT_VARIABLE,
                                      .size = slice->size,
                                      .offset = slice->offset};
    }
    return blocks->count;
}

static bool reserve_bytes(void *in, size_t bytes)
{
    return reader_reserve(in, 1, bytes);
}

static tailopt_model *read_expression(const node *at, const draft *problem)
{
    check_fields(at, "type formula constants");
    const char *formula = NULL;
    bool good = read_text(node_required(at, "formula", "a string"), MAX_FORMULA, &formula);
    const node constants = node_member(at, "constants");
    const size_t constant_count = json_object_size(constants.value);
    good &= !constants.value || read_object(constants);
    if (constant_count > MAX_CONSTANTS) {
        node_fault(constants, "there are %zu constants; at most %d are allowed", constant_count,
                   MAX_CONSTANTS);
        return NULL;
    }
    const layout *x = &problem->variables, *xi = &problem->random;
    const size_t symbol_count = x->count + xi->count + constant_count;
    if (!reader_reserve(at->reader, symbol_count, sizeof(tailopt_symbol))) {
        return NULL;
    }
    tailopt_symbol *symbols = arena_alloc(&at->reader->memory, symbol_count, sizeof *symbols);
    if (!symbols) {
        return NULL;
    }
    size_t count = list_blocks(x, false, symbols);
    count += list_blocks(xi, true, symbols + count);
    for (void *it = json_object_iter(constants.value); it;
         it = json_object_iter_next(constants.value, it)) {
        good &= read_constant(node_entry(&constants, json_object_iter_key(it)), problem,
                              &symbols[count++]);
    }
    tailopt_model *model = NULL;
    if (good && has_sizes(problem)) {
        const arena_meter meter = {reserve_bytes, at->reader};
        tailopt_error error;
        node_accepts(at,
                     expression_create(&(formula_scope){.n = x->size,
                                                        .d = xi->size,
                                                        .symbols = symbols,
                                                        .symbol_count = count,
                                                        .meter = &meter},
                                       formula, &model, &error),
                     &error);
    }
    return model;
}

/* Faults never show these strings, which may hold credentials. */
static const char *read_secret(node at)
{
    if (at.value && !json_is_string(at.value)) {
        node_fault(at, "%s must be a string", node_name(at).text);
    }
    return json_string_value(at.value);
}

static void read_workers(const node *at, remote_config *config)
{
    node urls = node_member(at, "urls|url");
    if (!urls.value == !node_has(at, "pool")) {
        node_fault(*at, "a remote model takes either urls or a pool, and here %s given",
                   urls.value ? "both are" : "neither is");
        return;
    }
    read_text(node_member(at, "pool"), REMOTE_MAX_NAME, &config->pool);
    config->token = read_secret(node_member(at, "token"));
    const bool is_one = json_is_string(urls.value);
    if (!is_one && !read_array(urls, 1, REMOTE_MAX_URLS)) {
        return;
    }
    config->url_count = is_one ? 1 : json_array_size(urls.value);
    const char **list = arena_alloc(&at->reader->memory, config->url_count, sizeof *list);
    for (size_t i = 0; list && i < config->url_count; i++) {
        list[i] = read_secret(is_one ? urls : node_item(&urls, i));
    }
    config->urls = list;
}

static void read_patience(const node *at, remote_config *config)
{
    static const number_range seconds = {1e-3, REMOTE_MAX_SECONDS,
                                         "a number of seconds from 0.001 to 30 days"};
    static const number_range waiting = {0, REMOTE_MAX_SECONDS,
                                         "a number of seconds from 0 to 30 days"};
    node_fill(at, "timeout_seconds", json_real(config->timeout_seconds));
    node_fill(at, "wait_seconds", json_real(config->wait_seconds));
    node_fill(at, "retries", json_integer(config->retries));
    node_fill(at, "drop_failures", json_boolean(config->drop_failures));
    read_number(node_member(at, "timeout_seconds"), &seconds, &config->timeout_seconds);
    read_number(node_member(at, "wait_seconds"), &waiting, &config->wait_seconds);
    read_flag(node_member(at, "drop_failures"), &config->drop_failures);
    uint64_t count;
    if (read_count(node_member(at, "retries"), 0, REMOTE_MAX_RETRIES, &count)) {
        config->retries = count;
    }
    if (read_count(node_member(at, "concurrency"), 1, REMOTE_MAX_CONCURRENCY, &count)) {
        config->concurrency = count;
    }
}

static tailopt_model *read_remote(const node *at, const draft *problem, bool deterministic)
{
    reader *in = at->reader;
    check_fields(at, "type urls|url pool protocol name inputs output config token timeout_seconds "
                     "wait_seconds retries concurrency drop_failures");
    const size_t faults = in->fault_count;
    remote_config config = remote_default_config();
    config.deterministic = deterministic;
    read_workers(at, &config);
    read_patience(at, &config);
    config.protocol = read_option(at, "protocol", "tailopt umbridge");
    size_t inputs = config.inputs;
    read_choice(node_member(at, "inputs"), "auto separate joined", &inputs);
    config.inputs = inputs;
    read_text(node_member(at, "name"), MAX_NAME, &config.name);
    const node output = node_member(at, "output");
    const phrase position = node_shown(output);
    if (json_is_integer(output.value) && json_integer_value(output.value) >= 0) {
        config.output = position.text;
    } else {
        read_text(output, MAX_NAME, &config.output);
    }
    char *settings = NULL;
    if (read_object(node_member(at, "config"))) {
        config.config = settings = document_encode(node_member(at, "config").value, NULL);
        in->out_of_memory |= !settings;
    }
    tailopt_model *model = NULL;
    if (in->fault_count == faults && !in->out_of_memory && !in->memory.failed) {
        /* The workers' addresses are checked even if the sizes are not known. */
        tailopt_error error;
        node_accepts(at,
                     remote_model_create(problem->sources->remote, &config, problem->spec->n,
                                         problem->random.size, &model, &error),
                     &error);
    }
    free(settings);
    return model;
}

tailopt_model *read_model(node at, draft *problem, bool deterministic)
{
    if (!read_object(at)) {
        return NULL;
    }
    if (node_has(&at, "formula|urls|url|pool")) {
        node_fill(&at, "type", json_string(node_has(&at, "formula") ? "expression" : "remote"));
    }
    size_t type;
    if (!read_kind(&at, "type", "portfolio expression remote", &type)) {
        return NULL;
    }
    if (type == PORTFOLIO) {
        return read_portfolio(&at, problem);
    }
    return type == EXPRESSION ? read_expression(&at, problem)
                              : read_remote(&at, problem, deterministic);
}
