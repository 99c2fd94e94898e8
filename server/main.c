/* tailoptd: puts the parts together, and keeps house until it is told to stop. */
#include "core/base/error.h"
#include "formats/paths.h"
#include "formats/text.h"
#include "server/address_space.h"
#include "server/blas.h"
#include "server/flags.h"
#include "server/host_limits.h"
#include "server/http/http.h"
#include "server/http/listener.h"
#include "server/log.h"
#include "server/private.h"

#include <cblas.h>
#include <errno.h>
#include <gnutls/gnutls.h>
#include <limits.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MAX_FILE = 2 << 20, /* of tokens, a certificate or a key */
    STOP_SECONDS = 8,   /* then the process ends regardless, which loses no more than a crash */
    SECONDS_PER_DAY = 86400,
    TRIM_ROUNDS = 5
};

/* The loader calls this before any library's constructor. */
__attribute__((section(".preinit_array"),
               used)) static void (*const PREPARE_BLAS)(int, char **,
                                                        char **) = blas_before_loading;

typedef struct {
    daemon_flags flags;
    resource_plan plan;
    char db_path[PATH_MAX];
    access_rules access;
    buffer certificate, key;
    listen_address address;
    remote_client *remote;
    store *db;
    job_queue *jobs;
    http_server *http;
    private_service privacy;
} daemon_parts;

static bool complain(const char *what, const char *name, const char *why)
{
    fprintf(stderr, "tailoptd: %s %s: %s\n", what, name, why);
    return false;
}

/* As UTF-8, whatever an editor saved it in. */
static bool read_text_file(const char *flag, const char *path, buffer *text)
{
    FILE *file = fopen(path, "re");
    if (!file) {
        return complain(flag, path, strerror(errno));
    }
    char *bytes = malloc(MAX_FILE);
    size_t size = bytes ? fread(bytes, 1, MAX_FILE, file) : 0;
    tailopt_error error = {0};
    decoded_text decoded = {0};
    if (!bytes || ferror(file) || size == MAX_FILE) {
        error_describe(&error, "", "%s", size == MAX_FILE ? "it is too large" : strerror(errno));
    } else if (text_decode(bytes, size, NULL, &decoded, &error) == TAILOPT_OK) {
        buffer_append(text, decoded.text, decoded.size);
        text_release(&decoded);
    }
    free(bytes);
    fclose(file);
    return text->bytes || complain(flag, path, text->failed ? "out of memory" : error.detail);
}

static bool choose_database(daemon_parts *parts)
{
    if (parts->flags.db) {
        snprintf(parts->db_path, PATH_MAX, "%s", parts->flags.db);
    }
    return parts->flags.db || user_data_path("tailopt.db", parts->db_path) ||
           complain("give", "--db", "neither XDG_DATA_HOME nor HOME is set");
}

static bool read_access(daemon_parts *parts)
{
    const daemon_flags *flags = &parts->flags;
    tailopt_error error = {0};
    if (!listener_resolve(flags->listen, &parts->address, &error)) {
        return complain("--listen", flags->listen, error.detail);
    }
    parts->access.beyond_loopback = !parts->address.is_loopback;
    parts->access.listen_host = parts->address.host;
    parts->access.hosts = flags->allowed_hosts.items;
    parts->access.host_count = flags->allowed_hosts.count;
    for (size_t i = 0; i < flags->allowed_hosts.count; i++) {
        if (strchr(flags->allowed_hosts.items[i], '/')) {
            return complain("--allow-host", flags->allowed_hosts.items[i],
                            "expected a name such as tailopt.example.org, not a URL");
        }
    }
    if (flags->is_private) {
        return access_read_tokens(&parts->access, parts->privacy.token, &error);
    }
    if (!flags->token_file) {
        return parts->address.is_loopback ||
               complain("--listen", flags->listen,
                        "listening beyond loopback needs tokens; give --token-file");
    }
    buffer text = {0};
    bool read = read_text_file("--token-file", flags->token_file, &text) &&
                (access_read_tokens(&parts->access, text.bytes, &error) ||
                 complain("--token-file", flags->token_file, error.detail));
    buffer_release(&text);
    return read;
}

