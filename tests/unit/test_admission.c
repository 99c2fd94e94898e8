/* The sharing of the memory budget, on simulated queues. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>

#include "server/jobs/admission.h"

enum { BUDGET = 100, JOBS = 40, ENDLESS = 1000000 };

typedef struct {
    memory_claim claim;
    int arrival, seconds_needed, finish;
} job;

/* Follows every decision; that this ends shows that they do not go round in circles. */
static void settle(memory_claim *claims, int now)
{
    memory_claim *claim = NULL;
    for (int changes = 0; (claim = admission_decide(claims, BUDGET, now)); changes++) {
        assert_true(changes < 4 * JOBS);
        assert_true(!claim->admitted || claim->evictable);
        claim->admitted = !claim->admitted;
        claim->trial_end = claim->is_new ? now + TRIAL_SECONDS : now;
        claim->is_new = false;
        claim->waiting_since = now;
    }
}

/* The jobs are in order of arrival. */
static void simulate(job *jobs, size_t count, int seconds)
{
    for (int now = 0; now < seconds; now++) {
        memory_claim *claims = NULL;
        for (size_t i = count; i-- > 0;) {
            if (jobs[i].arrival <= now && jobs[i].seconds_needed > 0) {
                jobs[i].claim.next = claims;
                claims = &jobs[i].claim;
            }
        }
        settle(claims, now);
        size_t reserved = 0;
        for (memory_claim *claim = claims; claim; claim = claim->next) {
            job *running = (job *)claim;
            reserved += claim->admitted ? claim->bytes : 0;
            running->seconds_needed -= claim->admitted;
            running->finish = running->seconds_needed == 0 ? now + 1 : 0;
        }
        assert_true(reserved <= BUDGET && (reserved > 0 || !claims));
    }
}

static job local_job(size_t bytes, int arrival, int seconds)
{
    return (job){
        .claim = {.bytes = bytes, .waiting_since = arrival, .is_new = true, .evictable = true},
        .arrival = arrival,
        .seconds_needed = seconds};
}

static void a_short_job_passes_any_number_of_long_ones(void **state)
{
    (void)state;
    job jobs[JOBS];
    for (size_t i = 0; i < JOBS; i++) {
        jobs[i] = i + 1 < JOBS ? local_job(20, 0, ENDLESS) : local_job(45, 1, 2);
    }
    simulate(jobs, JOBS, 20 * TRIAL_SECONDS);
    assert_in_range(jobs[JOBS - 1].finish, 3, TRIAL_SECONDS + 2);
    for (size_t i = 0; i + 1 < JOBS; i++) {
        assert_int_equal(jobs[i].claim.admitted, i < BUDGET / 20);
    }
}

static void a_large_job_is_not_kept_out_by_later_ones(void **state)
{
    (void)state;
    job jobs[] = {local_job(60, 0, 20), local_job(90, 1, 3), local_job(20, 2, ENDLESS),
                  local_job(20, 3, ENDLESS)};
    simulate(jobs, 4, 30);
    assert_int_equal(jobs[0].finish, 20);
    assert_int_equal(jobs[1].finish, 23);
}

static void a_steady_flow_of_trials_does_not_starve_a_large_job(void **state)
{
    (void)state;
    job jobs[JOBS] = {local_job(60, 0, 10), local_job(90, 1, 3)};
    for (int i = 2; i < JOBS; i++) {
        jobs[i] = local_job(20, 2 * i, 4);
    }
    simulate(jobs, JOBS, 2 * JOBS);
    assert_in_range(jobs[1].finish, 13, 1 + PATIENCE_SECONDS + TRIAL_SECONDS + 3);
}

static void a_short_job_passes_one_that_waits_for_an_older_one(void **state)
{
    (void)state;
    job jobs[] = {local_job(60, 0, ENDLESS), local_job(90, 1, 3),
                  local_job(20, 2 * PATIENCE_SECONDS, 2)};
    simulate(jobs, 3, 3 * PATIENCE_SECONDS);
    assert_int_equal(jobs[2].finish, jobs[2].arrival + 2);
}

static void every_job_of_a_random_queue_ends_within_the_budget(void **state)
{
    (void)state;
    for (unsigned trial = 0, seed = 1; trial < 100; trial++) {
        job jobs[JOBS];
        for (int i = 0, arrival = 0; i < JOBS; i++, arrival += rand_r(&seed) % 6) {
            size_t bytes = 1 + (size_t)(rand_r(&seed) % (i % 3 ? 30 : BUDGET));
            jobs[i] = local_job(bytes, arrival, 1 + rand_r(&seed) % 20);
            jobs[i].claim.evictable = rand_r(&seed) % 4 > 0;
        }
        simulate(jobs, JOBS, 26 * JOBS);
        for (size_t i = 0; i < JOBS; i++) {
            assert_int_equal(jobs[i].seconds_needed, 0);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_short_job_passes_any_number_of_long_ones),
        cmocka_unit_test(a_large_job_is_not_kept_out_by_later_ones),
        cmocka_unit_test(a_steady_flow_of_trials_does_not_starve_a_large_job),
        cmocka_unit_test(a_short_job_passes_one_that_waits_for_an_older_one),
        cmocka_unit_test(every_job_of_a_random_queue_ends_within_the_budget),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
