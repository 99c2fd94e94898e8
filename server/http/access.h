/* Who may ask: bearer tokens, and the names by which the daemon may be addressed. */
#ifndef SERVER_HTTP_ACCESS_H
#define SERVER_HTTP_ACCESS_H

#include "server/refusal.h"

enum { ACCESS_MAX_TOKENS = 1024 };

typedef enum { RIGHT_NONE, RIGHT_READ, RIGHT_WRITE } access_right;

typedef struct {
    unsigned char digest[DIGEST_SIZE];
    access_right right;
} access_token;

typedef struct {
    access_token tokens[ACCESS_MAX_TOKENS];
    size_t token_count; /* with none, everyone may do everything */
    bool beyond_loopback;
    const char *listen_host;
    const char *const *hosts; /* [host_count] names besides those of loopback */
    size_t host_count;
} access_rules;

/* Reads the text of a token file. The error never quotes a token. */
bool access_read_tokens(access_rules *rules, const char *text, tailopt_error *error);

/* The headers may be NULL. */
bool access_check_site(const access_rules *rules, const char *host, const char *origin,
                       refusal *why);
bool access_check_token(const access_rules *rules, const char *authorization, access_right needed,
                        refusal *why);

#endif
