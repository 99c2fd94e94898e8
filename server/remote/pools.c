/* Workers that have announced themselves, each for the length of its lease. */
#include "core/base/error.h"
#include "server/clock.h"
#include "server/remote/client.h"
#include "server/remote/digest.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

tailopt_status pool_check_name(const char *pool, tailopt_error *error)
{
    const size_t size =
        strspn(pool, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-");
    if (size == 0 || size > REMOTE_MAX_NAME || pool[size] != '\0') {
        char public[REMOTE_URL_SIZE], shown[2 * REMOTE_MAX_NAME];
        remote_public_url(pool, public); /* a worker's URL may be here by mistake */
        message_format(shown, sizeof shown, "%s", strstr(pool, "://") ? public : pool);
        return FAIL(error, TAILOPT_INVALID, "pool",
                    "\"%s\" is not a pool's name, which has 1 to %d letters, digits, dots, "
                    "hyphens and underscores",
                    shown, REMOTE_MAX_NAME);
    }
    return TAILOPT_OK;
}

static void free_member(pool_member *member)
{
    endpoint_release(&member->address);
    free(member);
}

void pools_expire(remote_client *client, double now)
{
    size_t kept = 0;
    for (size_t i = 0; i < client->member_count; i++) {
        if (client->members[i]->expiry > now) {
            client->members[kept++] = client->members[i];
        } else {
            free_member(client->members[i]);
            client->pool_changes++;
        }
    }
    client->member_count = kept;
}

/* Takes the lock, and returns the time; every member then has a valid lease. */
static double enter(remote_client *client)
{
    const double now = clock_seconds();
    pthread_mutex_lock(&client->lock);
    pools_expire(client, now);
    return now;
}

static void identify(const char *url, char id[REMOTE_ID_SIZE])
{
    char shown[REMOTE_URL_SIZE];
    remote_public_url(url, shown);
    size_t size = strlen(shown);
    while (size > 0 && shown[size - 1] == '/') {
        size--;
    }
    const digest hash = digest_extend((digest){0}, shown, size);
    for (size_t i = 0; i < REMOTE_ID_SIZE / 2; i++) {
        snprintf(id + 2 * i, 3, "%02x", hash.bytes[i]);
    }
}

static pool_member *find(const remote_client *client, const char *pool, const char *id)
{
    for (size_t i = 0; i < client->member_count; i++) {
        pool_member *member = client->members[i];
        if (strcmp(member->id, id) == 0 && strcmp(member->pool, pool) == 0) {
            return member;
        }
    }
    return NULL;
}

static void evict(remote_client *client, pool_member *member, double now)
{
    member->expiry = now;
    pools_expire(client, now);
}

static remote_member describe(const pool_member *member, double now)
{
    remote_member shown = {.expires_in = member->expiry - now};
    memcpy(shown.id, member->id, sizeof shown.id);
    memcpy(shown.url, member->address.shown, sizeof shown.url);
    return shown;
}

static bool same_credentials(const endpoint *one, const endpoint *other)
{
    return strcmp(one->url, other->url) == 0 &&
           strcmp(one->token ? one->token : "", other->token ? other->token : "") == 0;
}

/* Takes `arrival`. A member with new credentials arrives afresh, so that running jobs notice. */
static bool admit(remote_client *client, pool_member *arrival, double lease_seconds,
                  remote_member *shown, bool *is_new)
{
    const double now = enter(client);
    arrival->expiry = now + lease_seconds;
    *shown = describe(arrival, now);
    shown->expires_in = lease_seconds;
    pool_member *known = find(client, arrival->pool, arrival->id);
    *is_new = !known;
    const bool fits = known || client->member_count < REMOTE_MAX_POOLED;
    if (known && same_credentials(&known->address, &arrival->address)) {
        known->expiry = arrival->expiry;
        free_member(arrival);
    } else if (fits) {
        if (known) {
            evict(client, known, now);
        }
        arrival->serial = ++client->serials;
        client->members[client->member_count++] = arrival;
        client->pool_changes++;
    } else {
        free_member(arrival);
    }
    pthread_mutex_unlock(&client->lock);
    return fits;
}

tailopt_status remote_pool_join(remote_client *client, const char *pool, const char *url,
                                const char *token, double lease_seconds, remote_member *member,
                                bool *is_new, tailopt_error *error)
{
    TRY(pool_check_name(pool, error));
    if (!(lease_seconds > 0 && lease_seconds <= REMOTE_MAX_LEASE)) {
        return FAIL(error, TAILOPT_INVALID, "lease_seconds",
                    "a lease of %g seconds is not allowed: it must be above 0 and at most %d",
                    lease_seconds, REMOTE_MAX_LEASE);
    }
    endpoint address;
    TRY(endpoint_parse(&client->allowed, url, token, &address, error));
    pool_member *arrival = calloc(1, sizeof *arrival);
    if (!arrival) {
        endpoint_release(&address);
        return FAIL_NO_MEMORY(error);
    }
    arrival->address = address;
    snprintf(arrival->pool, sizeof arrival->pool, "%s", pool);
    identify(url, arrival->id);
    if (!admit(client, arrival, lease_seconds, member, is_new)) {
        return FAIL(error, TAILOPT_NO_MEMORY, "", "the pools already hold the limit of %d workers",
                    REMOTE_MAX_POOLED);
    }
    return TAILOPT_OK;
}

bool remote_pool_leave(remote_client *client, const char *pool, const char *id_or_url)
{
    char id[REMOTE_ID_SIZE];
    identify(id_or_url, id);
    const double now = enter(client);
    pool_member *member = find(client, pool, strchr(id_or_url, ':') ? id : id_or_url);
    const bool found = member != NULL;
    if (found) {
        evict(client, member, now);
    }
    pthread_mutex_unlock(&client->lock);
    return found;
}

tailopt_status remote_pool_list(remote_client *client, const char *pool, remote_member **members,
                                size_t *count)
{
    const double now = enter(client);
    *count = 0;
    *members = malloc((client->member_count + 1) * sizeof **members);
    for (size_t i = 0; *members && i < client->member_count; i++) {
        if (strcmp(client->members[i]->pool, pool) == 0) {
            (*members)[(*count)++] = describe(client->members[i], now);
        }
    }
    pthread_mutex_unlock(&client->lock);
    return *members ? TAILOPT_OK : TAILOPT_NO_MEMORY;
}

bool pool_visit_if_changed(remote_client *client, const char *pool, uint64_t *version,
                           pool_visitor *visit, void *context)
{
    enter(client);
    const bool changed = *version != client->pool_changes;
    *version = client->pool_changes;
    for (size_t i = 0; changed && i < client->member_count; i++) {
        if (strcmp(client->members[i]->pool, pool) == 0) {
            visit(context, client->members[i]);
        }
    }
    pthread_mutex_unlock(&client->lock);
    return changed;
}