/* libmicrohttpd would only fail to start, without saying why. */
static bool read_certificate(daemon_parts *parts)
{
    const daemon_flags *flags = &parts->flags;
    if (!read_text_file("--tls-cert", flags->tls_cert, &parts->certificate) ||
        !read_text_file("--tls-key", flags->tls_key, &parts->key)) {
        return false;
    }
    gnutls_datum_t chain = {(unsigned char *)parts->certificate.bytes,
                            (unsigned)parts->certificate.size};
    gnutls_datum_t key = {(unsigned char *)parts->key.bytes, (unsigned)parts->key.size};
    gnutls_certificate_credentials_t credentials = NULL;
    int code = gnutls_certificate_allocate_credentials(&credentials);
    if (code >= 0) {
        code = gnutls_certificate_set_x509_key_mem(credentials, &chain, &key, GNUTLS_X509_FMT_PEM);
        gnutls_certificate_free_credentials(credentials);
    }
    return code >= 0 || complain("cannot use the key with the certificate", flags->tls_cert,
                                 gnutls_strerror(code));
}

static bool serve(daemon_parts *parts, int listener)
{
    const daemon_flags *flags = &parts->flags;
    queue_settings queue = {.db = parts->db,
                            .remote = parts->remote,
                            .threads = parts->plan.threads,
                            .memory_budget = parts->plan.memory_budget,
                            .max_jobs = (size_t)flags->max_jobs,
                            .retention = flags->retention * SECONDS_PER_DAY,
                            .start_paused = flags->start_paused,
                            .start_asleep = flags->is_private};
    log_event(LOG_LEVEL_INFO, "daemon_started", "version=%s threads=%zu memory=%zuM blas=%s db=%s",
              TAILOPT_VERSION, queue.threads, queue.memory_budget >> 20, openblas_get_corename(),
              parts->db_path);
    if (parts->access.beyond_loopback && !flags->tls_cert) {
        log_event(LOG_LEVEL_WARNING, "no_tls", "tokens cross the network in the clear");
    }
    parts->jobs = jobs_create(&queue);
    http_settings http = {.db = parts->db,
                          .jobs = parts->jobs,
                          .remote = parts->remote,
                          .access = &parts->access,
                          .certificate = parts->certificate.bytes,
                          .key = parts->key.bytes,
                          .idle_seconds = (unsigned)flags->idle_timeout,
                          .threads = queue.threads,
                          .reads_in_turn = parts->plan.reads_in_turn,
                          .memory_budget = queue.memory_budget};
    parts->http = parts->jobs ? http_start(&http, listener) : NULL;
    return parts->http || complain("cannot serve", parts->db_path,
                                   "it cannot be read or written, or memory or threads are short");
}

static bool announce(daemon_parts *parts, unsigned port)
{
    char url[sizeof parts->address.host + 16];
    snprintf(url, sizeof url, "%s://%s:%u", parts->flags.tls_cert ? "https" : "http",
             parts->address.host, port);
    tailopt_error error = {0};
    if (parts->flags.is_private) {
        if (!private_open(&parts->privacy, url, &error)) {
            return complain("cannot serve", parts->db_path, error.detail);
        }
        store_warn_of_network(parts->db); /* its log begins here */
        return true;
    }
    printf("listening on %s\n", url);
    fflush(stdout);
    return true;
}

static bool start(daemon_parts *parts)
{
    const daemon_flags *flags = &parts->flags;
    tailopt_error error = {0};
    if (!read_access(parts) || (flags->tls_cert && !read_certificate(parts))) {
        return false;
    }
    if (!address_space_plan(flags, &parts->plan, &error)) {
        return complain("cannot start under", "ulimit -v or -d", error.detail);
    }
    if (remote_client_create(flags->allowed_workers.items, flags->allowed_workers.count,
                             &parts->remote, &error) != TAILOPT_OK) {
        return complain("cannot use", "--allow-worker", error.detail);
    }
    make_folders(parts->db_path);
    parts->db = store_open(parts->db_path, &error);
    if (!parts->db) {
        return complain("cannot open the database", parts->db_path, error.detail);
    }
    /* A private daemon starts for each command, and nobody asks after its health. */
    if (!flags->is_private) {
        store_warn_of_network(parts->db);
        store_inspect(parts->db);
    }
    unsigned port = 0;
    int listener = listener_open(&parts->address, &port, &error);
    if (listener < 0) {
        return complain("cannot listen on", flags->listen, error.detail);
    }
    if (!serve(parts, listener)) {
        return false;
    }
    return announce(parts, port);
}

static pthread_t main_thread;

