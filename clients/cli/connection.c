/* Requests to the daemon, and what its refusals mean. */
#include <arpa/inet.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

#include "clients/cli/cli.h"
#include "core/tailopt.h"
#include "formats/web.h"

enum {
    CONNECT_SECONDS = 10,
    STALL_SECONDS = 300,  /* without a byte in either direction */
    RESTART_SECONDS = 60, /* that a patient request waits for the daemon */
    RETRY_MICROSECONDS = 250000
};

static bool is_loopback(const char *host)
{
    struct in_addr address;
    return strcasecmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0 ||
           (inet_pton(AF_INET, host, &address) == 1 && ntohl(address.s_addr) >> 24 == 127);
}

static exit_code check_url(const invocation *call)
{
    CURLU *url = need(curl_url());
    char *host = NULL, *user = NULL;
    exit_code code = EXIT_DONE;
    if (curl_url_set(url, CURLUPART_URL, call->url, CURLU_GUESS_SCHEME) != CURLUE_OK ||
        curl_url_get(url, CURLUPART_HOST, &host, 0) != CURLUE_OK) {
        code = complain(EXIT_BAD_INPUT, "the daemon's URL must be like http://127.0.0.1:8470");
    } else if (curl_url_get(url, CURLUPART_USER, &user, 0) == CURLUE_OK) {
        code = complain(EXIT_BAD_INPUT, "give the token in TAILOPT_TOKEN, not in the URL");
    } else if (is_loopback(host)) {
        curl_easy_setopt(call->curl, CURLOPT_PROXY, "");
    }
    curl_free(host);
    curl_free(user);
    curl_url_cleanup(url);
    return code;
}

exit_code connection_open(invocation *call)
{
    CURL *curl = call->curl = need(curl_easy_init());
    web_allow_only_http(curl);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    curl_easy_setopt(curl, CURLOPT_QUICK_EXIT, 1L); /* or a time-out would wait for the resolver */
#endif
    curl_easy_setopt(curl, CURLOPT_USERAGENT, "tailopt/" TAILOPT_VERSION);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, (long)STALL_SECONDS);
    if (call->ca_file) {
        curl_easy_setopt(curl, CURLOPT_CAINFO, call->ca_file);
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
    for (const char *c = call->token; c && *c; c++) {
        if (*c <= ' ' || *c > '~') {
            return complain(EXIT_BAD_INPUT, "TAILOPT_TOKEN must be the token alone, with no "
                                            "space or line end");
        }
    }
    if (call->token) {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, call->token);
    }
    return check_url(call);
}

char *path_append(char *path, const char *start, const char *value)
{
    char *escaped = need(curl_easy_escape(NULL, value, 0));
    char *longer = text_printf("%s%s%s", path ? path : "", start, escaped);
    curl_free(escaped);
    free(path);
    return longer;
}

char *job_path(const char *id, const char *rest)
{
    return path_append(path_append(NULL, "/v1/jobs/", id), rest, "");
}

exit_code ask_job(const invocation *call, const char *id, const char *rest, request asked,
                  json_t **reply)
{
    char *path = job_path(id, rest);
    asked.path = path;
    const exit_code code = exchange_json(call, &asked, reply);
    free(path);
    return code;
}

typedef struct {
    CURL *curl;
    FILE *memory, *out;
} destination;

static size_t receive(char *bytes, size_t size, size_t count, void *context)
{
    const destination *to = context;
    long status = 0;
    curl_easy_getinfo(to->curl, CURLINFO_RESPONSE_CODE, &status);
    if (!to->out || status < 200 || status >= 300) {
        return fwrite(bytes, size, count, to->memory);
    }
    /* The last byte is kept as well, so that the caller can end the line. */
    rewind(to->memory);
    if (count > 0) {
        fputc(bytes[count - 1], to->memory);
    }
    return fwrite(bytes, size, count, to->out);
}

static CURLcode transfer(const invocation *call, const request *asked, buffer *reply, long *status)
{
    CURL *curl = call->curl;
    size_t base = strlen(call->url);
    while (base > 0 && call->url[base - 1] == '/') {
        base--;
    }
    char *url = text_printf("%.*s%s", (int)base, call->url, asked->path);
    free(reply->bytes);
    FILE *sink = need(open_memstream(&reply->bytes, &reply->size));
    curl_easy_setopt(curl, CURLOPT_URL, url);
    destination to = {curl, sink, asked->out};
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &to);
    curl_easy_setopt(curl, CURLOPT_HTTPGET, 1L);
    if (asked->method && strcmp(asked->method, "POST") == 0) {
        curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE,
                         (curl_off_t)(asked->body ? asked->body->size : 0));
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, asked->body ? asked->body->bytes : "");
    }
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, asked->method);
    char *key = asked->key ? text_printf("Idempotency-Key: %s", asked->key) : NULL;
    struct curl_slist *headers = key ? need(curl_slist_append(NULL, key)) : NULL;
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    const CURLcode result = curl_easy_perform(curl);
    curl_slist_free_all(headers);
    free(key);
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, status);
    need(fclose(sink) == 0 ? reply->bytes : NULL);
    free(url);
    return result;
}

