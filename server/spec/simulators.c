/* `simulators`: their inputs and outputs, and the jobs whose runs they reuse. */
#include <stdlib.h>
#include <string.h>

#include "core/problem.h"
#include "server/spec/draft.h"

enum { MAX_REUSED_JOBS = 100 };

typedef struct {
    const node *at;
    draft *problem;
    remote_config config;
} simulator_draft;

/* ---- Inputs ---- */

static bool find_block(const draft *problem, const char *name, simulator_input *input)
{
    const json_t *variable = json_object_get(problem->variables.names, name);
    const json_t *random = json_object_get(problem->random.names, name);
    if (variable || random) {
        const layout *blocks = variable ? &problem->variables : &problem->random;
        *input = block_input(&blocks->blocks[json_integer_value(variable ? variable : random)],
                             !variable);
    }
    return variable || random;
}

static void read_input_names(const node *list, simulator_draft *made)
{
    const draft *problem = made->problem;
    json_t *seen = reader_keep(list->reader, json_object());
    for (size_t i = 0; i < json_array_size(list->value); i++) {
        const node at = node_item(list, i);
        const char *name = NULL;
        if (!read_text(at, MAX_NAME, &name) || !has_sizes(problem)) {
            continue;
        }
        if (json_object_get(seen, name)) {
            node_fault(at, "%s is named twice; name each once", phrase_quoted(name).text);
        } else if (find_block(problem, name, &made->config.inputs[made->config.input_count])) {
            made->config.input_count++;
        } else {
            spelling_search search = spelling_start(name, strlen(name));
            offer_keys(&search, problem->variables.names);
            offer_keys(&search, problem->random.names);
            node_fault(at,
                       "%s is not a block%s; for formulas, make inputs an object, such as "
                       "{\"width\": \"w + dw\"}",
                       phrase_quoted(name).text, phrase_suggesting(search.nearest).text);
        }
        reader_check(at.reader, json_object_set(seen, name, json_null()));
    }
}

static void read_input_formula(node at, const formula_scope *scope, simulator_draft *made)
{
    const phrase number = node_shown(at);
    const char *formula = number.text;
    simulator_input input = {.source = INPUT_FORMULA};
    if (!*at.key || at.key_length > MAX_NAME) {
        node_fault(at, "an input's name must have 1 to %d bytes", MAX_NAME);
        return;
    }
    if (!json_is_number(at.value) && !json_is_string(at.value)) {
        node_refuse(at, "a formula or a number; a vector of numbers goes in `constants`");
        return;
    }
    if ((json_is_string(at.value) && !read_text(at, MAX_FORMULA, &formula)) || !scope) {
        return;
    }
    if (!find_block(made->problem, formula, &input)) {
        formula_findings found = {0};
        formula_scope own = *scope;
        own.findings = &found;
        input.formula = compile_formula(&at, &own, formula);
        input.size = input.formula ? expression_size(input.formula) : 0;
        weigh_findings(at, made->problem, &found, NULL);
    }
    input.name = at.key;
    made->config.inputs[made->config.input_count] = input;
    made->config.input_count += input.size > 0;
}

static void read_input_formulas(const node *object, simulator_draft *made)
{
    formula_scope scope = {.form = FORMULA_VECTOR, .under_other_measure = true};
    const bool usable = read_scope(made->at, made->problem, false, &scope);
    for (void *it = json_object_iter(object->value); it;
         it = json_object_iter_next(object->value, it)) {
        read_input_formula(node_entry(object, json_object_iter_key(it)), usable ? &scope : NULL,
                           made);
    }
}

/* Leaves room for a seed. */
static void read_inputs(simulator_draft *made)
{
    const node at = node_member(made->at, "inputs");
    const size_t count = json_array_size(at.value) + json_object_size(at.value);
    if (!at.value) {
        list_block_inputs(at.reader, made->problem, true, &made->config);
        return;
    }
    if (count == 0 || count > 2 * (size_t)MAX_BLOCKS) {
        node_refuse(at, "an object of 1 to 20,000 formulas, or an array of as many blocks' names");
        return;
    }
    made->config.order = REMOTE_INPUTS_STATED;
    if (reader_reserve(at.reader, count, FOOTPRINT_FIELD)) {
        made->config.inputs = arena_alloc(&at.reader->memory, count + 1, sizeof(simulator_input));
    }
    if (made->config.inputs) {
        (json_is_array(at.value) ? read_input_names : read_input_formulas)(&at, made);
    }
}

/* The seed comes from a coordinate of xi that no formula can name. */
static void add_seed(simulator_draft *made)
{
    const node *at = made->at;
    const node config = node_member(at, "config");
    if (made->config.protocol == REMOTE_UMBRIDGE && node_has(&config, "seed")) {
        node_fault(node_member(&config, "seed"),
                   "a seeded UM-Bridge model gets each run's seed here, so leave it out");
    }
    if (made->config.inputs) {
        made->config.inputs[made->config.input_count++] = (simulator_input){
            .name = "seed", .size = 1, .source = INPUT_SEED, .offset = made->problem->next_seed++};
    }
}

static void add_seed_coordinates(const node *list, draft *problem)
{
    static const tailopt_distribution uniform = {.family = TAILOPT_UNIFORM,
                                                 .parameters = {0, LARGEST_SEED}};
    problem->next_seed = problem->random.size;
    for (size_t i = 0; i < json_array_size(list->value); i++) {
        const node at = node_item(list, i);
        tailopt_error error;
        if (json_is_true(node_member(&at, "seeded").value) &&
            node_accepts(&at, tailopt_add_distribution(problem->spec->problem, &uniform, &error),
                         &error)) {
            problem->seeds++;
        }
    }
}