static void pass_to_main_thread(int signal_number)
{
    pthread_kill(main_thread, signal_number);
}

/* The daemon's own threads inherit the block. One that a library started before main may still get
 * the signal, and hands it over. */
static sigset_t claim_stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    main_thread = pthread_self();
    struct sigaction action = {.sa_handler = pass_to_main_thread, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    return signals;
}

static bool is_busy(void *jobs)
{
    return jobs_are_under_way(jobs);
}

/* Waits for up to a second. Gives the signal by which the daemon is to stop, or -1. */
static int await_signal(daemon_parts *parts, const sigset_t *stop_signals)
{
    if (parts->flags.is_private && !private_attend(&parts->privacy, is_busy, parts->jobs)) {
        return SIGHUP;
    }
    return sigtimedwait(stop_signals, NULL, &(struct timespec){.tv_sec = !parts->flags.is_private});
}

static void keep_house(daemon_parts *parts, const sigset_t *stop_signals)
{
    int signal_number = 0;
    for (unsigned round = 1; (signal_number = await_signal(parts, stop_signals)) < 0; round++) {
        jobs_maintain(parts->jobs);
        store_maintain(parts->db);
        if (round % TRIM_ROUNDS == 0) {
            malloc_trim(0); /* or each thread's arena would keep its largest job's memory */
        }
    }
    log_event(LOG_LEVEL_INFO, "daemon_stopping", "signal=%s", sigabbrev_np(signal_number));
}

static void force_stop(int signal_number)
{
    static const char MESSAGE[] = "tailoptd: stopped without waiting for a slow step\n";
    (void)signal_number;
    _exit(write(STDERR_FILENO, MESSAGE, sizeof MESSAGE - 1) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}

static void stop(daemon_parts *parts)
{
    signal(SIGALRM, force_stop);
    alarm(STOP_SECONDS);
    if (parts->http) {
        jobs_halt(parts->jobs);
        http_stop(parts->http);
    }
    jobs_free(parts->jobs);
    store_close(parts->db);
    if (parts->remote) {
        remote_client_free(parts->remote);
    }
    buffer_release(&parts->certificate);
    buffer_release(&parts->key);
    alarm(0);
}

static bool back_up(const daemon_parts *parts)
{
    tailopt_error error = {0};
    if (store_backup(parts->db_path, parts->flags.backup, &error)) {
        return true;
    }
    fprintf(stderr, "tailoptd: cannot copy %s to %s: %s\n", parts->db_path, parts->flags.backup,
            error.detail);
    return false;
}

static bool restore(daemon_parts *parts)
{
    tailopt_error error = {0};
    char former[PATH_MAX];
    make_folders(parts->db_path);
    if (!store_restore(parts->db_path, parts->flags.restore, former, &error)) {
        fprintf(stderr, "tailoptd: cannot restore %s as %s: %s\n", parts->flags.restore,
                parts->db_path, error.detail);
        return false;
    }
    if (*former) {
        printf("the database that it replaced is kept as %s\n", former);
    }
    return true;
}

/* A private daemon outlives the command that started it, so it leaves that command's folder. */
static bool is_elected(daemon_parts *parts, int *status)
{
    tailopt_error error = {0};
    make_folders(parts->db_path);
    const private_role role = private_elect(&parts->privacy, parts->db_path, &error);
    *status = role == PRIVATE_FAILED ? EXIT_FAILURE : EXIT_SUCCESS;
    if (role == PRIVATE_FAILED) {
        return complain("cannot serve", parts->db_path, error.detail);
    }
    return role == PRIVATE_ELECTED && (*parts->db_path != '/' || chdir("/") == 0);
}

int main(int argc, char **argv)
{
    static daemon_parts parts;
    int status = EXIT_SUCCESS;
    if (!flags_read(argc, argv, &parts.flags, &status)) {
        return status;
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    if (!choose_database(&parts)) {
        return EXIT_FAILURE;
    }
    if (parts.flags.backup) {
        return back_up(&parts) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    if (parts.flags.restore) {
        return restore(&parts) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    if (parts.flags.is_private && !is_elected(&parts, &status)) {
        return status;
    }
    openblas_set_num_threads(1);
    host_raise_file_limit();
    json_object_seed(0);
    sigset_t stop_signals = claim_stop_signals();

    bool started = start(&parts);
    if (started) {
        keep_house(&parts, &stop_signals);
    }
    stop(&parts);
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}
