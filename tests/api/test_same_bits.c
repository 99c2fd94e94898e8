/* Threads, pauses, restarts and crashes change no bit of an answer or of its log. */
#include "tests/api/harness.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

/* The CVaR of a distance, under a constraint that binds. */
#define TAIL_PROBLEM(solver, constraints, stop)                                                    \
    "{\"variables\": [{\"name\": \"x\", \"size\": 8, \"start\": 0.5}],"                            \
    " \"uncertainty\": [{\"name\": \"xi\", \"size\": 8, \"distribution\": \"lognormal\","          \
    "                    \"mu\": 0, \"sigma\": 0.5}],"                                             \
    " \"objective\": {\"model\": {\"type\": \"expression\", \"formula\": \"norm(x - xi)\"},"       \
    "                 \"risk\": {\"measure\": \"cvar\", \"level\": 0.8}},"                         \
    " \"constraints\": [" constraints "], \"solver\": {" solver "},"                               \
    " \"stop\": {\"tolerance\": 1e-300, " stop "}, \"validation\": {\"samples\": 3000}}"
#define BALL "{\"type\": \"ball\", \"center\": 0, \"radius\": 2}"
#define SPHERE                                                                                     \
    "{\"type\": \"model\", \"model\": {\"type\": \"expression\", \"formula\": \"sum(x^2)\"},"      \
    " \"equals\": 4}"
#define PAPER(method) "\"method\": \"" method "\", \"max_samples\": 3000"

