/* The allow-list, credentials, pools, turns at a worker and batch sizes. Nothing here connects. */
#include "server/clock.h"
#include "server/remote/client.h"
#include "server/remote/pace.h"

#include <jansson.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <cmocka.h>

static remote_client *client_allowing(const char *range)
{
    remote_client *client = NULL;
    assert_int_equal(remote_client_create(&range, range != NULL, &client, NULL), TAILOPT_OK);
    return client;
}

static tailopt_status check_url(const remote_client *client, const char *url, tailopt_error *error)
{
    endpoint parsed;
    const tailopt_status status = endpoint_parse(&client->allowed, url, NULL, &parsed, error);
    endpoint_release(&parsed);
    return status;
}

static void ranges_replace_the_default(void **unused)
{
    (void)unused;
    static const struct {
        const char *range, *url;
        bool allowed;
    } CASES[] = {
        {NULL, "http://127.0.0.1:9", true},
        {NULL, "https://127.200.0.1/a/b/", true},
        {NULL, "http://[::1]:9", true},
        {"127.0.0.2", "http://127.0.0.2:9", true},
        {"127.0.0.2", "http://127.0.0.1:9", false},
        {"127.0.0.2", "http://[::1]:9", false},
        {"127.0.0.2", "http://2130706433:9", false},
        {"127.0.0.2", "http://0x7f.1:9", false},
        {"127.0.0.2", "http://[::ffff:127.0.0.1]:9", false},
        {"127.0.0.2", "http://[::ffff:127.0.0.2]:9", true},
        {"127.0.0.2", "http://127.0.0.2@127.0.0.1:9", false},
        {"127.0.4.0/22", "http://127.0.7.255", true},
        {"127.0.4.0/22", "http://127.0.8.0", false},
        {"127.0.4.0/22", "http://127.0.3.255", false},
        {"::/0", "http://[::1]", true},
        {"::/0", "http://[::ffff:127.0.0.1]", false},
    };
    for (size_t i = 0; i < sizeof CASES / sizeof *CASES; i++) {
        remote_client *client = client_allowing(CASES[i].range);
        tailopt_error error = {0};
        assert_int_equal(check_url(client, CASES[i].url, &error) == TAILOPT_OK, CASES[i].allowed);
        assert_int_equal(!strstr(error.detail, "--allow-worker"), CASES[i].allowed);
        remote_client_free(client);
    }
}

static void malformed_ranges_are_named(void **unused)
{
    (void)unused;
    static const char *const RANGES[] = {"",           "localhost",    "127.0.0.1/33", "127.0.0.1/",
                                         "127.0.0/24", "127.0.0.1/8x", "::1/129"};
    for (size_t i = 0; i < sizeof RANGES / sizeof *RANGES; i++) {
        remote_client *client = NULL;
        tailopt_error error;
        assert_int_equal(remote_client_create(&RANGES[i], 1, &client, &error), TAILOPT_INVALID);
        assert_non_null(strstr(error.detail, RANGES[i]));
    }
}

static void refused_urls_keep_their_secrets(void **unused)
{
    (void)unused;
    static const char *const URLS[] = {"ftp://me:hunter2@127.0.0.1",
                                       "me:hunter2@127.0.0.1",
                                       "http://me:12/hunter2@127.0.0.1",
                                       "http://me:hunter2#x@127.0.0.1",
                                       "http://127.0.0.1/?key=hunter2",
                                       "http://me:hunter2@127.0.0.1:99999",
                                       "http://me:hunter2@127.0.0.1/\r\nA",
                                       "http:///127.0.0.1",
                                       "http://"};
    remote_client *client = client_allowing(NULL);
    for (size_t i = 0; i < sizeof URLS / sizeof *URLS; i++) {
        tailopt_error error;
        assert_int_equal(check_url(client, URLS[i], &error), TAILOPT_INVALID);
        assert_null(strstr(error.detail, "hunter2"));
        assert_null(strchr(error.detail, '\n'));
    }
    remote_client_free(client);
}

