/* `model`: a portfolio, a formula or a remote simulator. */
#include <string.h>
#include <strings.h>

#include "core/simulation/simulated.h"
#include "server/spec/draft.h"

enum { PORTFOLIO, EXPRESSION, REMOTE };

bool is_portfolio_model(const json_t *model)
{
    const char *type = json_string_value(json_object_get(model, "type"));
    return type && strcmp(type, "portfolio") == 0;
}

static tailopt_model *read_portfolio(const node *at, draft *problem)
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
    check_portfolio_labels(at, problem);
    tailopt_model *model = NULL;
    at->reader->out_of_memory |= tailopt_model_portfolio(n, &model) != TAILOPT_OK;
    return model;
}

static bool is_under_other_measure(const node *term)
{
    const char *measure =
        json_string_value(json_object_get(node_member(term, "risk").value, "measure"));
    return node_has(term, CHANCE) ||
           (measure && strcasecmp(measure, "expectation") != 0 && strcasecmp(measure, "mean") != 0);
}

/* A constraint has a model for each entry of its formula. */
static size_t read_expression(const node *at, const draft *problem, const model_request *wanted,
                              tailopt_model **models)
{
    check_fields(at, "type formula constants");
    const char *formula = NULL;
    const bool has_text =
        read_text(node_required(at, "formula", "a string"), MAX_FORMULA, &formula);
    formula_findings found = {0};
    formula_scope scope = {.form = wanted->is_limit ? FORMULA_ENTRY : FORMULA_SCALAR,
                           .under_other_measure = is_under_other_measure(at->parent),
                           .findings = &found};
    if (!read_scope(at, problem, true, &scope) || !has_text) {
        return 0;
    }
    size_t size = 1, count = 0;
    while (count < size && (models[count] = compile_term(at, problem, &scope, formula, &size))) {
        if (count == 0) {
            weigh_findings(node_member(at, "formula"), problem, &found, wanted);
        }
        if (wanted->entries) {
            wanted->entries->names[count] = found.entry_label;
            wanted->entries->is_unordered = found.is_unordered;
        }
        scope.entry = ++count;
        if (size > MAX_LIMITS) {
            node_fault(node_member(at, "formula"),
                       "the formula has %zu entries, each a limit, and at most %d limits are "
                       "allowed; limit the worst entry, with max(), or a sum()",
                       size, MAX_LIMITS);
            break;
        }
    }
    while (count > 0 && count != size) {
        tailopt_model_free(models[--count]);
    }
    return count;
}

static tailopt_model *read_remote(const node *at, draft *problem, const model_request *wanted)
{
    reader *in = at->reader;
    check_fields(at, "type name inputs output " WORKER_FIELDS);
    const size_t faults = in->fault_count;
    remote_config config = remote_default_config();
    config.name = wanted->name;
    config.deterministic = wanted->deterministic;
    config.d = problem->random.size;
    read_workers(at, &config);
    size_t order = config.order;
    read_choice(node_member(at, "inputs"), "auto separate joined", &order);
    config.order = order;
    read_text(node_member(at, "name"), MAX_NAME, &config.model);
    const node output = node_member(at, "output");
    const phrase position = node_shown(output);
    if (json_is_integer(output.value) && json_integer_value(output.value) >= 0) {
        config.output = position.text;
    } else {
        read_text(output, MAX_NAME, &config.output);
    }
    if (in->fault_count != faults || in->out_of_memory || in->memory.failed) {
        return NULL;
    }
    size_t place = 0;
    simulator *source = NULL;
    in->out_of_memory |=
        !remote_simulator_share(problem->sources->remote, &config, &source, &place);
    if (!source) {
        list_block_inputs(in, problem, !config.deterministic, &config);
        source = add_simulator(at, problem, &config, true);
    }
    tailopt_model *model = NULL;
    if (source) {
        const size_t d = problem->random.size + problem->seeds;
        in->out_of_memory |=
            simulated_output(problem->spec->n, d, source, place, &model) != TAILOPT_OK;
    }
    return model;
}

size_t read_models(node at, draft *problem, const model_request *wanted, tailopt_model **models)
{
    if (!read_object(at)) {
        return 0;
    }
    if (node_has(&at, "formula|urls|url|pool")) {
        node_fill(&at, "type", json_string(node_has(&at, "formula") ? "expression" : "remote"));
    }
    size_t type;
    if (!read_kind(&at, "type", "portfolio expression remote", &type)) {
        return 0;
    }
    if (type == EXPRESSION) {
        return read_expression(&at, problem, wanted, models);
    }
    *models = type == PORTFOLIO ? read_portfolio(&at, problem) : read_remote(&at, problem, wanted);
    return *models != NULL;
}