/* ---- Outputs ---- */

static bool read_output(node at, draft *problem, remote_output *output)
{
    const bool is_object = json_is_object(at.value);
    if (is_object) {
        check_fields(&at, "name size");
    } else if (!json_is_string(at.value)) {
        node_refuse(at, "a name, or an object with a name and a size");
        return false;
    }
    const node name = is_object ? node_required(&at, "name", "a string") : at;
    const node given = node_member(&at, "size");
    uint64_t size = 1;
    if (!read_text(name, MAX_NAME, &output->name) ||
        (given.value && !read_count(given, 1, MAX_RUN_OUTPUTS, &size))) {
        return false;
    }
    const char *owner = name_owner(problem, output->name);
    if (owner) {
        node_fault(name, "%s is the name of %s; an output needs a name of its own",
                   phrase_quoted(output->name).text, owner);
        return false;
    }
    output->size = size;
    reader_check(at.reader, json_object_set(problem->output_names, output->name, json_null()));
    return true;
}

static bool read_outputs(simulator_draft *made)
{
    const node list = node_required(made->at, "outputs", "an array of names");
    const size_t count = json_array_size(list.value);
    if (!read_array(list, 1, MAX_RUN_OUTPUTS) ||
        !reader_reserve(list.reader, count, FOOTPRINT_FIELD)) {
        return false;
    }
    remote_output *outputs = arena_alloc(&list.reader->memory, count, sizeof *outputs);
    bool good = outputs != NULL;
    size_t size = 0;
    for (size_t i = 0; outputs && i < count; i++) {
        good &= read_output(node_item(&list, i), made->problem, &outputs[i]);
        size += outputs[i].size;
    }
    if (size > MAX_RUN_OUTPUTS) {
        node_fault(list, "the outputs have %zu numbers; at most %d are allowed", size,
                   MAX_RUN_OUTPUTS);
        return false;
    }
    made->config.outputs = outputs;
    made->config.output_count = good ? count : 0;
    return good;
}

/* ---- The rest ---- */

int64_t spec_job_id(const json_t *value)
{
    if (json_is_string(value)) {
        const char *text = json_string_value(value);
        return *text && strlen(text) < 19 && !text[strspn(text, "0123456789")]
                   ? strtoll(text, NULL, 10)
                   : 0;
    }
    return json_is_integer(value) && json_integer_value(value) > 0 ? json_integer_value(value) : 0;
}

/* One id becomes a list of it. */
static bool read_reuse(const node *at)
{
    const node given = node_member(at, "reuse");
    if (given.value && !json_is_array(given.value)) {
        reader_check(at->reader,
                     json_object_set_new(at->value, "reuse", json_pack("[O]", given.value)));
    }
    const node list = node_member(at, "reuse");
    if (!read_array(list, 0, MAX_REUSED_JOBS)) {
        return false;
    }
    for (size_t i = 0; i < json_array_size(list.value); i++) {
        if (spec_job_id(json_array_get(list.value, i)) == 0) {
            node_refuse(node_item(&list, i), "the id of an earlier job");
        }
    }
    return json_array_size(list.value) > 0;
}

static void read_simulator_name(const node *at, size_t index, simulator_draft *made)
{
    if (json_array_size(at->parent->value) == 1) {
        node_fill(at, "name", json_string("simulator"));
    }
    const node name = node_required(at, "name", "a string");
    if (!read_text(name, MAX_NAME, &made->config.name)) {
        return;
    }
    for (size_t i = 0; i < index; i++) {
        if (json_equal(json_object_get(json_array_get(at->parent->value, i), "name"), name.value)) {
            node_fault(name, "two simulators are named %s; each needs a name of its own",
                       node_shown(name).text);
            return;
        }
    }
}

static void read_simulator(const node *at, size_t index, draft *problem)
{
    reader *in = at->reader;
    named_simulator *entry = &problem->simulators[index];
    if (node_has(at, "command")) {
        node_fault(
            node_member(at, "command"),
            "the daemon never runs a command; give this spec to `tailopt run`, which runs the "
            "program on your own machine");
        problem->outputs_known = false;
        return;
    }
    check_fields(at, "name inputs outputs constants seeded reuse model " WORKER_FIELDS);
    const size_t faults = in->fault_count;
    simulator_draft made = {.at = at, .problem = problem, .config = remote_default_config()};
    read_simulator_name(at, index, &made);
    read_workers(at, &made.config);
    read_text(node_member(at, "model"), MAX_NAME, &made.config.model);
    read_inputs(&made);
    bool seeded = false;
    node_fill(at, "seeded", json_false());
    if (read_flag(node_member(at, "seeded"), &seeded) && seeded) {
        add_seed(&made);
    }
    problem->outputs_known &= read_outputs(&made);
    made.config.reuses = read_reuse(at);
    *entry =
        (named_simulator){.outputs = made.config.outputs, .output_count = made.config.output_count};
    entry->source = add_simulator(at, problem, &made.config, in->fault_count == faults);
}

void read_simulators(const node *root, draft *problem)
{
    const node list = node_member(root, "simulators");
    problem->output_names = reader_keep(root->reader, json_object());
    problem->outputs_known = !list.value || read_array(list, 0, MAX_NAMED_SIMULATORS);
    if (!problem->outputs_known) {
        return;
    }
    add_seed_coordinates(&list, problem);
    problem->simulator_count = json_array_size(list.value);
    for (size_t i = 0; i < problem->simulator_count; i++) {
        const node at = node_item(&list, i);
        if (read_object(at)) {
            read_simulator(&at, i, problem);
        } else {
            problem->outputs_known = false;
        }
    }
}
