#include "server/remote/client.h"

#include "core/base/error.h"
#include "server/clock.h"

#include <curl/curl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

/* A worker, for as long as any simulator has a seat at it. */
typedef struct station {
    struct station *next;
    seat *seats;
    unsigned busy, slots;
    char url[REMOTE_URL_SIZE];
} station;

tailopt_status remote_client_create(const char *const *allowed, size_t count,
                                    remote_client **client, tailopt_error *error)
{
    *client = NULL;
    remote_client *made = calloc(1, sizeof *made);
    if (!made || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        free(made);
        return FAIL_NO_MEMORY(error);
    }
    pthread_mutex_init(&made->lock, NULL);
    const tailopt_status status = allow_list_parse(allowed, count, &made->allowed, error);
    if (status == TAILOPT_OK) {
        *client = made;
    } else {
        remote_client_free(made);
    }
    return status;
}

void remote_client_free(remote_client *client)
{
    if (!client) {
        return;
    }
    pools_expire(client, INFINITY);
    pthread_mutex_destroy(&client->lock);
    free(client->allowed.ranges);
    free(client);
    curl_global_cleanup();
}

remote_totals remote_client_totals(remote_client *client)
{
    pthread_mutex_lock(&client->lock);
    pools_expire(client, clock_seconds());
    remote_totals totals = client->totals;
    totals.pooled_workers = client->member_count;
    pthread_mutex_unlock(&client->lock);
    return totals;
}

static station *find_or_add_station(remote_client *client, const char *url)
{
    station *found = client->stations;
    while (found && strcmp(found->url, url) != 0) {
        found = found->next;
    }
    if (!found && (found = malloc(sizeof *found))) {
        *found = (station){.next = client->stations, .slots = 1};
        snprintf(found->url, sizeof found->url, "%s", url);
        client->stations = found;
    }
    return found;
}

bool seat_open(remote_client *client, seat *place, const char *url, int bell)
{
    pthread_mutex_lock(&client->lock);
    station *worker = find_or_add_station(client, url);
    if (worker) {
        *place = (seat){.station = worker, .next = worker->seats, .bell = bell};
        worker->seats = place;
    }
    pthread_mutex_unlock(&client->lock);
    return worker != NULL;
}

static void ring_waiters(const station *worker)
{
    for (const seat *other = worker->seats; other; other = other->next) {
        if (other->ticket) {
            eventfd_write(other->bell, 1);
        }
    }
}

static void remove_station(remote_client *client, station *worker)
{
    station **link = &client->stations;
    while (*link != worker) {
        link = &(*link)->next;
    }
    *link = worker->next;
    free(worker);
}

void seat_close(remote_client *client, seat *place)
{
    seat_leave_queue(client, place);
    pthread_mutex_lock(&client->lock);
    seat **link = &place->station->seats;
    while (*link != place) {
        link = &(*link)->next;
    }
    *link = place->next;
    if (!place->station->seats) {
        remove_station(client, place->station);
    }
    pthread_mutex_unlock(&client->lock);
}

bool seat_take(remote_client *client, seat *place, unsigned slots)
{
    station *worker = place->station;
    pthread_mutex_lock(&client->lock);
    if (slots > 0) {
        worker->slots = slots;
    }
    unsigned ahead = 0;
    place->shared = false;
    for (const seat *other = worker->seats; other; other = other->next) {
        ahead += other->ticket && (!place->ticket || other->ticket < place->ticket);
        place->shared |= other->bell != place->bell;
    }
    const bool taken = worker->busy + ahead < worker->slots;
    if (taken) {
        worker->busy++;
        client->totals.requests_in_flight++;
        place->ticket = 0;
    } else if (!place->ticket) {
        place->ticket = ++client->tickets;
    }
    pthread_mutex_unlock(&client->lock);
    return taken;
}

void seat_leave_queue(remote_client *client, seat *place)
{
    if (!place->ticket) {
        return;
    }
    pthread_mutex_lock(&client->lock);
    place->ticket = 0;
    ring_waiters(place->station);
    pthread_mutex_unlock(&client->lock);
}

void seat_give_back(remote_client *client, seat *place, size_t samples, bool failed)
{
    pthread_mutex_lock(&client->lock);
    place->station->busy--;
    client->totals.requests_in_flight--;
    client->totals.requests++;
    client->totals.failed_requests += failed;
    client->totals.samples += samples;
    ring_waiters(place->station);
    pthread_mutex_unlock(&client->lock);
}
