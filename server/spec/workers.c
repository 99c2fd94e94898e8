/* What a simulator and a remote model have in common: their workers, and how those are treated. */
#include <stdlib.h>

#include "core/problem.h"
#include "server/spec/draft.h"

/* Faults never show these strings, which may hold credentials. */
static const char *read_secret(node at)
{
    if (at.value && !json_is_string(at.value)) {
        node_fault(at, "%s must be a string", node_name(at).text);
    }
    return json_string_value(at.value);
}

static void read_addresses(const node *at, remote_config *config)
{
    node urls = node_member(at, "urls|url");
    if (!urls.value == !node_has(at, "pool")) {
        node_fault(*at, "a %s takes either urls or a pool, and here %s given",
                   node_has(at, "type") ? "remote model" : "simulator",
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

void read_workers(const node *at, remote_config *config)
{
    read_addresses(at, config);
    read_patience(at, config);
    config->protocol = read_option(at, "protocol", "tailopt umbridge");
    const node settings = node_member(at, "config");
    if (read_object(settings)) {
        size_t size = 0;
        char *text = document_encode(settings.value, &size);
        config->config = text ? arena_copy(&at->reader->memory, text, size + 1, 1) : NULL;
        at->reader->out_of_memory |= !text;
        free(text);
    }
}

simulator_input block_input(const block *slice, bool random)
{
    return (simulator_input){.name = slice->name,
                             .size = slice->size,
                             .source = random ? INPUT_FROM_XI : INPUT_FROM_X,
                             .offset = slice->offset};
}

void list_block_inputs(reader *in, const draft *problem, bool with_random, remote_config *config)
{
    const layout *x = &problem->variables, *xi = &problem->random;
    const size_t count = has_sizes(problem) ? x->count + (with_random ? xi->count : 0) : 0;
    if (!reader_reserve(in, count, FOOTPRINT_FIELD)) {
        return;
    }
    config->inputs = arena_alloc(&in->memory, count + 1, sizeof *config->inputs);
    config->input_count = config->inputs ? count : 0;
    for (size_t i = 0; i < config->input_count; i++) {
        const bool random = i >= x->count;
        config->inputs[i] = block_input(random ? &xi->blocks[i - x->count] : &x->blocks[i], random);
    }
}

/* The workers' addresses are checked even if the sizes are not known. */
simulator *add_simulator(const node *at, draft *problem, remote_config *config, bool sound)
{
    reader *in = at->reader;
    config->n = problem->variables.size;
    config->d = problem->random.size;
    if (!sound || in->out_of_memory || in->memory.failed ||
        !reader_reserve(in, 1 + config->url_count, FOOTPRINT_WORKER)) {
        for (size_t k = 0; k < config->input_count; k++) {
            tailopt_model_free(config->inputs[k].formula);
        }
        return NULL;
    }
    simulator *source = NULL;
    tailopt_error error;
    const bool added =
        node_accepts(at, remote_simulator_create(problem->sources->remote, config, &source, &error),
                     &error) &&
        node_accepts(at, problem_add_simulator(problem->spec->problem, source, &error), &error) &&
        reader_reserve(in, source->varying_size, sizeof(uint32_t));
    return added ? source : NULL;
}
