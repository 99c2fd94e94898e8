/* Each allocation of a JSON value fails in turn: the answer is whole, or says that memory is short.
 * A result with chances and drivers is made up here, and its JSON is checked too. */
#include <math.h>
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
static const char chance_spec[] =
    "{\"variables\": [{\"name\": \"w\"}],"
    " \"uncertainty\": [{\"name\": \"load\", \"distribution\": \"gumbel\", \"mean\": 9, \"cv\": "
    "0.1},"
    "  {\"name\": \"r\", \"rows\": [[1, 2], [3, 5]], \"columns\": [\"a\", \"b\"]},"
    "  {\"name\": \"e\", \"distribution\": \"normal\", \"size\": 2}],"
    " \"simulators\": [{\"name\": \"p\", \"pool\": \"p\", \"outputs\": [\"y\"], \"seeded\": true},"
    "  {\"name\": \"q\", \"pool\": \"q\", \"outputs\": [\"z\"], \"seeded\": true}],"
    " \"objective\": {\"model\": {\"formula\": \"y + z\"}},"
    " \"constraints\": [{\"name\": \"c\", \"model\": {\"formula\": \"w + e\"}, \"max\": 1,"
    "   \"reliability_index\": [3, 0]},"
    "  {\"model\": {\"formula\": \"load\"}, \"risk\": {\"measure\": \"probability\"}, \"min\": "
    "0.75},"
    "  {\"model\": {\"formula\": \"load\"}, \"risk\": {\"measure\": \"mean\"}, \"max\": 1},"
    "  {\"model\": {\"formula\": \"w + load\"}, \"risk\": {\"measure\": \"mean\"}, \"equals\": 1},"
    "  {\"model\": {\"formula\": \"w\"}, \"max\": 1}]}";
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

/* The JSON of a result that is made up for chance_spec. */
static json_t *chance_result(json_t *document)
{
    const tailopt_constraint_report reports[6] = {
        {.failure_probability = {0.0227501319481792, 0, {0, 0.158655253931457}}},
        {.failure_probability = {NAN, NAN, {NAN, NAN}},
         .drivers = {2, (size_t[]){6, 4}, (double[]){0.75, 0.25}, (double[]){7.5, 2}, 3, true}},
        {.failure_probability = {0, 0, {0, 0.5}}},
        {.failure_probability = {0.5, NAN, {NAN, NAN}}}};
    const tailopt_result result = {
        .x = (double[]){0},
        .constraint_count = 6,
        .constraints = reports,
        .drivers = {2, (size_t[]){2, 0}, (double[]){0.5, 0.25}, (double[]){5, 11}, 8, false}};
    remote_client *client = NULL;
    assert_int_equal(remote_client_create(NULL, 0, &client, NULL), TAILOPT_OK);
    const spec_sources sources = {.remote = remote_session_create(client, NULL)};
    job_spec *spec = NULL;
    json_t *shown = NULL;
    if (spec_read(document, &sources, &spec, &shown) == SPEC_OK) {
        shown = spec_result(spec, &result);
    }
    spec_free(spec);
    remote_session_free(sources.remote);
    remote_client_free(client);
    return shown;
}

static void expect_member(const json_t *object, const char *key, const char *expected)
{
    char *text = json_dumps(json_object_get(object, key), JSON_ENCODE_ANY | JSON_REAL_PRECISION(6));
    for (char *quote = text; quote && (quote = strchr(quote, '"'));) {
        *quote = '\'';
    }
    assert_string_equal(text ? text : "absent", expected);
    free(text);
}

static void chances_and_drivers_go_by_the_specs_names(void **state)
{
    (void)state;
    static const char *const chances[][2] = {
        {"{'estimate': 0.0227501, 'interval': [0.0, 0.158655], 'limit': 0.0013499}",
         "{'estimate': 2.0, 'interval': [1.0, null], 'limit': 3.0}"},
        {"null", "null"},
        {"{'estimate': 0.0, 'interval': [0.0, 0.5], 'limit': 0.25}",
         "{'estimate': null, 'interval': [0.0, null], 'limit': 0.67449}"},
        {"{'estimate': 0.5, 'interval': null}", "{'estimate': 0.0, 'interval': null}"},
        {"absent", "absent"},
        {"absent", "absent"}};
    json_t *document = json_loads(chance_spec, 0, NULL), *shown = chance_result(document);
    for (size_t i = 0; i < sizeof chances / sizeof *chances; i++) {
        const json_t *report = json_array_get(json_object_get(shown, "constraints"), i);
        expect_member(report, "failure_probability", chances[i][0]);
        expect_member(report, "reliability_index", chances[i][1]);
    }
    expect_member(shown, "drivers",
                  "[{'term': 'objective', 'shares': {'r[b]': 0.5, 'load': 0.25}, "
                  "'case': {'r[b]': 5.0, 'load': 11.0}, 'value': 8.0, 'fails': false}, "
                  "{'term': 'c[1]', 'shares': {'seed[q]': 0.75, 'e[1]': 0.25}, "
                  "'case': {'seed[q]': 7, 'e[1]': 2.0}, 'value': 3.0, 'fails': true}]");
    json_decref(shown);
    json_decref(document);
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
    fail_each_allocation(chance_spec, chance_result);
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
        cmocka_unit_test(chances_and_drivers_go_by_the_specs_names),
        cmocka_unit_test(a_good_spec_is_never_misread),
        cmocka_unit_test(a_bad_spec_loses_no_fault),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
