/* A job's life through the API. */
#include "tests/api/harness.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>

#define SHORT STEADY(100, 3)

static void assert_state(json_t *job, const char *state)
{
    assert_string_equal(text_at(job, "state"), state);
}

static void assert_refusal(json_t *problem, const char *code, const char *words)
{
    assert_string_equal(text_at(problem, "code"), code);
    if (!strstr(text_at(problem, "detail"), words)) {
        fail_msg("\"%s\" lacks \"%s\"", text_at(problem, "detail"), words);
    }
}

static size_t job_count(test_daemon *daemon)
{
    return json_array_size(json_at(api(daemon, 200, "GET", NULL, "/v1/jobs"), "jobs"));
}

static void one_request_gives_the_answer(void **state)
{
    test_daemon *daemon = *state;
    json_t *job = api(daemon, 201, "POST", STEADY(2000, 60), "/v1/jobs?wait=100");
    assert_string_equal(api_header(daemon, "Location") + strlen("/v1/jobs/"), text_at(job, "id"));
    assert_state(job, "succeeded");
    assert_float_equal(number_at(job, "result/x/4"), 3, 0.05);
    assert_float_equal(number_at(job, "result/objective/estimate"), 5, 0.5);
    assert_string_equal(text_at(job, "result/stop_reason"), "max_iterations");
    assert_int_equal(number_at(job, "evaluations/values"), 60 * 2000);
    assert_int_equal(number_at(job, "evaluations/validation"), 1000);
    assert_true(strcmp(text_at(job, "created_at"), text_at(job, "started_at")) <= 0);
    assert_true(strcmp(text_at(job, "started_at"), text_at(job, "finished_at")) <= 0);

    json_t *log = api_log(daemon, text_at(job, "id"));
    assert_int_equal(json_array_size(log), 60);
    assert_json_equal(json_at(log, "59/x"), json_at(job, "result/x"));
}

static void the_filled_spec_gives_the_same_answer(void **state)
{
    test_daemon *daemon = *state;
    json_t *first = api_wait(daemon, api_submit(daemon, SHORT));
    json_t *spec = api(daemon, 200, "GET", NULL, "/v1/jobs/%s/spec", text_at(first, "id"));
    assert_string_equal(text_at(spec, "task"), "optimize");
    char text[4096];
    snprintf(text, sizeof text, "%s", daemon->reply.bytes);
    json_t *second = api_wait(daemon, api_submit(daemon, text));
    assert_json_equal(json_at(second, "result"), json_at(first, "result"));
}

static void a_dry_run_stores_nothing(void **state)
{
    test_daemon *daemon = *state;
    json_t *verdict = api(daemon, 200, "POST", SHORT, "/v1/jobs?dry_run=true");
    assert_int_equal(number_at(verdict, "spec/stop/max_iterations"), 3);
    api(daemon, 422, "POST", "{}", "/v1/jobs?dry_run=true");
    assert_refusal(api(daemon, 400, "POST", SHORT, "/v1/jobs?dryrun=true"), "bad_request",
                   "dry_run");
    assert_refusal(api(daemon, 400, "POST", SHORT, "/v1/jobs?dry_run=yes"), "bad_request", "true");
    assert_refusal(api(daemon, 400, "POST", SHORT, "/v1/jobs?wait=-1"), "bad_request", "\"-1\"");
    assert_int_equal(job_count(daemon), 0);
}

static void bad_bodies_are_refused_with_their_place(void **state)
{
    test_daemon *daemon = *state;
    json_t *problem = api(daemon, 400, "POST", "{\n  \"a\": ?}", "/v1/jobs");
    assert_string_equal(api_header(daemon, "Content-Type"), "application/problem+json");
    assert_int_equal(number_at(problem, "line"), 2);
    assert_int_equal(number_at(problem, "column"), 8);
    api(daemon, 400, "POST", "", "/v1/jobs");
    problem = api(daemon, 422, "POST", QUADRATIC("\"sede\": 1, \"task\": 7,"), "/v1/jobs");
    assert_int_equal(json_array_size(json_at(problem, "errors")), 2);
    assert_refusal(problem, "invalid_spec", "and 1 more");
}

