/* The store: migrations, transactions, and what is kept of runs. */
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
    run_steps steps = {.rows = &row,
                       .row_count = 1,
                       .state = state,
                       .state_size = strlen(state),
                       .step = iteration};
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
    uint64_t step = 0;
    assert_int_equal(store_read_log(test->db, test->job, 0, true, check_row, &count), STORE_OK);
    assert_int_equal(count, rows);
    assert_int_equal(store_get_checkpoint(test->db, test->job, &saved, &step), STORE_OK);
    assert_string_equal(saved.bytes, state);
    assert_int_equal(step, rows);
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
    assert_int_equal(store_condition(test->db), STORE_FULL);
    assert_saved(test, 1, "one");

    limit_pages(test, "PRAGMA max_page_count = 100000");
    assert_int_equal(save(test, 2, large), STORE_OK);
    assert_int_equal(store_condition(test->db), STORE_OK);
    assert_saved(test, 2, large);
}

static const unsigned char KEY[RUN_KEY_SIZE] = "a run's key";

static run_record pay(const fixture *test, uint64_t step, run_gradient gradient)
{
    static const double NUMBERS[] = {1, 2};
    run_record run = {.key = KEY,
                      .head_key = KEY,
                      .head = {NUMBERS, 2},
                      .inputs = {NUMBERS, 1},
                      .outputs = {NUMBERS, 2},
                      .marks = MARK_VALUE,
                      .gradient = gradient};
    assert_int_equal(store_save_runs(test->db, test->job, step, &run, 1), STORE_OK);
    return (run_record){.id = run.id};
}

static void note_marks(void *marks, size_t index, const run_record *run)
{
    ((unsigned *)marks)[index] = run->marks;
}

static unsigned marks_after_rewinding(const fixture *test, uint64_t step)
{
    unsigned marks = UINT32_MAX;
    assert_int_equal(store_rewind_runs(test->db, test->job, step), STORE_OK);
    assert_int_equal(store_find_runs(test->db, test->job, 0, KEY, 1, note_marks, &marks), STORE_OK);
    return marks;
}

static void a_step_that_was_not_saved_leaves_no_mark(void **state)
{
    const fixture *test = *state;
    run_record run = pay(test, 3, (run_gradient){0});
    assert_int_equal(marks_after_rewinding(test, 4), MARK_VALUE);
    assert_int_equal(marks_after_rewinding(test, 3), 0);
    run.marks = MARK_VALUE;
    store_save_runs(test->db, test->job, 3, &run, 1);
    run.marks |= MARK_GRADIENT;
    store_save_runs(test->db, test->job, 5, &run, 1);
    run.marks |= MARK_FAILED;
    store_save_runs(test->db, test->job, 5, &run, 1);
    assert_int_equal(marks_after_rewinding(test, 6), run.marks);
    assert_int_equal(marks_after_rewinding(test, 5), MARK_VALUE);
}

static void gradients_beyond_the_cap_go_after_two_more_steps(void **state)
{
    static const double SLOPE = 1;
    const fixture *test = *state;
    connection *link = store_begin_write(test->db, FLUSH_LATER);
    SQL_RUN(link, "UPDATE jobs SET gradient_bytes = ?", "i",
            (int64_t)(LASTING_GRADIENT_BYTES - sizeof SLOPE));
    assert_int_equal(store_end_write(test->db, link), STORE_OK);
    run_record run = pay(test, 0, (run_gradient){.part = 1, .numbers = {&SLOPE, 1}});
    run.gradient = (run_gradient){.part = 2, .numbers = {&SLOPE, 1}};
    store_save_runs(test->db, test->job, 0, &run, 1);
    for (uint64_t step = 1; step <= 4; step++) {
        save(test, step, "");
        assert_int_equal(ask(test, "SELECT sum(part) FROM run_gradients"), step < 3 ? 1 + 2 : 1);
    }
}

static void deleting_a_job_leaves_nothing_of_it(void **state)
{
    const fixture *test = *state;
    pay(test, 0, (run_gradient){.error = "none"});
    store_add_simulators(test->db, test->job, &(stored_simulator){.description = "", .config = ""},
                         1);
    save(test, 1, "one");
    assert_int_equal(store_delete_job(test->db, test->job), STORE_NOT_FOUND);
    run_steps steps = {.state = "", .result = "{}", .summary = "{}"};
    store_end_run(test->db, test->job, &steps, &(run_outcome){.state = JOB_CANCELLED});
    assert_int_equal(store_delete_job(test->db, test->job), STORE_OK);
    assert_int_equal(ask(test, "SELECT count(*) FROM (SELECT job FROM specs UNION"
                               " SELECT job FROM results UNION SELECT job FROM checkpoints UNION"
                               " SELECT job FROM iterations UNION SELECT job FROM iterates UNION"
                               " SELECT job FROM simulators UNION SELECT job FROM runs UNION"
                               " SELECT job FROM run_heads UNION SELECT job FROM run_gradients)"),
                     0);
}