#define EACH_METHOD(iterations, evaluations)                                                       \
    {                                                                                              \
        TAIL_PROBLEM(PAPER("spgd"), BALL,                                                          \
                     "\"max_evaluations\": 1e15, \"max_iterations\": " #iterations),               \
            TAIL_PROBLEM(PAPER("sqp"), SPHERE,                                                     \
                         "\"max_evaluations\": 1e15, \"max_iterations\": " #iterations),           \
            TAIL_PROBLEM("\"method\": \"auto\"", BALL, "\"max_evaluations\": " #evaluations)       \
    }

enum { SPEC_COUNT = 3, KILLS = 20 };
static const char *const SPECS[SPEC_COUNT] = EACH_METHOD(30, 10000);
static const char *const ENDLESS_SPECS[SPEC_COUNT] = EACH_METHOD(1e12, 1e15);

static void assert_same_run(test_daemon *daemon, const char *id, const char *reference)
{
    json_t *job = api_wait(daemon, id);
    json_t *expected = api_wait(daemon, reference);
    assert_string_equal(text_at(job, "state"), "succeeded");
    assert_json_equal(json_at(job, "result"), json_at(expected, "result"));
    assert_json_equal(json_at(job, "evaluations"), json_at(expected, "evaluations"));
    assert_json_equal(api_log(daemon, id), api_log(daemon, reference));
}

static void one_two_and_five_threads(void **state)
{
    static const char *const THREADS[] = {"1", "5"};
    test_daemon *daemon = *state;
    const char *references[SPEC_COUNT];
    for (size_t i = 0; i < SPEC_COUNT; i++) {
        references[i] = api_submit(daemon, SPECS[i]);
        api_wait(daemon, references[i]);
    }
    for (size_t t = 0; t < 2; t++) {
        daemon_signal(daemon, SIGTERM);
        daemon_start(daemon, "--threads", THREADS[t], NULL);
        for (size_t i = 0; i < SPEC_COUNT; i++) {
            assert_same_run(daemon, api_submit(daemon, SPECS[i]), references[i]);
        }
    }
}

/* Ends an endless job one iteration on, and compares it with a run that was never disturbed. */
static void assert_continues_exactly(test_daemon *daemon, const char *id)
{
    json_t *paused = api(daemon, 200, "POST", NULL, "/v1/jobs/%s/pause", id);
    char stop[64];
    snprintf(stop, sizeof stop, "{\"stop\": {\"max_iterations\": %.0f}}",
             number_at(paused, "progress/iteration") + 1);
    api(daemon, 200, "POST", stop, "/v1/jobs/%s/resume", id);
    char *spec = json_dumps(api(daemon, 200, "GET", NULL, "/v1/jobs/%s/spec", id), 0);
    const char *reference = api_submit(daemon, spec);
    free(spec);
    assert_same_run(daemon, id, reference);
}

static void twenty_kills(void **state)
{
    test_daemon *daemon = *state;
    const char *ids[SPEC_COUNT];
    for (size_t i = 0; i < SPEC_COUNT; i++) {
        ids[i] = api_submit(daemon, ENDLESS_SPECS[i]);
    }
    for (unsigned kill = 0, seed = 1; kill < KILLS; kill++) {
        usleep((useconds_t)(rand_r(&seed) % 120000));
        daemon_signal(daemon, SIGKILL);
        daemon_start(daemon, "--threads", "2", NULL);
    }
    for (size_t i = 0; i < SPEC_COUNT; i++) {
        api(daemon, 200, "POST", NULL, "/v1/jobs/%s/pause", ids[i]);
    }
    for (size_t i = 0; i < SPEC_COUNT; i++) {
        assert_continues_exactly(daemon, ids[i]);
    }
}

static void what_was_shown_survives_a_kill_and_a_stop(void **state)
{
    static const int SIGNALS[] = {SIGKILL, SIGTERM, SIGKILL};
    test_daemon *daemon = *state;
    const char *id = api_submit(daemon, ENDLESS);
    double shown = 0;
    for (size_t i = 0; i < sizeof SIGNALS / sizeof *SIGNALS; i++) {
        shown = number_at(api_reach(daemon, id, (json_int_t)shown + 1), "progress/iteration");
        daemon_signal(daemon, SIGNALS[i]);
        daemon_start(daemon, NULL);
        json_t *job = api(daemon, 200, "GET", NULL, "/v1/jobs/%s", id);
        assert_true(number_at(job, "progress/iteration") >= shown);
    }
    assert_continues_exactly(daemon, id);
}

static void a_pause_outlasts_a_restart(void **state)
{
    test_daemon *daemon = *state;
    const char *id = api_submit(daemon, ENDLESS);
    api_reach(daemon, id, 1);
    json_t *paused = api(daemon, 200, "POST", NULL, "/v1/jobs/%s/pause", id);
    assert_int_equal(number_at(paused, "evaluations/values"),
                     2000 * number_at(paused, "progress/iteration"));
    daemon_signal(daemon, SIGKILL);
    daemon_start(daemon, NULL);
    assert_json_equal(api(daemon, 200, "GET", NULL, "/v1/jobs/%s?wait=0.1", id), paused);
    json_t *resumed = api(daemon, 200, "POST", NULL, "/v1/jobs/%s/resume", id);
    assert_true(json_is_null(json_at(resumed, "result")));
    api_reach(daemon, id, (json_int_t)number_at(paused, "progress/iteration") + 1);
    assert_continues_exactly(daemon, id);
}

static void an_extended_job_equals_one_that_had_the_wider_limit(void **state)
{
    test_daemon *daemon = *state;
    const char *id = api_submit(daemon, STEADY(300, 10));
    api_wait(daemon, id);
    api(daemon, 409, "POST", "{}", "/v1/jobs/%s/resume", id);
    json_t *problem =
        api(daemon, 422, "POST", "{\"stop\": {\"max_iterations\": 0}}", "/v1/jobs/%s/resume", id);
    assert_string_equal(text_at(problem, "errors/0/pointer"), "/stop/max_iterations");
    json_t *job = api(daemon, 200, "POST", "{\"stop\": {\"max_iterations\": 25}}",
                      "/v1/jobs/%s/resume?wait=100", id);
    const char *reference = api_submit(daemon, STEADY(300, 25));
    assert_json_equal(json_at(job, "result/x"), json_at(api_wait(daemon, reference), "result/x"));
    assert_json_equal(api_log(daemon, id), api_log(daemon, reference));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        daemon_test(one_two_and_five_threads),
        daemon_test(twenty_kills),
        daemon_test(what_was_shown_survives_a_kill_and_a_stop),
        daemon_test(a_pause_outlasts_a_restart),
        daemon_test(an_extended_job_equals_one_that_had_the_wider_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
