#include "server/http/watch.h"

#include "server/clock.h"

#include <microhttpd.h>
#include <poll.h>
#include <stdlib.h>

/* Watchers are asked this often, and at once when a job changes state. */
static const double TICK_SECONDS = 0.1;
/* libmicrohttpd does not notice that the client of a suspended connection has gone. */
static const double DEPARTURE_SECONDS = 1;

struct watch_list {
    job_queue *jobs;
    pthread_t thread;
    exchange *parked; /* the thread's own */

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t news;
    exchange *arrivals;
    bool state_changed, closed;
};

static void note_state_change(void *context)
{
    watch_list *list = context;
    pthread_mutex_lock(&list->mutex);
    list->state_changed = true;
    pthread_cond_signal(&list->news);
    pthread_mutex_unlock(&list->mutex);
}

static bool client_has_gone(const exchange *call)
{
    struct pollfd socket = {.fd = call->socket, .events = POLLRDHUP};
    return poll(&socket, 1, 0) > 0;
}

/* Resumes those of a chain that are ready, and parks the others. */
static void sweep(watch_list *list, exchange *chain, bool closing, bool check_clients)
{
    while (chain) {
        exchange *call = chain;
        chain = call->next;
        call->abandoned = closing || (check_clients && client_has_gone(call));
        if (call->abandoned || call->watch(call)) {
            MHD_resume_connection(call->connection);
        } else {
            call->next = list->parked;
            list->parked = call;
        }
    }
}

static void *watch(void *argument)
{
    watch_list *list = argument;
    double next_tick = 0;
    double next_departure_check = 0;
    for (bool closing = false; !closing;) {
        pthread_mutex_lock(&list->mutex);
        if (!list->arrivals && !list->state_changed && !list->closed) {
            if (list->parked) {
                clock_wait_until(&list->news, &list->mutex, next_tick);
            } else {
                pthread_cond_wait(&list->news, &list->mutex);
            }
        }
        double now = clock_seconds();
        exchange *arrivals = list->arrivals;
        closing = list->closed;
        bool ask_all = closing || list->state_changed || now >= next_tick;
        list->arrivals = NULL;
        list->state_changed = false;
        pthread_mutex_unlock(&list->mutex);

        if (ask_all) {
            exchange *parked = list->parked;
            bool check_clients = now >= next_departure_check;
            list->parked = NULL;
            next_tick = now + TICK_SECONDS;
            next_departure_check = check_clients ? now + DEPARTURE_SECONDS : next_departure_check;
            sweep(list, parked, closing, check_clients);
        }
        sweep(list, arrivals, closing, false);
    }
    return NULL;
}

watch_list *watch_start(job_queue *jobs)
{
    watch_list *list = calloc(1, sizeof *list);
    if (!list) {
        return NULL;
    }
    list->jobs = jobs;
    pthread_mutex_init(&list->mutex, NULL);
    clock_condition_init(&list->news);
    if (pthread_create(&list->thread, NULL, watch, list) != 0) {
        watch_free(list);
        return NULL;
    }
    jobs_listen(jobs, note_state_change, list);
    return list;
}

bool watch_take(watch_list *list, exchange *call, bool is_suspended)
{
    pthread_mutex_lock(&list->mutex);
    bool taken = !list->closed;
    if (taken) {
        if (!is_suspended) {
            MHD_suspend_connection(call->connection);
        }
        call->next = list->arrivals;
        list->arrivals = call;
        pthread_cond_signal(&list->news);
    }
    pthread_mutex_unlock(&list->mutex);
    return taken;
}

void watch_close(watch_list *list)
{
    jobs_listen(list->jobs, NULL, NULL);
    pthread_mutex_lock(&list->mutex);
    list->closed = true;
    pthread_cond_signal(&list->news);
    pthread_mutex_unlock(&list->mutex);
    pthread_join(list->thread, NULL);
}

void watch_free(watch_list *list)
{
    pthread_cond_destroy(&list->news);
    pthread_mutex_destroy(&list->mutex);
    free(list);
}
