#include "tests/api/harness.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "server/clock.h"

/* Generous, since only a failing test ever waits this long. */
enum { PATIENCE_SECONDS = 120 };
enum { MAX_WORDS = 24, PATH_SIZE = 512, POLL_MICROSECONDS = 5000 };

static const char *file_in(const test_daemon *daemon, const char *name, char path[PATH_SIZE])
{
    snprintf(path, PATH_SIZE, "%s/%s", daemon->folder, name);
    return path;
}

static void read_url(test_daemon *daemon, int descriptor)
{
    FILE *output = fdopen(descriptor, "r");
    assert_non_null(output);
    int found = fscanf(output, "listening on %127s", daemon->url);
    fclose(output);
    assert_int_equal(found, 1);
}

void daemon_start(test_daemon *daemon, ...)
{
    const char *build = getenv("TAILOPT_BUILD");
    char program[PATH_SIZE];
    char database[PATH_SIZE];
    char log[PATH_SIZE];
    snprintf(program, sizeof program, "%s/tailoptd", build ? build : "build");
    const char *words[MAX_WORDS] = {program, "--listen", "127.0.0.1:0", "--db",
                                    file_in(daemon, "db", database)};
    va_list flags;
    va_start(flags, daemon);
    for (size_t i = 5; i + 1 < MAX_WORDS && words[i - 1]; i++) {
        words[i] = va_arg(flags, const char *);
    }
    va_end(flags);

    int ends[2];
    assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, file_in(daemon, "log", log),
                                     O_WRONLY | O_CREAT | O_APPEND, 0600);
    int failure = posix_spawn(&daemon->pid, program, &actions, NULL, (char **)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    assert_int_equal(failure, 0);
    read_url(daemon, ends[0]);
}

/* Prints the log from the first sign of trouble on. */
static bool log_is_clean(const test_daemon *daemon)
{
    char path[PATH_SIZE];
    char line[1024];
    bool clean = true;
    FILE *log = fopen(file_in(daemon, "log", path), "re");
    while (log && fgets(line, sizeof line, log)) {
        clean = clean && !strstr(line, "Sanitizer") && !strstr(line, "runtime error:") &&
                !strstr(line, "stopped without waiting");
        if (!clean) {
            fputs(line, stderr);
        }
    }
    if (log) {
        fclose(log);
    }
    return clean;
}

static bool ends_cleanly(test_daemon *daemon, int signal_number)
{
    int status = -1;
    if (daemon->pid <= 0) {
        return true;
    }
    kill(daemon->pid, signal_number);
    waitpid(daemon->pid, &status, 0);
    daemon->pid = 0;
    return log_is_clean(daemon) && status == (signal_number == SIGKILL ? SIGKILL : 0);
}

void daemon_signal(test_daemon *daemon, int signal_number)
{
    assert_true(ends_cleanly(daemon, signal_number));
}

int daemon_setup(void **state)
{
    static test_daemon daemon;
    daemon = (test_daemon){
        .folder = "/tmp/tailopt-XXXXXX", .curl = curl_easy_init(), .kept = json_array()};
    *state = &daemon;
    assert_non_null(mkdtemp(daemon.folder));
    daemon_start(&daemon, "--threads", "2", NULL);
    return 0;
}

int daemon_teardown(void **state)
{
    static const char *const FILES[] = {"db", "db-wal", "db-shm", "log"};
    test_daemon *daemon = *state;
    bool clean = ends_cleanly(daemon, SIGTERM);
    for (size_t i = 0; i < sizeof FILES / sizeof *FILES; i++) {
        char path[PATH_SIZE];
        unlink(file_in(daemon, FILES[i], path));
    }
    rmdir(daemon->folder);
    curl_easy_cleanup(daemon->curl);
    buffer_release(&daemon->headers);
    buffer_release(&daemon->reply);
    json_decref(daemon->kept);
    return clean ? 0 : -1;
}

static size_t collect(char *bytes, size_t size, size_t count, void *reply)
{
    buffer_append(reply, bytes, size * count);
    return size * count;
}

static size_t collect_header(char *line, size_t one, size_t size, void *headers)
{
    (void)one;
    buffer_append(headers, line, size - 2);
    buffer_append(headers, "", 1);
    return size;
}

