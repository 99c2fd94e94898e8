#include "server/jobs/compute.h"

#include "server/clock.h"

#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>

/* Long beside a switch of threads, and short beside what a user notices. */
static const double SLICE_SECONDS = 0.01;
/* Jobs that have computed, or run, for longer than this count as equally old. */
static const double YOUTH_SECONDS = 5;

/* Turns go by each rule in this cycle. Least use finds a short job among old ones, the latest
 * arrival finds it in a crowd of young ones, and the longest wait keeps the others going. */
typedef enum { LEAST_USE, LATEST_ARRIVAL, LONGEST_WAIT } turn_rule;
static const turn_rule CYCLE[] = {LEAST_USE, LATEST_ARRIVAL, LEAST_USE, LONGEST_WAIT};

typedef struct loop {
    host_task *task;
    void *argument;
    size_t count;
    atomic_size_t next_index;
    size_t helpers; /* at work on it */
    compute_turn *owner;
    struct loop *next;
} loop;

typedef struct {
    compute_pool *pool;
    size_t lane; /* from 1; a loop's owner is its lane 0 */
    pthread_t thread;
} helper;

/* The mutex guards everything but the atomics, and no other lock is taken under it. */
struct compute_pool {
    pthread_mutex_t mutex;
    pthread_cond_t work;
    size_t free_permits;   /* 0 whenever a job waits */
    compute_turn *waiting; /* longest first */
    atomic_size_t waiting_count;
    size_t grants;
    loop *loops;
    bool closing;
    size_t helper_count;
    helper helpers[COMPUTE_MAX_THREADS];
};

size_t compute_waiting(compute_pool *pool)
{
    return atomic_load_explicit(&pool->waiting_count, memory_order_relaxed);
}

/* The lowest goes first, and of equals the one that has waited longest. */
static double rank(const compute_turn *turn, turn_rule rule, double now)
{
    if (turn->urgent) {
        return -INFINITY;
    }
    if (rule == LATEST_ARRIVAL && now - turn->began < YOUTH_SECONDS) {
        return -turn->arrived;
    }
    return rule == LONGEST_WAIT ? 0 : fmin(turn->used, YOUTH_SECONDS);
}

/* Gives a permit to a waiting job, or else to the helpers. */
static void pass_permit(compute_pool *pool)
{
    if (!pool->waiting) {
        pool->free_permits++;
        if (pool->loops) {
            pthread_cond_signal(&pool->work);
        }
        return;
    }
    turn_rule rule = CYCLE[pool->grants++ % (sizeof CYCLE / sizeof *CYCLE)];
    double now = clock_seconds();
    compute_turn **best = &pool->waiting;
    for (compute_turn **link = best; *link; link = &(*link)->next_waiting) {
        if (rank(*link, rule, now) < rank(*best, rule, now)) {
            best = link;
        }
    }
    compute_turn *chosen = *best;
    *best = chosen->next_waiting;
    atomic_fetch_sub(&pool->waiting_count, 1);
    chosen->granted = true;
    pthread_cond_signal(&chosen->changed);
}

static void join_line(compute_turn *turn)
{
    compute_turn **end = &turn->pool->waiting;
    while (*end) {
        end = &(*end)->next_waiting;
    }
    *end = turn;
    turn->next_waiting = NULL;
    turn->granted = false;
    atomic_fetch_add(&turn->pool->waiting_count, 1);
}

static void await_permit(compute_turn *turn)
{
    while (!turn->granted) {
        pthread_cond_wait(&turn->changed, &turn->pool->mutex);
    }
    turn->since = clock_seconds();
}

void compute_acquire(compute_turn *turn)
{
    compute_pool *pool = turn->pool;
    pthread_mutex_lock(&pool->mutex);
    turn->began = turn->began > 0 ? turn->began : clock_seconds();
    join_line(turn);
    if (pool->free_permits > 0) {
        pool->free_permits--;
        pass_permit(pool);
    }
    await_permit(turn);
    pthread_mutex_unlock(&pool->mutex);
}

void compute_release(compute_turn *turn)
{
    pthread_mutex_lock(&turn->pool->mutex);
    turn->used += clock_seconds() - turn->since;
    pass_permit(turn->pool);
    pthread_mutex_unlock(&turn->pool->mutex);
}

void compute_yield(compute_turn *turn)
{
    compute_pool *pool = turn->pool;
    if (compute_waiting(pool) == 0 || clock_seconds() - turn->since < SLICE_SECONDS) {
        return;
    }
    pthread_mutex_lock(&pool->mutex);
    turn->used += clock_seconds() - turn->since;
    join_line(turn);
    pass_permit(pool);
    await_permit(turn);
    pthread_mutex_unlock(&pool->mutex);
}

