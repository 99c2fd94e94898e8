/* Each allocation of a JSON value fails in turn: the answer is whole, or says that memory is short.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "core/problem.h"
#include "server/spec/spec.h"

static long allocations_left = -1; /* before the one that fails */

static void *failing_malloc(size_t size)
{
    return allocations_left-- == 0 ? NULL : malloc(size);
}

static const char good_spec[] =
    "{\"task\": \"check_gradient\", \"variables\": [{\"name\": \"w\", \"upper\": {\"a\": 1}}],"
    " \"uncertainty\": [{\"rows\": [[1, 2], [3, 5]], \"columns\": [\"a\", \"b\"]}],"
    " \"objective\": {\"model\": {\"type\": \"portfolio\"},"
    "                 \"risk\": {\"measure\": \"cvar\", \"level\": 0.1}},"
    " \"constraints\": [{\"coefficients\": {\"b\": 1}, \"min\": 1}, {\"radius\": 2},"
    "                   {\"model\": {\"formula\": \"c * w[0]\", \"constants\": {\"c\": 2}},"
    "                    \"max\": 1}]}";
static const char simulated_spec[] =
    "{\"variables\": [{\"name\": \"w\"}], \"uncertainty\": [],"
    " \"simulators\": [{\"pool\": \"p\", \"token\": \"t\", \"inputs\": {\"u\": \"2 * w\"}, "
    "\"reuse\": 1,"
    "                  \"outputs\": [\"a\", {\"name\": \"b\", \"size\": 2}], \"config\": {\"k\": "
    "1}}],"
    " \"objective\": {\"model\": {\"pool\": \"q\", \"protocol\": \"umbridge\"}},"
    " \"constraints\": [{\"model\": {\"formula\": \"a * b\"}, \"max\": [1, 2]},"
    "                   {\"model\": {\"pool\": \"q\", \"protocol\": \"umbridge\", \"output\": 1},"
    "                    \"risk\": {\"measure\": \"mean\"}, \"max\": 1}]}";
static const char bad_spec[] =
    "{\"variables\": [{\"lowr\": 1, \"labels\": [\"a\"]}], \"seed\": 0.5}";

/* All that the spec gives, as one value; NULL if memory was short. */
static json_t *outcome(json_t *document)
{
    job_spec *spec = NULL;
    json_t *faults = NULL;
    if (spec_read(document, &(spec_sources){0}, &spec, &faults) != SPEC_OK) {
        return faults;
    }
    tailopt_solver *solver = NULL;
    assert_int_equal(tailopt_solver_create(spec->problem, &spec->options, &solver, NULL), 0);
    assert_int_equal(tailopt_solve(solver, NULL), TAILOPT_OK);
    const tailopt_result *result = tailopt_solver_result(solver);
    const run_notes notes = solver_notes(solver);
    json_t *all = json_pack("[oooo]", spec_shown(spec->filled), spec_result(spec, result),
                            spec_result_warnings(spec, result, &notes), spec_variable_names(spec));
    tailopt_solver_free(solver);
    spec_free(spec);
    return all;
}

/* The same for a spec that cannot be solved without workers. */
static json_t *description(json_t *document)
{
    remote_client *client = NULL;
    assert_int_equal(remote_client_create(NULL, 0, &client, NULL), TAILOPT_OK);
    const spec_sources sources = {.remote = remote_session_create(client, NULL)};
    job_spec *spec = NULL;
    json_t *all = NULL;
    if (spec_read(document, &sources, &spec, &all) == SPEC_OK) {
        simulator *const *made = spec->problem->simulators;
        all = json_pack("[oOoos]", spec_shown(spec->filled), spec->constraints,
                        remote_simulator_describe(made[0]), remote_simulator_describe(made[1]),
                        remote_simulator_config(made[0]));
    }
    spec_free(spec);
    remote_session_free(sources.remote);
    remote_client_free(client);
    return all;
}

static void fail_each_allocation(const char *text, json_t *(*read)(json_t *document))
{
    json_t *document = json_loads(text, 0, NULL);
    json_t *expected = read(document);
    assert_non_null(expected);
    long failing = 0;
    do {
        allocations_left = failing++;
        json_t *found = read(document);
        assert_true(found ? json_equal(found, expected) : allocations_left < 0);
        json_decref(found);
    } while (allocations_left < 0);
    allocations_left = -1;
    assert_true(failing > 20);
    json_decref(expected);
    json_decref(document);
}

static void a_good_spec_is_never_misread(void **state)
{
    (void)state;
    fail_each_allocation(good_spec, outcome);
    fail_each_allocation(simulated_spec, description);
}

static void a_bad_spec_loses_no_fault(void **state)
{
    (void)state;
    fail_each_allocation(bad_spec, outcome);
}

int main(void)
{
    json_set_alloc_funcs(failing_malloc, free);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_good_spec_is_never_misread),
        cmocka_unit_test(a_bad_spec_loses_no_fault),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
