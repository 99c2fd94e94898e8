#include "server/remote/names.h"

#include "formats/buffer.h"

#include <curl/curl.h>
#include <netdb.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

/* How long an answer holds. A failure holds just long enough for all who wait to learn of it. */
static const double ANSWER_SECONDS = 60, FAILURE_SECONDS = 0.05;
enum { STACK_BYTES = 256 << 10, MAX_THREADS = 128 };

/* Of all jobs together, since a thread outlives its job while the name server is silent. */
static atomic_int thread_count;

typedef struct name_lookup {
    atomic_int owners; /* the thread, until the rest is filled in, and the name */
    bool has_begun;    /* for the name's use alone */
    int code;          /* getaddrinfo's */
    buffer entry;
    char host[];
} name_lookup;

static void let_go(name_lookup *lookup)
{
    if (lookup && atomic_fetch_sub(&lookup->owners, 1) == 1) {
        buffer_release(&lookup->entry);
        free(lookup);
    }
}

/* These are loopback's whatever a name server says (RFC 6761). */
static bool is_localhost(const char *host)
{
    const char *dot = strrchr(host, '.');
    return strcasecmp(dot ? dot + 1 : host, "localhost") == 0;
}

static int append_addresses(const char *host, buffer *out)
{
    if (is_localhost(host)) {
        buffer_text(out, "127.0.0.1,[::1]");
        return 0;
    }
    struct addrinfo *found = NULL;
    int code = getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    for (const struct addrinfo *each = found; each && code == 0; each = each->ai_next) {
        char text[NI_MAXHOST] = "";
        code = getnameinfo(each->ai_addr, each->ai_addrlen, text, sizeof text, NULL, 0,
                           NI_NUMERICHOST);
        text[strcspn(text, "%")] = '\0'; /* libcurl takes no zone here */
        buffer_text(out, each == found ? "" : ",");
        buffer_format(out, each->ai_family == AF_INET6 ? "[%s]" : "%s", text);
    }
    if (found) {
        freeaddrinfo(found);
    }
    return code;
}

static void finish(name_lookup *lookup)
{
    const int code = append_addresses(lookup->host, &lookup->entry);
    lookup->code = lookup->entry.failed ? EAI_MEMORY : code;
}

static void *look_up(void *lookup)
{
    finish(lookup);
    let_go(lookup);
    atomic_fetch_sub(&thread_count, 1);
    return NULL;
}

/* NULL if memory is short. */
static name_lookup *create_lookup(const char *url)
{
    CURLU *parts = curl_url();
    char *host = NULL, *port = NULL;
    name_lookup *lookup = NULL;
    if (parts && curl_url_set(parts, CURLUPART_URL, url, 0) == CURLUE_OK &&
        curl_url_get(parts, CURLUPART_HOST, &host, 0) == CURLUE_OK &&
        curl_url_get(parts, CURLUPART_PORT, &port, CURLU_DEFAULT_PORT) == CURLUE_OK) {
        lookup = calloc(1, sizeof *lookup + strlen(host) + 1);
    }
    if (lookup) {
        atomic_init(&lookup->owners, 1);
        memcpy(lookup->host, host, strlen(host) + 1);
        buffer_format(&lookup->entry, "%s:%s:", host, port);
    }
    curl_free(host);
    curl_free(port);
    curl_url_cleanup(parts);
    return lookup;
}

static bool start_thread(name_lookup *lookup)
{
    pthread_attr_t settings;
    if (pthread_attr_init(&settings) != 0) {
        return false;
    }
    pthread_attr_setdetachstate(&settings, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&settings, STACK_BYTES);
    atomic_store(&lookup->owners, 2);
    pthread_t thread;
    const bool started = pthread_create(&thread, &settings, look_up, lookup) == 0;
    if (!started) {
        atomic_store(&lookup->owners, 1);
    }
    pthread_attr_destroy(&settings);
    return started;
}

/* False if it must wait for a thread. */
static bool begin(name_lookup *lookup)
{
    if (is_localhost(lookup->host)) {
        finish(lookup);
        return true;
    }
    const bool started = atomic_fetch_add(&thread_count, 1) < MAX_THREADS && start_thread(lookup);
    if (!started) {
        atomic_fetch_sub(&thread_count, 1);
    }
    return started;
}

/* A name server that is down takes no known address away. */
static void take_answer(host_name *name, double now)
{
    name_lookup *lookup = name->lookup;
    if (lookup->code != EAI_AGAIN) {
        free(name->entry);
        name->entry = NULL;
    }
    if (lookup->code == 0) {
        name->entry = lookup->entry.bytes;
        lookup->entry = (buffer){0};
    }
    name->failure = gai_strerror(lookup->code);
    name->expiry = now + (name->entry ? ANSWER_SECONDS : FAILURE_SECONDS);
    name->lookup = NULL;
    let_go(lookup);
}

name_state name_consult(host_name *name, const char *url, double now)
{
    if (name->lookup && name->lookup->has_begun && atomic_load(&name->lookup->owners) == 1) {
        take_answer(name, now);
    }
    if (!name->lookup && now >= name->expiry) {
        name->lookup = create_lookup(url);
        name->failure = "out of memory";
    }
    if (name->lookup && !name->lookup->has_begun) {
        name->lookup->has_begun = begin(name->lookup);
    }
    return name->entry ? NAME_KNOWN : name->lookup ? NAME_AWAITED : NAME_UNKNOWN;
}

void name_release(host_name *name)
{
    let_go(name->lookup);
    free(name->entry);
    *name = (host_name){0};
}
