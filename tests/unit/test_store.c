/* The store: migrations, transactions, and the lifetime of paid results. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "server/store/connection.h"

typedef struct {
    char path[32];
    store *db;
    job_id job;
} fixture;

static int make_file(void **state)
{
    static fixture test;
    test = (fixture){.path = "/tmp/tailopt-XXXXXX"};
    *state = &test;
    return close(mkstemp(test.path));
}

static int make_store(void **state)
{
    assert_int_equal(make_file(state), 0);
    fixture *test = *state;
    test->db = store_open(test->path, NULL);
    new_job job = {.name = "", .spec.spec = "{}", .variable_names = "[]", .spec.warnings = "[]"};
    assert_non_null(test->db);
    return store_add_job(test->db, &job, &test->job);
}

static int remove_file(void **state)
{
    fixture *test = *state;
    store_close(test->db);
    return unlink(test->path);
}

static bool migrate(const fixture *test, const char *const *scripts, int count,
                    tailopt_error *error)
{
    connection *link = connection_open(test->path, true, error);
    bool migrated = connection_migrate(link, scripts, count, error);
    connection_close(link);
    return migrated;
}

static int64_t ask(const fixture *test, const char *sql)
{
    connection *link = connection_open(test->path, false, NULL);
    int64_t value = sql_integer(link, sql);
    assert_int_equal(link->status, STORE_OK);
    connection_close(link);
    return value;
}

static void migrations_run_once_and_all_or_none(void **state)
{
    static const char *const SCRIPTS[] = {"CREATE TABLE t (a); INSERT INTO t VALUES (1)",
                                          "UPDATE t SET a = a + 10", "UPDATE t SET a = a + 100",
                                          "UPDATE missing SET a = 0"};
    const fixture *test = *state;
    tailopt_error error;
    assert_true(migrate(test, SCRIPTS, 1, &error));
    assert_true(migrate(test, SCRIPTS, 2, &error));
    assert_true(migrate(test, SCRIPTS, 2, &error));
    assert_int_equal(ask(test, "SELECT a FROM t"), 11);

    assert_false(migrate(test, SCRIPTS, 4, &error));
    assert_non_null(strstr(error.detail, "missing"));
    assert_int_equal(ask(test, "SELECT a FROM t"), 11);
    assert_int_equal(ask(test, "PRAGMA user_version"), 2);

    assert_false(migrate(test, SCRIPTS, 1, &error));
    assert_non_null(strstr(error.detail, "newer"));
}

static store_status save(const fixture *test, uint64_t iteration, const char *state)
{
    static const double X[] = {-0.0, 1.0 / 3};
    log_row row = {.figures = {.iteration = iteration, .objective = NAN, .test_ratio = INFINITY},
                   .x = X,
                   .n = 2};
    run_steps steps = {.rows = &row, .row_count = 1, .state = state, .state_size = strlen(state)};
    return store_save_steps(test->db, test->job, &steps);
}

static bool check_row(void *count, const log_row *row)
{
    assert_int_equal(row->figures.iteration, ++*(int *)count);
    assert_true(isnan(row->figures.objective) && isinf(row->figures.test_ratio));
    assert_true(row->n == 2 && signbit(row->x[0]) && row->x[1] == 1.0 / 3);
    return true;
}

static void assert_saved(const fixture *test, int rows, const char *state)
{
    int count = 0;
    buffer saved = {0};
    assert_int_equal(store_read_log(test->db, test->job, 0, true, check_row, &count), STORE_OK);
    assert_int_equal(count, rows);
    assert_int_equal(store_get_checkpoint(test->db, test->job, &saved), STORE_OK);
    assert_string_equal(saved.bytes, state);
    buffer_release(&saved);
}

static void limit_pages(const fixture *test, const char *pragma)
{
    connection *link = store_begin_write(test->db, FLUSH_LATER);
    sql_script(link, pragma);
    assert_int_equal(store_end_write(test->db, link), STORE_OK);
}

static void a_row_and_its_state_are_saved_together_or_not_at_all(void **state)
{
    static char large[100000];
    const fixture *test = *state;
    memset(large, 's', sizeof large - 1);
    assert_int_equal(save(test, 1, "one"), STORE_OK);
    assert_int_equal(save(test, 1, "again"), STORE_CONFLICT);
    limit_pages(test, "PRAGMA max_page_count = 1");
    assert_int_equal(save(test, 2, large), STORE_FULL);
    assert_false(store_is_writable(test->db));
    assert_saved(test, 1, "one");

    limit_pages(test, "PRAGMA max_page_count = 100000");
    assert_int_equal(save(test, 2, large), STORE_OK);
    assert_true(store_is_writable(test->db));
    assert_saved(test, 2, large);
}

static void pay(const fixture *test, const char *key, bool lasting)
{
    paid_result result = {.key = key, .key_size = 1, .bytes = key, .size = 1, .lasting = lasting};
    assert_int_equal(store_add_paid(test->db, test->job, &result, 1), STORE_OK);
}

static void note_found(void *found, size_t index, const void *bytes, size_t size)
{
    memcpy((char *)found + index, bytes, size);
}

static void assert_paid(const fixture *test, const char *expected)
{
    char found[] = "---";
    store_find_paid(test->db, test->job, (const unsigned char *)"abL", 1, 3, note_found, found);
    assert_string_equal(found, expected);
}

static void paid_results_go_when_no_state_needs_them(void **state)
{
    const fixture *test = *state;
    pay(test, "a", false);
    pay(test, "L", true);
    save(test, 1, "");
    pay(test, "b", false);
    assert_paid(test, "abL");
    save(test, 2, "");
    assert_paid(test, "-bL");
    store_end_run(test->db, test->job, &(run_steps){0}, &(run_outcome){.state = JOB_FAILED});
    assert_paid(test, "-bL");
    pay(test, "a", false);
    run_outcome cut_short = {.state = JOB_SUCCEEDED, .cut_short = true};
    store_end_run(test->db, test->job, &(run_steps){0}, &cut_short);
    assert_paid(test, "a-L");
    store_end_run(test->db, test->job, &(run_steps){0}, &(run_outcome){.state = JOB_SUCCEEDED});
    assert_paid(test, "--L");
}

static void deleting_a_job_leaves_nothing_of_it(void **state)
{
    const fixture *test = *state;
    pay(test, "L", true);
    save(test, 1, "one");
    assert_int_equal(store_delete_job(test->db, test->job), STORE_NOT_FOUND);
    run_steps steps = {.state = "", .result = "{}", .summary = "{}"};
    store_end_run(test->db, test->job, &steps, &(run_outcome){.state = JOB_CANCELLED});
    assert_int_equal(store_delete_job(test->db, test->job), STORE_OK);
    assert_int_equal(ask(test, "SELECT count(*) FROM (SELECT job FROM specs UNION"
                               " SELECT job FROM results UNION SELECT job FROM checkpoints UNION"
                               " SELECT job FROM iterations UNION SELECT job FROM iterates UNION"
                               " SELECT job FROM paid_results)"),
                     0);
}

static void a_job_cannot_name_a_deleted_dataset(void **state)
{
    const fixture *test = *state;
    json_t *datasets = json_pack("[s]", "gone");
    new_job job = {.name = "",
                   .spec.spec = "",
                   .variable_names = "",
                   .spec.warnings = "",
                   .datasets = datasets};
    job_id id = 0;
    assert_int_equal(store_add_job(test->db, &job, &id), STORE_CONFLICT);
    assert_int_equal(ask(test, "SELECT count(*) FROM jobs"), 1);
    json_decref(datasets);
}

#define store_test(test) cmocka_unit_test_setup_teardown(test, make_store, remove_file)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(migrations_run_once_and_all_or_none, make_file,
                                        remove_file),
        store_test(a_row_and_its_state_are_saved_together_or_not_at_all),
        store_test(paid_results_go_when_no_state_needs_them),
        store_test(deleting_a_job_leaves_nothing_of_it),
        store_test(a_job_cannot_name_a_deleted_dataset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