static exit_code explain_failure(const invocation *call, CURLcode result)
{
    if (result == CURLE_WRITE_ERROR && ferror(stdout)) {
        return EXIT_BAD_INPUT; /* main says so */
    }
    const char *advice = "";
    if (call->own.link) {
        advice = ". It was a private one; the same command starts another, and takes up its job";
    } else if (result == CURLE_COULDNT_CONNECT) {
        advice = ". Start tailoptd, or set --url or TAILOPT_URL";
    } else if (result == CURLE_PEER_FAILED_VERIFICATION) {
        advice = ". If a private authority signed it, give --ca-file";
    } else if (result == CURLE_GOT_NOTHING || result == CURLE_RECV_ERROR) {
        advice = ". If the daemon uses TLS, its URL starts with https://";
    }
    const bool is_mine = result == CURLE_UNSUPPORTED_PROTOCOL || result == CURLE_SSL_CACERT_BADFILE;
    return complain(is_mine ? EXIT_BAD_INPUT : EXIT_UNAVAILABLE,
                    "cannot reach the daemon at %s: %s%s", call->url, curl_easy_strerror(result),
                    advice);
}

static void print_problem(const invocation *call, long status, const json_t *problem)
{
    const json_t *errors = json_object_get(problem, "errors");
    const char *detail = text_at(problem, "detail");
    if (json_array_size(errors) > 0) {
        complain(EXIT_DONE, "the daemon refuses this:");
    } else if (!*detail) {
        complain(EXIT_DONE, "%s answers with HTTP status %ld; is that a tailopt daemon?", call->url,
                 status);
    } else if (isfinite(number_at(problem, "line")) && !strstr(detail, "line ")) {
        complain(EXIT_DONE, "line %.0f, column %.0f: %s", number_at(problem, "line"),
                 number_at(problem, "column"), detail);
    } else {
        complain(EXIT_DONE, "%s", detail);
    }
    for (size_t i = 0; i < json_array_size(errors); i++) {
        const json_t *fault = json_array_get(errors, i);
        const char *pointer = text_at(fault, "pointer");
        char *line =
            text_printf("  %s%s%s", pointer, *pointer ? ": " : "", text_at(fault, "detail"));
        print_plain(stderr, line, 0);
        fputc('\n', stderr);
        free(line);
    }
    if (*text_at(problem, "option")) {
        complain(EXIT_DONE, "give that option as --read %s=VALUE", text_at(problem, "option"));
    }
    if (strstr(detail, "{\"stop\"")) {
        complain(EXIT_DONE, "give them as in --set /stop/max_evaluations=5000");
    }
    if (status == 401) {
        complain(EXIT_DONE, "set TAILOPT_TOKEN to a token of this daemon");
    }
}

static exit_code explain_refusal(const invocation *call, long status, const buffer *reply)
{
    json_t *problem = json_loadb(reply->bytes, reply->size, 0, NULL);
    const bool is_daemon = *text_at(problem, "detail");
    print_problem(call, status, problem);
    if (call->json && is_daemon) {
        print_json(problem);
    }
    json_decref(problem);
    if (status == 401 || status == 403) {
        return EXIT_DENIED;
    }
    if (!is_daemon || status == 429 || status >= 500) {
        return EXIT_UNAVAILABLE;
    }
    return status == 404 || status == 409 ? EXIT_NO_SUCH_JOB : EXIT_BAD_INPUT;
}

exit_code exchange(const invocation *call, const request *asked, buffer *reply)
{
    *reply = (buffer){0};
    long status = 0;
    CURLcode result = transfer(call, asked, reply, &status);
    const time_t deadline = time(NULL) + RESTART_SECONDS;
    for (bool told = false; asked->patient && time(NULL) < deadline && !is_interrupted() &&
                            (result != CURLE_OK || (status >= 502 && status <= 504));
         told = true) {
        if (!told) {
            fputs(isatty(STDERR_FILENO) ? "\r\033[K" : "", stderr);
            complain(EXIT_DONE, "lost the daemon; trying again for %d s", RESTART_SECONDS);
        }
        usleep(RETRY_MICROSECONDS);
        result = transfer(call, asked, reply, &status);
    }
    if (asked->status) {
        *asked->status = status;
    }
    if (result == CURLE_OK && status >= 200 && status < 300) {
        return EXIT_DONE;
    }
    const bool is_absent = result != CURLE_OK || status == 429 || status >= 500;
    const exit_code code =
        asked->spared == SPARE_ALL || (asked->spared == SPARE_ABSENCE && is_absent)
            ? EXIT_UNAVAILABLE
        : result == CURLE_OK ? explain_refusal(call, status, reply)
                             : explain_failure(call, result);
    free(reply->bytes);
    *reply = (buffer){0};
    return code;
}

exit_code exchange_json(const invocation *call, const request *asked, json_t **reply)
{
    buffer text;
    exit_code code = exchange(call, asked, &text);
    *reply = code == EXIT_DONE ? json_loadb(text.bytes, text.size, 0, NULL) : NULL;
    if (code == EXIT_DONE && !*reply) {
        code = complain(EXIT_UNAVAILABLE, "%s does not answer in JSON; is that a tailopt daemon?",
                        call->url);
    }
    free(text.bytes);
    return code;
}

exit_code read_pages(const invocation *call, const char *path, listing *entries)
{
    char *page_path = need(strdup(path));
    exit_code code = EXIT_DONE;
    while (page_path) {
        json_t *page = NULL;
        code = exchange_json(call, &(request){.path = page_path}, &page);
        const json_t *found = json_object_get(page, entries->key);
        for (size_t i = 0; i < json_array_size(found) && entries->count < entries->most; i++) {
            entries->take(json_array_get(found, i), entries->count++, entries->context);
        }
        free(page_path);
        page_path = NULL;
        const json_t *next = json_object_get(page, "next");
        if (next && !json_is_null(next) && json_array_size(found) > 0 &&
            entries->count < entries->most) {
            char *number = text_printf("%lld", json_integer_value(next));
            page_path =
                path_append(need(strdup(path)),
                            "&after=", json_is_string(next) ? json_string_value(next) : number);
            free(number);
        }
        json_decref(page);
    }
    return code;
}
