#include "server/http/lanes.h"

#include <microhttpd.h>
#include <pthread.h>
#include <stdlib.h>

enum { MAX_LANE_THREADS = 4 };

/* The allowances in dispatch.c count on the last two. */
static const size_t THREADS[LANES] = {
    [LANE_CONTROL] = 2, [LANE_READ] = 3, [LANE_PARSE] = HTTP_READERS - 1, [LANE_BULK] = 1};

typedef struct {
    lane_threads *owner;
    pthread_cond_t arrived;
    exchange *first, *last;
    pthread_t threads[MAX_LANE_THREADS];
    size_t thread_count;
    bool takes_turns;
} lane_queue;

struct lane_threads {
    void (*work)(exchange *call);
    pthread_mutex_t turn; /* held during the work of lanes that take turns, before any other lock */
    pthread_mutex_t mutex; /* guards the queues and `closed` */
    lane_queue queues[LANES];
    bool closed;
};

static void work_on(const lane_queue *queue, exchange *call)
{
    if (queue->takes_turns) {
        pthread_mutex_lock(&queue->owner->turn);
    }
    queue->owner->work(call);
    if (queue->takes_turns) {
        pthread_mutex_unlock(&queue->owner->turn);
    }
}

static void *serve(void *argument)
{
    lane_queue *queue = argument;
    lane_threads *lanes = queue->owner;
    pthread_mutex_lock(&lanes->mutex);
    while (queue->first || !lanes->closed) {
        exchange *call = queue->first;
        if (!call) {
            pthread_cond_wait(&queue->arrived, &lanes->mutex);
            continue;
        }
        queue->first = call->next;
        call->abandoned = lanes->closed;
        pthread_mutex_unlock(&lanes->mutex);
        work_on(queue, call);
        pthread_mutex_lock(&lanes->mutex);
    }
    pthread_mutex_unlock(&lanes->mutex);
    return NULL;
}

lane_threads *lanes_start(void (*work)(exchange *call), bool reads_in_turn)
{
    lane_threads *lanes = calloc(1, sizeof *lanes);
    if (!lanes) {
        return NULL;
    }
    lanes->work = work;
    pthread_mutex_init(&lanes->turn, NULL);
    pthread_mutex_init(&lanes->mutex, NULL);
    bool started = true;
    for (size_t lane = 0; lane < LANES; lane++) {
        lane_queue *queue = &lanes->queues[lane];
        queue->owner = lanes;
        queue->takes_turns = reads_in_turn && (lane == LANE_PARSE || lane == LANE_BULK);
        pthread_cond_init(&queue->arrived, NULL);
        while (started && queue->thread_count < THREADS[lane]) {
            started = pthread_create(&queue->threads[queue->thread_count], NULL, serve, queue) == 0;
            queue->thread_count += started;
        }
    }
    if (!started) {
        lanes_close(lanes);
        lanes_free(lanes);
        return NULL;
    }
    return lanes;
}

static bool enqueue(lane_threads *lanes, work_lane lane, exchange *call, bool is_suspended)
{
    lane_queue *queue = &lanes->queues[lane];
    pthread_mutex_lock(&lanes->mutex);
    bool taken = !lanes->closed;
    if (taken) {
        if (!is_suspended) {
            MHD_suspend_connection(call->connection);
        }
        call->next = NULL;
        *(queue->first ? &queue->last->next : &queue->first) = call;
        queue->last = call;
        pthread_cond_signal(&queue->arrived);
    }
    pthread_mutex_unlock(&lanes->mutex);
    return taken;
}

bool lanes_take(lane_threads *lanes, work_lane lane, exchange *call)
{
    return enqueue(lanes, lane, call, false);
}

bool lanes_pass(lane_threads *lanes, work_lane lane, exchange *call)
{
    return enqueue(lanes, lane, call, true);
}

void lanes_close(lane_threads *lanes)
{
    pthread_mutex_lock(&lanes->mutex);
    lanes->closed = true;
    pthread_mutex_unlock(&lanes->mutex);
    for (lane_queue *queue = lanes->queues; queue < lanes->queues + LANES; queue++) {
        pthread_cond_broadcast(&queue->arrived);
        for (size_t i = 0; i < queue->thread_count; i++) {
            pthread_join(queue->threads[i], NULL);
        }
    }
}

void lanes_free(lane_threads *lanes)
{
    for (size_t lane = 0; lane < LANES; lane++) {
        pthread_cond_destroy(&lanes->queues[lane].arrived);
    }
    pthread_mutex_destroy(&lanes->turn);
    pthread_mutex_destroy(&lanes->mutex);
    free(lanes);
}