static void an_idempotency_key_makes_one_job(void **state)
{
    test_daemon *daemon = *state;
    daemon->header = "Idempotency-Key: order 66";
    const char *id = api_submit(daemon, SHORT);
    daemon_signal(daemon, SIGKILL);
    daemon_start(daemon, NULL);
    json_t *again = api(daemon, 200, "POST", SHORT, "/v1/jobs?wait=100");
    assert_string_equal(text_at(again, "id"), id);
    assert_state(again, "succeeded");
    assert_refusal(api(daemon, 422, "POST", ENDLESS, "/v1/jobs"), "key_reused", id);
    assert_int_equal(job_count(daemon), 1);
}

static void lists_go_by_pages_from_the_newest(void **state)
{
    test_daemon *daemon = *state;
    const char *ids[4];
    for (size_t i = 0; i < 4; i++) {
        ids[i] = api_submit(daemon, i == 1 ? ENDLESS : SHORT);
        api_reach(daemon, ids[i], i == 1 ? 1 : INT32_MAX);
    }
    json_t *page = api(daemon, 200, "GET", NULL, "/v1/jobs?limit=2");
    assert_string_equal(text_at(page, "jobs/0/id"), ids[3]);
    assert_true(json_is_number(json_at(page, "jobs/0/result/objective/estimate")));
    page = api(daemon, 200, "GET", NULL, "/v1/jobs?limit=2&after=%s", text_at(page, "next"));
    assert_string_equal(text_at(page, "jobs/1/id"), ids[0]);
    assert_true(json_is_null(json_at(page, "next")));

    page = api(daemon, 200, "GET", NULL, "/v1/jobs?state=running");
    assert_int_equal(json_array_size(json_at(page, "jobs")), 1);
    assert_string_equal(text_at(page, "jobs/0/id"), ids[1]);
    assert_refusal(api(daemon, 400, "GET", NULL, "/v1/jobs?state=done"), "bad_request",
                   "succeeded");
    api(daemon, 400, "GET", NULL, "/v1/jobs?limit=0");
}

static void a_cancelled_job_keeps_its_iterate_until_deleted(void **state)
{
    test_daemon *daemon = *state;
    const char *id = api_submit(daemon, ENDLESS);
    api_reach(daemon, id, 2);
    assert_state(api(daemon, 200, "GET", NULL, "/v1/jobs/%s?wait=0.05", id), "running");
    assert_refusal(api(daemon, 409, "DELETE", NULL, "/v1/jobs/%s", id), "wrong_state", "Cancel");

    json_t *job = api(daemon, 200, "POST", NULL, "/v1/jobs/%s/cancel", id);
    assert_state(job, "cancelled");
    json_t *log = api_log(daemon, id);
    assert_int_equal(json_array_size(log), number_at(job, "result/iterations"));
    assert_json_equal(json_at(json_array_get(log, json_array_size(log) - 1), "x"),
                      json_at(job, "result/x"));
    api(daemon, 200, "POST", NULL, "/v1/jobs/%s/cancel", id);
    api(daemon, 409, "POST", NULL, "/v1/jobs/%s/pause", id);

    api(daemon, 204, "DELETE", NULL, "/v1/jobs/%s", id);
    api(daemon, 404, "GET", NULL, "/v1/jobs/%s", id);
    api(daemon, 404, "GET", NULL, "/v1/jobs/%s/iterations", id);
    assert_string_not_equal(api_submit(daemon, SHORT), id);
}

static void a_paused_job_can_be_cancelled(void **state)
{
    test_daemon *daemon = *state;
    const char *id = api_submit(daemon, ENDLESS);
    api(daemon, 409, "POST", "{\"stop\": {\"max_iterations\": 9}}", "/v1/jobs/%s/resume", id);
    json_t *paused = api(daemon, 200, "POST", NULL, "/v1/jobs/%s/pause", id);
    assert_state(paused, "paused");
    assert_true(json_is_null(json_at(paused, "finished_at")));
    json_t *cancelled = api(daemon, 200, "POST", NULL, "/v1/jobs/%s/cancel", id);
    assert_state(cancelled, "cancelled");
    assert_json_equal(json_at(cancelled, "result/x"), json_at(paused, "result/x"));
}