static long perform(test_daemon *daemon, const char *method, const char *url, const char *body)
{
    CURL *curl = daemon->curl;
    struct curl_slist *headers = daemon->header ? curl_slist_append(NULL, daemon->header) : NULL;
    buffer_release(&daemon->reply);
    buffer_text(&daemon->reply, "");
    buffer_release(&daemon->headers);
    curl_easy_reset(curl);
    curl_easy_setopt(curl, CURLOPT_HEADERFUNCTION, collect_header);
    curl_easy_setopt(curl, CURLOPT_HEADERDATA, &daemon->headers);
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_PROXY, "");
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, method);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT, (long)PATIENCE_SECONDS);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &daemon->reply);
    if (body) {
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body);
    }
    CURLcode code = curl_easy_perform(curl);
    curl_slist_free_all(headers);
    assert_string_equal(curl_easy_strerror(code), curl_easy_strerror(CURLE_OK));
    long status = 0;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    return status;
}

json_t *api(test_daemon *daemon, long status, const char *method, const char *body,
            const char *path_format, ...)
{
    char url[PATH_SIZE];
    size_t length = (size_t)snprintf(url, sizeof url, "%s", daemon->url);
    va_list arguments;
    va_start(arguments, path_format);
    vsnprintf(url + length, sizeof url - length, path_format, arguments);
    va_end(arguments);
    long received = perform(daemon, method, url, body);
    if (received != status) {
        fail_msg("%s %s gave %ld, not %ld: %.800s", method, url, received, status,
                 daemon->reply.bytes);
    }
    json_t *value = json_loads(daemon->reply.bytes, 0, NULL);
    json_array_append_new(daemon->kept, value);
    return value;
}

const char *api_header(test_daemon *daemon, const char *name)
{
    const size_t size = strlen(name);
    const char *end = daemon->headers.bytes + daemon->headers.size;
    for (const char *line = daemon->headers.bytes; line < end; line += strlen(line) + 1) {
        if (strncasecmp(line, name, size) == 0 && line[size] == ':') {
            return line + size + 2;
        }
    }
    return "";
}

const char *api_submit(test_daemon *daemon, const char *spec)
{
    return text_at(api(daemon, 201, "POST", spec, "/v1/jobs"), "id");
}

json_t *api_wait(test_daemon *daemon, const char *id)
{
    json_t *job = api(daemon, 200, "GET", NULL, "/v1/jobs/%s?wait=%d", id, PATIENCE_SECONDS - 1);
    assert_true(json_is_string(json_at(job, "finished_at")));
    return job;
}

json_t *api_reach(test_daemon *daemon, const char *id, json_int_t iteration)
{
    double deadline = clock_seconds() + PATIENCE_SECONDS;
    for (;;) {
        json_t *job = api(daemon, 200, "GET", NULL, "/v1/jobs/%s", id);
        if (json_integer_value(json_at(job, "progress/iteration")) >= iteration ||
            json_is_string(json_at(job, "finished_at"))) {
            return job;
        }
        assert_true(clock_seconds() < deadline);
        usleep(POLL_MICROSECONDS);
    }
}

json_t *api_log(test_daemon *daemon, const char *id)
{
    json_t *rows = json_array();
    json_array_append_new(daemon->kept, rows);
    json_int_t after = 0;
    do {
        json_t *page =
            api(daemon, 200, "GET", NULL, "/v1/jobs/%s/iterations?include=x&after=%lld", id, after);
        json_array_extend(rows, json_at(page, "iterations"));
        after = json_integer_value(json_at(page, "next"));
    } while (after > 0);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        assert_int_equal(number_at(json_array_get(rows, i), "iteration"), i + 1);
        json_object_del(json_array_get(rows, i), "seconds");
    }
    return rows;
}

json_t *json_at(json_t *value, const char *path)
{
    for (const char *key = path; value && *key; key += strspn(key, "/")) {
        size_t length = strcspn(key, "/");
        value = json_is_array(value) ? json_array_get(value, strtoul(key, NULL, 10))
                                     : json_object_getn(value, key, length);
        key += length;
    }
    if (!value) {
        fail_msg("there is no %s", path);
    }
    return value;
}

const char *text_at(json_t *value, const char *path)
{
    const char *text = json_string_value(json_at(value, path));
    assert_non_null(text);
    return text;
}

double number_at(json_t *value, const char *path)
{
    assert_true(json_is_number(json_at(value, path)));
    return json_number_value(json_at(value, path));
}

void assert_json_equal(const json_t *actual, const json_t *expected)
{
    if (!json_equal(actual, expected)) {
        fail_msg("%.600s\nis not\n%.600s", json_dumps(actual, JSON_ENCODE_ANY),
                 json_dumps(expected, JSON_ENCODE_ANY));
    }
}
