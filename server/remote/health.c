/* The workers of a job as one list, though several of its simulators may use the same ones. */
#include "server/remote/simulator.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static size_t find_row(const remote_status *status, const char *url, size_t guess)
{
    size_t row =
        guess < status->worker_count && !strcmp(status->workers[guess].url, url) ? guess : 0;
    while (row < status->worker_count && strcmp(status->workers[row].url, url) != 0) {
        row++;
    }
    return row;
}

/* Adds what another simulator of the job has seen of the same worker. */
static void merge_health(remote_health *row, const remote_health *more)
{
    row->samples += more->samples;
    row->requests += more->requests;
    row->failures += more->failures;
    if (strcmp(more->state, "busy") == 0 || strcmp(row->state, "connecting") == 0) {
        row->state = more->state;
    }
    row->seconds_per_sample = fmax(row->seconds_per_sample, more->seconds_per_sample);
    if (!*row->last_error) {
        memcpy(row->last_error, more->last_error, sizeof row->last_error);
    }
}

void list_workers(const remote_session *session, double now, remote_status *status)
{
    size_t room = 1;
    for (const remote_simulator *source = session->simulators; source; source = source->next) {
        room += source->workers.count;
    }
    status->workers = malloc(room * sizeof *status->workers);
    status->worker_count = 0;
    for (const remote_simulator *source = session->simulators; source && status->workers;
         source = source->next) {
        for (size_t i = 0; i < source->workers.count; i++) {
            const peer *worker = source->workers.peers[i];
            if (worker->departed) {
                continue;
            }
            const remote_health health = peer_health(worker, now);
            const size_t row = source == session->simulators ? status->worker_count
                                                             : find_row(status, health.url, i);
            if (row < status->worker_count) {
                merge_health(&status->workers[row], &health);
            } else {
                status->workers[status->worker_count++] = health;
            }
        }
    }
}