/* x falls by exactly 1 an iteration from 2.5, so the fourth meets the root of a negative number. */
static void a_nan_fails_the_job_and_keeps_its_log(void **state)
{
    test_daemon *daemon = *state;
    const char *id = api_submit(
        daemon,
        "{\"variables\": [{\"name\": \"x\", \"start\": 2.5}], \"uncertainty\": [{\"name\": \"u\","
        " \"distribution\": \"uniform\", \"lower\": 0, \"upper\": 1}], \"objective\": {\"model\":"
        " {\"type\": \"expression\", \"formula\": \"x + 1e-200 * sqrt(x * (1 + u))\"}},"
        " \"solver\": {\"method\": \"spgd\", \"step\": 1}}");
    json_t *job = api_wait(daemon, id);
    assert_state(job, "failed");
    assert_string_equal(text_at(job, "error/code"), "not_finite");
    assert_non_null(strstr(text_at(job, "error/detail"), "iteration 4"));
    assert_true(number_at(job, "result/x/0") == -0.5);
    assert_int_equal(json_array_size(api_log(daemon, id)), 3);
}

static void long_jobs_do_not_starve_a_short_one(void **state)
{
    test_daemon *daemon = *state;
    daemon_signal(daemon, SIGTERM);
    daemon_start(daemon, "--threads", "1", "--max-jobs", "13", NULL);
    for (int i = 0; i < 12; i++) {
        api_submit(daemon, STEADY(10000000, 1e12));
    }
    assert_state(api_wait(daemon, api_submit(daemon, SHORT)), "succeeded");

    const char *last = api_submit(daemon, ENDLESS);
    assert_refusal(api(daemon, 429, "POST", SHORT, "/v1/jobs"), "queue_full", "13");
    assert_string_not_equal(api_header(daemon, "Retry-After"), "");
    api(daemon, 200, "POST", NULL, "/v1/jobs/%s/cancel", last);
    api_submit(daemon, SHORT);
}

static void empty_parameters_and_blank_bodies_count_as_absent(void **state)
{
    test_daemon *daemon = *state;
    const char *id = api_submit(daemon, ENDLESS);
    json_t *page = api(daemon, 200, "GET", NULL, "/v1/jobs?state=&limit=&after=");
    assert_string_equal(text_at(page, "jobs/0/id"), id);
    assert_state(api(daemon, 200, "POST", NULL, "/v1/jobs/%s/pause?wait=100", id), "paused");
    api(daemon, 200, "POST", " \r\n", "/v1/jobs/%s/resume?wait=", id);
}

static void an_extension_drops_the_warning_about_the_old_limit(void **state)
{
    test_daemon *daemon = *state;
    const char *id = api_submit(daemon, SHORT);
    assert_non_null(strstr(text_at(api_wait(daemon, id), "warnings/0"), "max_iterations"));
    json_t *job = api(daemon, 200, "POST", "{\"stop\": {\"max_iterations\": 1e12}}",
                      "/v1/jobs/%s/resume", id);
    assert_int_equal(json_array_size(json_at(job, "warnings")), 0);
}

static void unknown_routes_and_jobs_are_told_apart(void **state)
{
    test_daemon *daemon = *state;
    assert_refusal(api(daemon, 404, "GET", NULL, "/v1/job"), "not_found", "route");
    assert_refusal(api(daemon, 404, "GET", NULL, "/v1/jobs/x"), "not_found", "job");
    api(daemon, 404, "GET", NULL, "/v1/jobs/99999999999999999999?wait=100");
    api(daemon, 404, "POST", NULL, "/v1/jobs/1/resume");
    api(daemon, 405, "PUT", SHORT, "/v1/jobs");
    assert_string_equal(api_header(daemon, "Allow"), "POST, GET");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        daemon_test(one_request_gives_the_answer),
        daemon_test(the_filled_spec_gives_the_same_answer),
        daemon_test(a_dry_run_stores_nothing),
        daemon_test(bad_bodies_are_refused_with_their_place),
        daemon_test(an_idempotency_key_makes_one_job),
        daemon_test(lists_go_by_pages_from_the_newest),
        daemon_test(a_cancelled_job_keeps_its_iterate_until_deleted),
        daemon_test(a_paused_job_can_be_cancelled),
        daemon_test(a_nan_fails_the_job_and_keeps_its_log),
        daemon_test(long_jobs_do_not_starve_a_short_one),
        daemon_test(empty_parameters_and_blank_bodies_count_as_absent),
        daemon_test(an_extension_drops_the_warning_about_the_old_limit),
        daemon_test(unknown_routes_and_jobs_are_told_apart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