void compute_hurry(compute_turn *turn, bool urgent)
{
    pthread_mutex_lock(&turn->pool->mutex);
    turn->urgent = urgent;
    pthread_mutex_unlock(&turn->pool->mutex);
}

/* Runs one of the loop's tasks, unless none is left. */
static bool run_task(loop *work, size_t lane)
{
    size_t index = atomic_fetch_add_explicit(&work->next_index, 1, memory_order_relaxed);
    if (index >= work->count) {
        return false;
    }
    work->task(work->argument, index, lane);
    return true;
}

static loop *loop_needing_help(compute_pool *pool)
{
    loop *best = NULL;
    for (loop *work = pool->loops; work; work = work->next) {
        if (atomic_load(&work->next_index) < work->count &&
            (!best || work->helpers < best->helpers)) {
            best = work;
        }
    }
    return best;
}

static void *help(void *argument)
{
    const helper *self = argument;
    compute_pool *pool = self->pool;
    pthread_mutex_lock(&pool->mutex);
    while (!pool->closing) {
        loop *work = pool->free_permits > 0 ? loop_needing_help(pool) : NULL;
        if (!work) {
            pthread_cond_wait(&pool->work, &pool->mutex);
            continue;
        }
        pool->free_permits--;
        work->helpers++;
        pthread_mutex_unlock(&pool->mutex);
        while (compute_waiting(pool) == 0 && run_task(work, self->lane)) {
        }
        pthread_mutex_lock(&pool->mutex);
        if (--work->helpers == 0) {
            pthread_cond_signal(&work->owner->changed);
        }
        pass_permit(pool);
    }
    pthread_mutex_unlock(&pool->mutex);
    return NULL;
}

static void offer(compute_pool *pool, loop *work)
{
    pthread_mutex_lock(&pool->mutex);
    work->next = pool->loops;
    pool->loops = work;
    size_t wanted = pool->free_permits < work->count - 1 ? pool->free_permits : work->count - 1;
    pthread_mutex_unlock(&pool->mutex);
    for (size_t i = 0; i < wanted; i++) {
        pthread_cond_signal(&pool->work);
    }
}

static void withdraw(compute_pool *pool, loop *work)
{
    pthread_mutex_lock(&pool->mutex);
    loop **link = &pool->loops;
    while (*link != work) {
        link = &(*link)->next;
    }
    *link = work->next;
    while (work->helpers > 0) {
        pthread_cond_wait(&work->owner->changed, &pool->mutex);
    }
    pthread_mutex_unlock(&pool->mutex);
}

void compute_parallel(compute_turn *turn, size_t count, host_task *task, void *argument)
{
    loop work = {.task = task, .argument = argument, .count = count, .owner = turn};
    bool shared = count > 1 && turn->pool->helper_count > 0;
    if (shared) {
        offer(turn->pool, &work);
    }
    while (run_task(&work, 0)) {
        compute_yield(turn);
    }
    if (shared) {
        withdraw(turn->pool, &work);
    }
}

void compute_turn_init(compute_turn *turn, compute_pool *pool)
{
    *turn = (compute_turn){.pool = pool, .arrived = clock_seconds()};
    pthread_cond_init(&turn->changed, NULL);
}

void compute_turn_destroy(compute_turn *turn)
{
    pthread_cond_destroy(&turn->changed);
}

compute_pool *compute_create(size_t threads)
{
    compute_pool *pool = calloc(1, sizeof *pool);
    if (!pool) {
        return NULL;
    }
    pthread_mutex_init(&pool->mutex, NULL);
    pthread_cond_init(&pool->work, NULL);
    pool->free_permits = threads;
    for (size_t lane = 1; lane < threads; lane++) {
        helper *next = &pool->helpers[pool->helper_count];
        *next = (helper){.pool = pool, .lane = lane};
        if (pthread_create(&next->thread, NULL, help, next) != 0) {
            compute_free(pool);
            return NULL;
        }
        pool->helper_count++;
    }
    return pool;
}

void compute_free(compute_pool *pool)
{
    if (!pool) {
        return;
    }
    pthread_mutex_lock(&pool->mutex);
    pool->closing = true;
    pthread_cond_broadcast(&pool->work);
    pthread_mutex_unlock(&pool->mutex);
    for (size_t i = 0; i < pool->helper_count; i++) {
        pthread_join(pool->helpers[i].thread, NULL);
    }
    pthread_cond_destroy(&pool->work);
    pthread_mutex_destroy(&pool->mutex);
    free(pool);
}