static job_id add_reusing_job(const fixture *test, job_id earlier)
{
    const stored_simulator simulator = {"", "", &(run_source){.job = earlier}, earlier > 0};
    const new_job job = {.name = "",
                         .spec = {.spec = "", .warnings = ""},
                         .variable_names = "",
                         .simulators = &simulator,
                         .simulator_count = 1};
    job_id id = 0;
    assert_int_equal(store_add_job(test->db, &job, &id), STORE_OK);
    return id;
}

enum { MANY_RUNS = 5000 };

/* One that has ended, with MANY_RUNS runs that share a head and each have a gradient. */
static job_id add_source_job(const fixture *test)
{
    static const double NUMBER = 1;
    static unsigned char keys[MANY_RUNS][RUN_KEY_SIZE];
    static run_record runs[MANY_RUNS];
    const job_id id = add_reusing_job(test, 0);
    const packed_numbers one = {&NUMBER, 1};
    for (size_t i = 0; i < MANY_RUNS; i++) {
        memcpy(keys[i], &i, sizeof i);
        runs[i] = (run_record){.key = keys[i],
                               .head_key = KEY,
                               .head = one,
                               .inputs = one,
                               .outputs = one,
                               .gradient.numbers = one};
    }
    assert_int_equal(store_save_runs(test->db, id, 0, runs, MANY_RUNS), STORE_OK);
    store_end_run(test->db, id, &(run_steps){0}, &(run_outcome){.state = JOB_SUCCEEDED});
    return id;
}

/* Returns the number of transactions. */
static int copy_all(const fixture *test, job_id id)
{
    int count = 0;
    for (bool done = false; !done; count++) {
        assert_int_equal(store_copy_reused(test->db, id, &done), STORE_OK);
    }
    return count;
}

static void reused_runs_are_copied_in_pieces_and_never_lost(void **state)
{
    const fixture *test = *state;
    const job_id first = add_source_job(test), second = add_reusing_job(test, first);
    const job_id third = add_reusing_job(test, second);
    assert_int_equal(ask(test, "SELECT count(*) FROM runs WHERE reused"), 0);
    bool done = false;
    assert_int_equal(store_copy_reused(test->db, second, &done), STORE_OK);
    assert_in_range(ask(test, "SELECT count(*) FROM runs WHERE reused"), 1, MANY_RUNS / 2);
    assert_true(copy_all(test, third) > 2);

    int expired = 0;
    assert_int_equal(store_expire_jobs(test->db, INT64_MAX, &expired), STORE_OK);
    assert_int_equal(expired, 0);
    assert_int_equal(store_delete_job(test->db, first), STORE_OK);
    assert_int_equal(copy_all(test, second), 1);
    assert_int_equal(ask(test, "SELECT count(*) FROM runs JOIN run_gradients ON run = id"
                               " JOIN run_heads AS h ON (h.job, h.key) = (runs.job, head)"),
                     2 * MANY_RUNS);
    assert_int_equal(ask(test, "SELECT sum(gradient_bytes) FROM jobs"),
                     sizeof(double) * 2 * MANY_RUNS);
}

static void runs_of_a_model_with_another_name_are_not_copied(void **state)
{
    const fixture *test = *state;
    const job_id first = add_source_job(test), second = add_reusing_job(test, first);
    store_save_traits(test->db, first, 0, &(simulator_traits){.served = "beam"});
    store_save_traits(test->db, second, 0, &(simulator_traits){.served = "truss"});
    copy_all(test, second);
    assert_int_equal(ask(test, "SELECT count(*) FROM runs WHERE reused"), 0);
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
        store_test(a_step_that_was_not_saved_leaves_no_mark),
        store_test(gradients_beyond_the_cap_go_after_two_more_steps),
        store_test(deleting_a_job_leaves_nothing_of_it),
        store_test(reused_runs_are_copied_in_pieces_and_never_lost),
        store_test(runs_of_a_model_with_another_name_are_not_copied),
        store_test(a_job_cannot_name_a_deleted_dataset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
