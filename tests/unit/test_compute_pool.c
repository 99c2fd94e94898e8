/* The sharing of processors among jobs. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <stdatomic.h>
#include <unistd.h>

#include "server/clock.h"
#include "server/jobs/compute.h"

enum { THREADS = 3, JOBS = 8, LOOPS = 20, TASKS = 17, PATIENCE_SECONDS = 60 };

typedef struct {
    compute_pool *pool;
    atomic_int computing, faults;
} machine;

typedef struct {
    machine *shared;
    pthread_t thread;
    atomic_int lane_users[THREADS];
    int runs[TASKS];
} job;

static void count_task(void *argument, size_t index, size_t lane)
{
    job *self = argument;
    bool crowded = ++self->shared->computing > THREADS;
    self->shared->faults += ++self->lane_users[lane] > 1 || crowded;
    self->runs[index]++;
    usleep(50);
    self->lane_users[lane]--;
    self->shared->computing--;
}

static void *run_loops(void *argument)
{
    job *self = argument;
    compute_turn turn;
    compute_turn_init(&turn, self->shared->pool);
    compute_acquire(&turn);
    for (int loop = 1; loop <= LOOPS; loop++) {
        compute_parallel(&turn, TASKS, count_task, self);
        for (size_t i = 0; i < TASKS; i++) {
            self->shared->faults += self->runs[i] != loop;
        }
        if (loop % 7 == 0) {
            compute_release(&turn);
            compute_acquire(&turn);
        }
    }
    compute_release(&turn);
    compute_turn_destroy(&turn);
    return NULL;
}

static void each_task_runs_once_within_the_permits_and_lanes(void **state)
{
    (void)state;
    machine shared = {.pool = compute_create(THREADS)};
    job jobs[JOBS] = {0};
    for (size_t i = 0; i < JOBS; i++) {
        jobs[i].shared = &shared;
        assert_int_equal(pthread_create(&jobs[i].thread, NULL, run_loops, &jobs[i]), 0);
    }
    for (size_t i = 0; i < JOBS; i++) {
        pthread_join(jobs[i].thread, NULL);
    }
    assert_int_equal(shared.faults, 0);
    compute_free(shared.pool);
}

/* Ends only when every lane is in it at once. */
static void meet(void *argument, size_t index, size_t lane)
{
    (void)index;
    (void)lane;
    machine *shared = argument;
    double deadline = clock_seconds() + PATIENCE_SECONDS;
    for (shared->computing++; shared->computing < THREADS && !shared->faults; usleep(100)) {
        shared->faults += clock_seconds() > deadline;
    }
}

static void a_lone_job_gets_every_thread(void **state)
{
    (void)state;
    machine shared = {.pool = compute_create(THREADS)};
    compute_turn turn;
    compute_turn_init(&turn, shared.pool);
    compute_acquire(&turn);
    compute_parallel(&turn, THREADS, meet, &shared);
    compute_release(&turn);
    assert_int_equal(shared.faults, 0);
    compute_turn_destroy(&turn);
    compute_free(shared.pool);
}

typedef struct {
    compute_pool *pool;
    double used; /* which it keeps, however long it computes */
    double arrived;
    atomic_int *turns;
    int own_turns;
    pthread_t thread;
} contender;

enum { CONTENDERS = 4, ALL_TURNS = 32 };

static void *contend(void *argument)
{
    contender *self = argument;
    compute_turn turn;
    compute_turn_init(&turn, self->pool);
    turn.used = self->used;
    turn.arrived = self->arrived;
    turn.began = INFINITY; /* it stays young, however slow the machine */
    compute_acquire(&turn);
    while (++*self->turns <= ALL_TURNS) {
        self->own_turns++;
        turn.used = self->used - 1;
        turn.since = clock_seconds() - 1; /* its slice is over */
        compute_yield(&turn);
    }
    compute_release(&turn);
    compute_turn_destroy(&turn);
    return NULL;
}

static void the_least_used_and_the_newest_go_first_and_the_rest_still_go(void **state)
{
    (void)state;
    atomic_int turns = 0;
    compute_pool *pool = compute_create(1);
    compute_turn gate;
    compute_turn_init(&gate, pool);
    compute_acquire(&gate);
    contender jobs[CONTENDERS];
    for (size_t i = 0; i < CONTENDERS; i++) {
        jobs[i] = (contender){
            .pool = pool, .used = i == 0 ? 1 : 1000, .arrived = i == 1 ? 2 : 1, .turns = &turns};
        assert_int_equal(pthread_create(&jobs[i].thread, NULL, contend, &jobs[i]), 0);
    }
    while (compute_waiting(pool) < CONTENDERS) {
        usleep(100);
    }
    compute_release(&gate);
    for (size_t i = 0; i < CONTENDERS; i++) {
        pthread_join(jobs[i].thread, NULL);
        assert_true(jobs[i].own_turns >= (i == 0 ? ALL_TURNS / 2 : i == 1 ? ALL_TURNS / 4 : 2));
    }
    compute_turn_destroy(&gate);
    compute_free(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_task_runs_once_within_the_permits_and_lanes),
        cmocka_unit_test(a_lone_job_gets_every_thread),
        cmocka_unit_test(the_least_used_and_the_newest_go_first_and_the_rest_still_go),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
