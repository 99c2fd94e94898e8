#include "server/remote/address.h"

#include "core/base/error.h"
#include "formats/text.h"
#include "formats/web.h"

#include <arpa/inet.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct address_range {
    int family;
    unsigned char bytes[16];
    unsigned bits;
} address_range;

/* An IPv4 address written as IPv6 reaches the IPv4 host, so it is judged as that. */
static address_range unmapped(address_range range)
{
    static const unsigned char PREFIX[12] = {[10] = 0xff, [11] = 0xff};
    if (range.family == AF_INET6 && range.bits >= 96 && !memcmp(range.bytes, PREFIX, 12)) {
        memmove(range.bytes, range.bytes + 12, 4);
        range.family = AF_INET;
        range.bits -= 96;
    }
    return range;
}

static bool parse_address(const char *text, size_t size, address_range *range)
{
    char address[INET6_ADDRSTRLEN];
    if (size >= sizeof address) {
        return false;
    }
    snprintf(address, sizeof address, "%.*s", (int)size, text);
    const bool wide = strchr(address, ':');
    *range = (address_range){.family = wide ? AF_INET6 : AF_INET, .bits = wide ? 128 : 32};
    return inet_pton(range->family, address, range->bytes) == 1;
}

static bool parse_range(const char *text, address_range *range)
{
    const char *slash = strchrnul(text, '/');
    if (!parse_address(text, (size_t)(slash - text), range)) {
        return false;
    }
    if (*slash) {
        const size_t digits = strspn(slash + 1, "0123456789");
        const unsigned long bits = strtoul(slash + 1, NULL, 10);
        if (digits == 0 || slash[1 + digits] != '\0' || bits > range->bits) {
            return false;
        }
        range->bits = (unsigned)bits;
    }
    *range = unmapped(*range);
    return true;
}

tailopt_status allow_list_parse(const char *const *texts, size_t count, allow_list *list,
                                tailopt_error *error)
{
    static const char *const LOOPBACK[] = {"127.0.0.0/8", "::1"};
    if (count == 0) {
        texts = LOOPBACK;
        count = sizeof LOOPBACK / sizeof *LOOPBACK;
    }
    *list = (allow_list){calloc(count, sizeof *list->ranges), count};
    if (!list->ranges) {
        return FAIL_NO_MEMORY(error);
    }
    for (size_t i = 0; i < count; i++) {
        if (!parse_range(texts[i], &list->ranges[i])) {
            return FAIL(error, TAILOPT_INVALID, "allowed",
                        "\"%s\" is not an IP address or a range such as 10.1.0.0/16", texts[i]);
        }
    }
    return TAILOPT_OK;
}

static bool contains(const address_range *range, const address_range *address)
{
    const unsigned whole = range->bits / 8, rest = range->bits % 8;
    return range->family == address->family && !memcmp(range->bytes, address->bytes, whole) &&
           (rest == 0 || (range->bytes[whole] ^ address->bytes[whole]) >> (8 - rest) == 0);
}

static bool admits(const allow_list *list, address_range address)
{
    address = unmapped(address);
    for (size_t i = 0; i < list->count; i++) {
        if (contains(&list->ranges[i], &address)) {
            return true;
        }
    }
    return false;
}

bool allow_list_admits(const allow_list *list, const struct sockaddr *address)
{
    address_range single = {.family = address->sa_family};
    if (single.family == AF_INET) {
        single.bits = 32;
        memcpy(single.bytes, &((const struct sockaddr_in *)address)->sin_addr, 4);
    } else if (single.family == AF_INET6) {
        single.bits = 128;
        memcpy(single.bytes, &((const struct sockaddr_in6 *)address)->sin6_addr, 16);
    }
    return admits(list, single);
}

