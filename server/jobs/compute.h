/*
 * Shares the processors among jobs.
 *
 * Every job has a thread, but only one that holds a permit may compute, and there are as many
 * permits as processors. A holder gives way after a short slice if others wait. Permits that no job
 * wants go to helper threads, which work on the holders' parallel loops; so a lone job has them
 * all.
 */
#ifndef SERVER_JOBS_COMPUTE_H
#define SERVER_JOBS_COMPUTE_H

#include <pthread.h>

#include "core/host.h"

/* OpenBLAS has buffers for 64 callers, and the threads that read specs call it too. */
enum { COMPUTE_MAX_THREADS = 48 };

typedef struct compute_pool compute_pool;

/* One job's place in the pool. Only the job's own thread may pass it to the functions below. */
typedef struct compute_turn {
    compute_pool *pool;
    double arrived; /* when it was made */
    double began;   /* when it first asked for a permit */
    double used;    /* seconds with a permit */
    double since;   /* when it got the one it holds */
    bool urgent;    /* it wants a permit only to stop */
    bool granted;
    pthread_cond_t changed;
    struct compute_turn *next_waiting;
} compute_turn;

/* NULL on failure. */
compute_pool *compute_create(size_t threads);
void compute_free(compute_pool *pool);
/* How many jobs want a permit. */
size_t compute_waiting(compute_pool *pool);

void compute_turn_init(compute_turn *turn, compute_pool *pool);
void compute_turn_destroy(compute_turn *turn);
/* An urgent job goes to the head of the line. Any thread may call this one. */
void compute_hurry(compute_turn *turn, bool urgent);

void compute_acquire(compute_turn *turn);
void compute_release(compute_turn *turn);
/* With a permit: lets others have their turn if its slice is over. */
void compute_yield(compute_turn *turn);
/* With a permit: the `parallel` of core/host.h, in as many lanes as the pool has threads. */
void compute_parallel(compute_turn *turn, size_t count, host_task *task, void *argument);

#endif
