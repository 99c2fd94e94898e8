#include "server/http/access.h"

#include "core/base/error.h"

#include <arpa/inet.h>
#include <gnutls/crypto.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MAX_TOKEN = 1024, MAX_AUTHORITY = 272 };
static const char BLANKS[] = " \t\r";

static bool digest_of(const char *token, size_t length, unsigned char digest[DIGEST_SIZE])
{
    return gnutls_hash_fast(GNUTLS_DIG_SHA256, token, length, digest) == 0;
}

static bool is_word(const char *text, size_t length, const char *word)
{
    return length == strlen(word) && strncasecmp(text, word, length) == 0;
}

/* A line is a token, then perhaps its right, then perhaps a comment. */
static bool read_token_line(access_rules *rules, const char *line, int number, tailopt_error *error)
{
    const char *token = line + strspn(line, BLANKS);
    size_t length = strcspn(token, " \t\r\n");
    if (length == 0 || *token == '#') {
        return true;
    }
    const char *word = token + length + strspn(token + length, BLANKS);
    size_t word_length = strcspn(word, " \t\r\n#");
    const char *rest = word + word_length + strspn(word + word_length, BLANKS);
    bool read_only = is_word(word, word_length, "read-only");
    if (!(read_only || word_length == 0 || is_word(word, word_length, "full")) ||
        !strchr("#\n", *rest)) {
        return FAIL(error, false, "",
                    "line %d: expected a token, then nothing, \"full\" or \"read-only\"", number);
    }
    for (size_t i = 0; i < length; i++) {
        if (token[i] < '!' || token[i] > '~' || i == MAX_TOKEN) {
            return FAIL(error, false, "", "line %d: a token is up to %d printable ASCII characters",
                        number, MAX_TOKEN);
        }
    }
    if (rules->token_count == ACCESS_MAX_TOKENS) {
        return FAIL(error, false, "", "it has more than %d tokens", ACCESS_MAX_TOKENS);
    }
    access_token *entry = &rules->tokens[rules->token_count++];
    entry->right = read_only ? RIGHT_READ : RIGHT_WRITE;
    return digest_of(token, length, entry->digest) || FAIL(error, false, "", "SHA-256 failed");
}

bool access_read_tokens(access_rules *rules, const char *text, tailopt_error *error)
{
    for (int number = 1; *text; number++) {
        if (!read_token_line(rules, text, number, error)) {
            return false;
        }
        text += strcspn(text, "\n");
        text += *text == '\n';
    }
    return rules->token_count > 0 || FAIL(error, false, "", "it holds no token");
}

/* Digests of equal length are compared in full with every token, so the time tells nothing. */
static access_right right_of(const access_rules *rules, const char *authorization)
{
    static const char SCHEME[] = "Bearer ";
    if (!authorization || strncasecmp(authorization, SCHEME, strlen(SCHEME)) != 0) {
        return RIGHT_NONE;
    }
    const char *token = authorization + strlen(SCHEME);
    token += strspn(token, BLANKS);
    size_t length = strlen(token);
    while (length > 0 && strchr(BLANKS, token[length - 1])) {
        length--;
    }
    unsigned char digest[DIGEST_SIZE];
    if (!digest_of(token, length, digest)) {
        return RIGHT_NONE;
    }
    unsigned matched = 0;
    for (size_t i = 0; i < rules->token_count; i++) {
        unsigned same = gnutls_memcmp(digest, rules->tokens[i].digest, DIGEST_SIZE) == 0;
        matched |= same << rules->tokens[i].right;
    }
    /* A token that is listed with both rights has the lesser. */
    return (matched & (1U << RIGHT_READ)) ? RIGHT_READ : matched ? RIGHT_WRITE : RIGHT_NONE;
}

bool access_check_token(const access_rules *rules, const char *authorization, access_right needed,
                        refusal *why)
{
    if (rules->token_count == 0 || needed == RIGHT_NONE) {
        return true;
    }
    access_right right = right_of(rules, authorization);
    if (right == RIGHT_NONE) {
        return REFUSE(why, REFUSAL_UNAUTHORIZED, "%s",
                      authorization ? "The token is not one of this daemon's."
                                    : "Send a token, in the header Authorization: Bearer TOKEN.");
    }
    return right >= needed || REFUSE(why, REFUSAL_READ_ONLY, "This token is read-only.");
}

typedef struct {
    char name[MAX_AUTHORITY]; /* an IPv6 address keeps its brackets; empty if malformed */
    const char *port;         /* with its colon; may be empty */
} authority;

static authority split_authority(const char *text)
{
    authority parts = {.port = ""};
    size_t length = *text == '[' ? strcspn(text, "]") + 1 : strcspn(text, ":");
    if (length > strlen(text) || length >= MAX_AUTHORITY) {
        return parts;
    }
    const char *port = text + length;
    if (*port == '\0' || (*port == ':' && strspn(port + 1, "0123456789") == strlen(port + 1))) {
        memcpy(parts.name, text, length);
        parts.port = port;
    }
    return parts;
}

static bool names_loopback(const char *name)
{
    struct in_addr address;
    return strcasecmp(name, "localhost") == 0 || strcmp(name, "[::1]") == 0 ||
           (inet_pton(AF_INET, name, &address) == 1 &&
            ntohl(address.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET);
}

/* A listed name without a port stands for every port. */
static bool is_listed(const access_rules *rules, const authority *site)
{
    for (size_t i = 0; i < rules->host_count; i++) {
        authority listed = split_authority(rules->hosts[i]);
        if (*listed.name && strcasecmp(site->name, listed.name) == 0 &&
            (!*listed.port || strcmp(site->port, listed.port) == 0)) {
            return true;
        }
    }
    return false;
}

/* The scheme is not compared, because a proxy in front may be the one that speaks TLS. */
static bool is_own_origin(const access_rules *rules, const authority *host, const char *origin)
{
    size_t scheme = strncasecmp(origin, "http://", 7) == 0    ? 7
                    : strncasecmp(origin, "https://", 8) == 0 ? 8
                                                              : 0;
    authority page = split_authority(origin + scheme);
    if (scheme == 0 || !*page.name) {
        return false;
    }
    bool same_name = strcasecmp(page.name, host->name) == 0 ||
                     (names_loopback(page.name) && names_loopback(host->name));
    return (same_name && strcmp(page.port, host->port) == 0) || is_listed(rules, &page);
}

/* Any web page can make a browser post to localhost, or point its own name there. Beyond loopback
 * the daemon cannot know its names unless told, but there every request needs a token. */
bool access_check_site(const access_rules *rules, const char *host, const char *origin,
                       refusal *why)
{
    authority site = split_authority(host ? host : "");
    bool any_name = rules->beyond_loopback && rules->host_count == 0;
    bool is_own = names_loopback(site.name) || strcasecmp(site.name, rules->listen_host) == 0;
    if (host && !any_name && !is_own && !is_listed(rules, &site)) {
        return REFUSE(why, REFUSAL_FOREIGN_HOST,
                      "The Host header \"%.200s\" does not name this daemon. To use that name, "
                      "start the daemon with --allow-host.",
                      host);
    }
    return !origin || is_own_origin(rules, &site, origin) ||
           REFUSE(why, REFUSAL_FOREIGN_ORIGIN,
                  "Pages from \"%.200s\" may not use this daemon. If that is a proxy in front of "
                  "it, start the daemon with --allow-host.",
                  origin);
}