static void quotations_are_clean_text(void **unused)
{
    (void)unused;
    const endpoint speaker = {.password = "hunter2", .token = "abc.def"};
    char quoted[REMOTE_MESSAGE_SIZE], noise[2 * REMOTE_MESSAGE_SIZE] = "";
    endpoint_quote(&speaker, "ξ:\nabc.def, hunter2, Basic bWU6aHVudGVyMg== \xff\n", quoted);
    assert_string_equal(quoted, "ξ: ***, ***, *** ?");
    unsigned seed = 1;
    for (int trial = 0; trial < 500; trial++) {
        for (size_t i = 0; i + 1 < sizeof noise; i++) {
            noise[i] = (char)(trial % 2 ? 1 + rand_r(&seed) % 255 : 128 + rand_r(&seed) % 128);
        }
        endpoint_quote(&speaker, noise, quoted);
        json_t *checked = json_string(quoted);
        assert_non_null(checked);
        json_decref(checked);
    }
}

static tailopt_status join(remote_client *client, const char *url, double lease, bool *is_new)
{
    remote_member member;
    return remote_pool_join(client, "pool", url, NULL, lease, &member, is_new, NULL);
}

static void pools_are_bounded_and_leases_end(void **unused)
{
    (void)unused;
    remote_client *client = client_allowing(NULL);
    bool is_new = false;
    for (int port = 1; port <= REMOTE_MAX_POOLED; port++) {
        char url[64];
        snprintf(url, sizeof url, "http://127.0.0.1:%d", port);
        assert_int_equal(join(client, url, 3600, &is_new), TAILOPT_OK);
        assert_true(is_new);
    }
    assert_int_equal(join(client, "http://127.0.0.2", 3600, &is_new), TAILOPT_NO_MEMORY);
    assert_int_equal(join(client, "http://me:new@127.0.0.1:7/", 7200, &is_new), TAILOPT_OK);
    assert_false(is_new);
    assert_true(remote_pool_leave(client, "pool", "http://127.0.0.1:8"));
    assert_false(remote_pool_leave(client, "other", "http://127.0.0.1:9"));
    pools_expire(client, clock_seconds() + 5000);
    remote_member *members = NULL;
    size_t count = 0;
    assert_int_equal(remote_pool_list(client, "pool", &members, &count), TAILOPT_OK);
    assert_int_equal(count, 1);
    assert_string_equal(members[0].url, "http://127.0.0.1:7");
    free(members);
    remote_client_free(client);
}

static void a_freed_slot_goes_to_the_job_that_waited(void **unused)
{
    (void)unused;
    remote_client *client = client_allowing(NULL);
    seat seats[2];
    for (size_t i = 0; i < 2; i++) {
        assert_true(seat_open(client, &seats[i], "http://127.0.0.1:9", eventfd(0, EFD_NONBLOCK)));
    }
    assert_true(seat_take(client, &seats[0], 1));
    assert_false(seat_take(client, &seats[1], 1));
    seat_give_back(client, &seats[0], 1, false);
    eventfd_t rings = 0;
    assert_int_equal(eventfd_read(seats[1].bell, &rings), 0);
    assert_false(seat_take(client, &seats[0], 1));
    assert_true(seat_take(client, &seats[1], 1));
    seat_give_back(client, &seats[1], 1, false);
    for (size_t i = 0; i < 2; i++) {
        seat_close(client, &seats[i]);
        close(seats[i].bell);
    }
    assert_int_equal(remote_client_totals(client).requests_in_flight, 0);
    remote_client_free(client);
}

/* The batch that a lone worker with these true costs is given after some requests. */
static double settled_batch(double warm_up, double overhead, double each)
{
    pace speed = {0};
    double size = 1;
    for (int request = 0; request < 20; request++) {
        pace_learn(&speed, (size_t)size, (request == 0 ? warm_up : 0) + overhead + each * size);
        size = pace_batch(&speed, 1, 1000000, 1000000, 0.5);
    }
    return size;
}

static void batches_follow_measured_time(void **unused)
{
    (void)unused;
    assert_int_equal(settled_batch(0, 1e-3, 3600), 1);
    assert_in_range(settled_batch(0, 1e-3, 0.1), 4, 6);
    assert_in_range(settled_batch(0, 1e-3, 1e-4), 4000, 6000);
    assert_in_range(settled_batch(0, 0.2, 1e-4), 3000, 6000);
    assert_in_range(settled_batch(20, 1e-3, 1e-4), 4000, 6000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_replace_the_default),
        cmocka_unit_test(malformed_ranges_are_named),
        cmocka_unit_test(refused_urls_keep_their_secrets),
        cmocka_unit_test(quotations_are_clean_text),
        cmocka_unit_test(pools_are_bounded_and_leases_end),
        cmocka_unit_test(a_freed_slot_goes_to_the_job_that_waited),
        cmocka_unit_test(batches_follow_measured_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
