/* Runs the real daemon, and talks to it with libcurl. Whatever goes wrong fails the test. */
#ifndef TESTS_API_HARNESS_H
#define TESTS_API_HARNESS_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <curl/curl.h>
#include <sys/types.h>

#include "formats/buffer.h"

typedef struct {
    char folder[64], url[128];
    pid_t pid; /* 0 while it is stopped */
    CURL *curl;
    const char *header; /* sent with each request; may be NULL */
    buffer reply;       /* the last one */
    buffer headers;     /* its lines, each ended by a NUL */
    json_t *kept;       /* every JSON value handed out, freed after the test */
} test_daemon;

/* A cmocka fixture: a daemon with two threads and an empty database. Its teardown fails on an
 * unclean exit or a sanitizer's report. */
int daemon_setup(void **state);
int daemon_teardown(void **state);
#define daemon_test(test) cmocka_unit_test_setup_teardown(test, daemon_setup, daemon_teardown)

/* Starts it again on the same database, with flags up to a NULL. */
void daemon_start(test_daemon *daemon, ...) __attribute__((sentinel));
/* With SIGTERM or SIGKILL. */
void daemon_signal(test_daemon *daemon, int signal_number);

/* Sends a request that must get `status`. The reply's JSON, if it is that, belongs to the daemon.
 */
json_t *api(test_daemon *daemon, long status, const char *method, const char *body,
            const char *path_format, ...) __attribute__((format(printf, 5, 6)));
/* Of the last reply; "" if absent. */
const char *api_header(test_daemon *daemon, const char *name);

/* The id of a new job. */
const char *api_submit(test_daemon *daemon, const char *spec);
/* The job, once it has ended. */
json_t *api_wait(test_daemon *daemon, const char *id);
/* The job, once its log has reached an iteration or it has ended. */
json_t *api_reach(test_daemon *daemon, const char *id, json_int_t iteration);
/* The whole log with its iterates, without the times, which differ from run to run. */
json_t *api_log(test_daemon *daemon, const char *id);

/* Follows a path such as "result/x/0", which must exist. */
json_t *json_at(json_t *value, const char *path);
const char *text_at(json_t *value, const char *path);
double number_at(json_t *value, const char *path);
void assert_json_equal(const json_t *actual, const json_t *expected);

/* A spec to minimise E[sum((x - xi)^2)] for five xi of mean 3, so that the answer is x = 3. Its
 * arguments are more members, each with its comma. */
#define QUADRATIC(members)                                                                         \
    "{" members "\"variables\": [{\"name\": \"x\", \"size\": 5}],"                                 \
    "\"uncertainty\": [{\"name\": \"xi\", \"size\": 5, \"distribution\": \"normal\","              \
    "                   \"mean\": 3, \"std\": 1}],"                                                \
    "\"objective\": {\"model\": {\"type\": \"expression\", \"formula\": \"sum((x - xi)^2)\"}}}"

/* The same by a method that takes exactly so many iterations, each of so many samples. */
#define STEADY(samples, iterations)                                                                \
    QUADRATIC("\"solver\": {\"method\": \"spgd\", \"adaptive\": false,"                            \
              "             \"initial_samples\": " #samples "},"                                   \
              "\"stop\": {\"max_iterations\": " #iterations ", \"tolerance\": 1e-300,"             \
              "           \"max_evaluations\": 1e15},"                                             \
              "\"validation\": {\"samples\": 1000},")

#define ENDLESS STEADY(2000, 1e12)

#endif