void remote_public_url(const char *url, char shown[REMOTE_URL_SIZE])
{
    const size_t letters = strspn(url, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ");
    const size_t scheme = strncmp(url + letters, "://", 3) == 0 ? letters + 3 : 0;
    const char *at_sign = strrchr(url, '@');
    const char *rest = at_sign ? at_sign + 1 : url + scheme;
    message_format(shown, REMOTE_URL_SIZE, "%.*s%.*s", (int)scheme, url, (int)strcspn(rest, "?#"),
                   rest);
}

static bool is_visible_ascii(const char *text)
{
    while (*text > ' ' && *text <= '~') {
        text++;
    }
    return *text == '\0';
}

tailopt_status token_check(const char *token, tailopt_error *error)
{
    if (token && (!*token || strlen(token) > REMOTE_MAX_TOKEN || !is_visible_ascii(token))) {
        return FAIL(error, TAILOPT_INVALID, "token",
                    "a token has 1 to %d ASCII characters, without spaces", REMOTE_MAX_TOKEN);
    }
    return TAILOPT_OK;
}

/* What is wrong with the text of a URL, or NULL. */
static const char *spelling_fault(const char *url)
{
    if (strncasecmp(url, "http://", 7) != 0 && strncasecmp(url, "https://", 8) != 0) {
        return "it must start with http:// or https://";
    }
    if (strlen(url) >= REMOTE_URL_SIZE) {
        return "it must be shorter than 512 characters";
    }
    if (!is_visible_ascii(url)) {
        return "spaces and characters beyond ASCII must be percent-encoded";
    }
    const char *authority = strstr(url, "://") + 3;
    const char *path = strchrnul(authority, '/');
    if (path == authority) {
        return "it names no host";
    }
    if (strpbrk(url, "?#") || strchr(path, '@')) {
        return "it must have no query or fragment, and any @ / ? or # in a password or path must "
               "be percent-encoded";
    }
    return NULL;
}

/* A name is judged later, by what it resolves to at each connection. */
static bool admits_host(const allow_list *list, const char *host, bool *literal)
{
    address_range address;
    host += *host == '[';
    *literal = parse_address(host, strcspn(host, "]"), &address);
    return !*literal || admits(list, address);
}

/* Checks the host, and finds the password; a user name alone serves as one. */
static tailopt_status read_parts(const allow_list *list, CURLU *parts, endpoint *parsed,
                                 tailopt_error *error)
{
    const CURLUcode code = curl_url_set(parts, CURLUPART_URL, parsed->url, 0);
    if (code != CURLUE_OK) {
        return FAIL(error, TAILOPT_INVALID, "url", "\"%s\" is not a worker's URL: %s",
                    parsed->shown, web_url_fault(code));
    }
    char *part = NULL;
    if (curl_url_get(parts, CURLUPART_HOST, &part, 0) != CURLUE_OK) {
        return FAIL_NO_MEMORY(error);
    }
    const bool admitted = admits_host(list, part, &parsed->literal);
    curl_free(part);
    if (!admitted) {
        return FAIL(error, TAILOPT_INVALID, "url",
                    "the address of %s is not allowed: workers must be on loopback, or else in "
                    "the ranges given to the daemon with --allow-worker",
                    parsed->shown);
    }
    if (curl_url_get(parts, CURLUPART_PASSWORD, &part, CURLU_URLDECODE) == CURLUE_OK ||
        curl_url_get(parts, CURLUPART_USER, &part, CURLU_URLDECODE) == CURLUE_OK) {
        parsed->password = strdup(part);
        curl_free(part);
        return parsed->password ? TAILOPT_OK : FAIL_NO_MEMORY(error);
    }
    return TAILOPT_OK;
}

tailopt_status endpoint_parse(const allow_list *list, const char *url, const char *token,
                              endpoint *parsed, tailopt_error *error)
{
    *parsed = (endpoint){0};
    remote_public_url(url, parsed->shown);
    const char *fault = spelling_fault(url);
    if (fault) {
        return FAIL(error, TAILOPT_INVALID, "url", "\"%s\" is not a worker's URL: %s",
                    parsed->shown, fault);
    }
    TRY(token_check(token, error));
    size_t size = strlen(url);
    while (url[size - 1] == '/') {
        size--;
    }
    parsed->url = strndup(url, size);
    parsed->token = token ? strdup(token) : NULL;
    CURLU *parts = curl_url();
    tailopt_status status = TAILOPT_OK;
    if (parts && parsed->url && (parsed->token || !token)) {
        remote_public_url(parsed->url, parsed->shown);
        status = read_parts(list, parts, parsed, error);
    } else {
        status = FAIL_NO_MEMORY(error);
    }
    curl_url_cleanup(parts);
    if (status != TAILOPT_OK) {
        endpoint_release(parsed);
    }
    return status;
}

static bool copy_optional(const char *text, char **copy)
{
    *copy = text ? strdup(text) : NULL;
    return *copy || !text;
}

bool endpoint_copy(const endpoint *source, endpoint *copy)
{
    *copy = (endpoint){.literal = source->literal};
    memcpy(copy->shown, source->shown, sizeof copy->shown);
    if (copy_optional(source->url, &copy->url) && copy_optional(source->token, &copy->token) &&
        copy_optional(source->password, &copy->password)) {
        return true;
    }
    endpoint_release(copy);
    return false;
}

void endpoint_release(endpoint *target)
{
    free(target->url);
    free(target->password);
    free(target->token);
    target->url = target->password = target->token = NULL;
}

static size_t length_if_next(const char *text, const char *secret)
{
    return secret && strncmp(text, secret, strlen(secret)) == 0 ? strlen(secret) : 0;
}

/* The length of the credential that `text` starts with. A worker may echo our request's header. */
static size_t secret_length(const endpoint *speaker, const char *text)
{
    if (speaker->password && length_if_next(text, "Basic ")) {
        return 6 + strcspn(text + 6, " \t\r\n\"'\\<,");
    }
    const size_t token = length_if_next(text, speaker->token);
    return token ? token : length_if_next(text, speaker->password);
}

void endpoint_quote(const endpoint *speaker, const char *said, char quoted[REMOTE_MESSAGE_SIZE])
{
    static const char MASK[] = "***";
    char kept[REMOTE_MESSAGE_SIZE];
    size_t size = 0;
    while (*said && size + sizeof MASK < sizeof kept) {
        const size_t secret = secret_length(speaker, said);
        if (secret > 0) {
            size = (size_t)(stpcpy(kept + size, MASK) - kept);
            said += secret;
        } else {
            kept[size++] = *said++;
        }
    }
    while (size > 0 && strchr(" \r\n", kept[size - 1])) {
        size--;
    }
    message_format(quoted, REMOTE_MESSAGE_SIZE, "%.*s", (int)size, kept);
}

/* DEL and U+0080 to U+009F, which a terminal may act on. */
static bool is_high_control(const unsigned char *at)
{
    return at[0] == 0x7f || (at[0] == 0xc2 && at[1] < 0xa0);
}

void message_format(char *message, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, size, format, arguments);
    va_end(arguments);
    for (unsigned char *at = (unsigned char *)message; *at;) {
        const size_t length = is_high_control(at) ? 0 : text_character_length((char *)at, SIZE_MAX);
        if (length == 0 || *at < ' ') {
            *at = length == 0 ? '?' : ' ';
        }
        at += length == 0 ? 1 : length;
    }
}
