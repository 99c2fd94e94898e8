#include "tests/unit/mock_simulator.h"

#include "core/simulation/simulated.h"
#include "server/remote/digest.h"
#include "tests/unit/solving.h"

enum { ROOM = 1 << 17 };

/* A slot of a hash table. */
typedef struct known_run {
    uint64_t key;
    bool has_value, has_gradient;
} known_run;

static known_run *slot_of(const mock_simulator *mock, const double *inputs)
{
    const digest hash = digest_extend((digest){0}, inputs, mock->base.input_size * sizeof *inputs);
    uint64_t key;
    memcpy(&key, hash.bytes, sizeof key);
    size_t slot = key % ROOM;
    while (mock->known[slot].key && mock->known[slot].key != key) {
        slot = (slot + 1) % ROOM;
    }
    mock->known[slot].key = key;
    return &mock->known[slot];
}

static tailopt_status open_mock(simulator *source, const solver_host *host, tailopt_error *error)
{
    (void)host;
    (void)error;
    ((mock_simulator *)source)->opened++;
    return TAILOPT_OK;
}

static void make_run(mock_simulator *mock, const run_batch *batch, size_t k, void *scratch)
{
    const size_t n = mock->inner->n;
    const double *x = batch->inputs + k * mock->base.input_size;
    const model_batch one = {.points = 1,
                             .x = x,
                             .count = 1,
                             .xi = x + n,
                             .values = batch->outputs + k,
                             .gradients = batch->wanted_count ? batch->gradients + k * n : NULL,
                             .scratch = scratch};
    assert_ok(mock->inner->kind->evaluate(mock->inner, &one, NULL));
    const bool failed = mock->base.random && x[n] > mock->failing_above;
    batch->outputs[k] = failed ? NAN : batch->outputs[k];

    known_run *known = slot_of(mock, x);
    const bool is_new = !known->has_value, new_gradient = one.gradients && !known->has_gradient;
    known->has_value = true;
    known->has_gradient |= new_gradient;
    mock->values += is_new;
    mock->gradients += new_gradient;
    batch->account->allowance -= is_new;
    batch->account->spent.values += is_new;
    batch->account->spent.gradients += new_gradient;
    batch->account->spent.failed += is_new && failed;
    batch->account->spent.dropped += is_new && failed;
}

static tailopt_status run_mock(simulator *source, const run_batch *batch, tailopt_error *error)
{
    (void)error;
    mock_simulator *mock = (mock_simulator *)source;
    assert_true(source->traits.has_gradients || batch->wanted_count == 0);
    assert_true(mock->values + batch->count < ROOM / 2);
    uint64_t needed = 0;
    for (size_t k = 0; k < batch->count; k++) {
        needed += !slot_of(mock, batch->inputs + k * source->input_size)->has_value;
    }
    if (needed > (batch->account->only_known ? 0 : batch->account->allowance)) {
        batch->account->refused = needed;
        return TAILOPT_INTERRUPTED;
    }
    mock->calls++;
    void *scratch = malloc(mock->inner->scratch_bytes + 1);
    const bool cut = needed > mock->most_values - mock->values;
    for (size_t k = 0; k < batch->count && !(cut && mock->values == mock->most_values); k++) {
        make_run(mock, batch, k, scratch);
    }
    free(scratch);
    return cut ? TAILOPT_INTERRUPTED : TAILOPT_OK;
}

static void destroy_mock(simulator *source)
{
    tailopt_model_free(((mock_simulator *)source)->inner);
    free(source);
}

mock_simulator *mock_simulator_add(tailopt_problem *problem, tailopt_model *inner,
                                   bool has_gradients)
{
    static const simulator_kind kind = {open_mock, run_mock, .destroy = destroy_mock};
    const simulator_input inputs[] = {{.name = "x", .size = inner->n, .source = INPUT_FROM_X},
                                      {.name = "xi", .size = inner->d, .source = INPUT_FROM_XI}};
    mock_simulator *mock = calloc(1, sizeof *mock);
    assert_non_null(mock);
    *mock = (mock_simulator){
        .base = {.kind = &kind,
                 .name = "mock",
                 .input_count = inner->d > 0 ? 2 : 1,
                 .output_size = 1,
                 .traits = {.has_gradients = has_gradients, .repeats_value = true}},
        .inner = inner,
        .failing_above = INFINITY,
        .most_values = SIZE_MAX};
    mock->base.inputs = arena_copy(&mock->base.memory, inputs, 2, sizeof *inputs);
    mock->known = arena_alloc(&mock->base.memory, ROOM, sizeof *mock->known);
    assert_false(mock->base.memory.failed);
    assert_ok(problem_add_simulator(problem, &mock->base, NULL));
    assert_ok(simulated_output(inner->n, inner->d, &mock->base, 0, &mock->model));
    mock->model->traits = mock->base.traits;
    return mock;
}

void mock_simulator_reset(mock_simulator *mock)
{
    if (mock) {
        memset(mock->known, 0, ROOM * sizeof *mock->known);
        mock->calls = mock->values = mock->gradients = 0;
    }
}
