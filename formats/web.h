/* What libcurl has changed since 7.76, the oldest that the programs are built with. */
#ifndef TAILOPT_FORMATS_WEB_H
#define TAILOPT_FORMATS_WEB_H

#include <curl/curl.h>
#include <stdbool.h>

/* HTTP and HTTPS; libcurl would also open files, among much else. False if memory is short. */
static inline bool web_allow_only_http(CURL *handle)
{
#if CURL_AT_LEAST_VERSION(7, 85, 0)
    return curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https") == CURLE_OK;
#else
    return curl_easy_setopt(handle, CURLOPT_PROTOCOLS, (long)(CURLPROTO_HTTP | CURLPROTO_HTTPS)) ==
           CURLE_OK;
#endif
}

static inline const char *web_url_fault(CURLUcode code)
{
#if CURL_AT_LEAST_VERSION(7, 80, 0)
    return curl_url_strerror(code);
#else
    return code == CURLUE_BAD_PORT_NUMBER
               ? "Port number was not a decimal number between 0 and 65535"
               : "Malformed input";
#endif
}

#endif
