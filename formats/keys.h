/* Jansson's calls on keys of a given length, which came with 2.14. Ubuntu 22.04 has 2.13. */
#ifndef TAILOPT_FORMATS_KEYS_H
#define TAILOPT_FORMATS_KEYS_H

#include <jansson.h>

#if JANSSON_VERSION_HEX < 0x020e00
#include <string.h>

/* It allocates nothing, so that a key which is there is always found. */
static inline void *json_object_find(const json_t *object, const char *key, size_t size)
{
    char ended[256];
    if (memchr(key, '\0', size)) {
        return NULL;
    }
    if (size < sizeof ended) {
        *(char *)mempcpy(ended, key, size) = '\0';
        return json_object_iter_at((json_t *)object, ended);
    }
    void *at = json_object_iter((json_t *)object);
    while (at && (strncmp(json_object_iter_key(at), key, size) || json_object_iter_key(at)[size])) {
        at = json_object_iter_next((json_t *)object, at);
    }
    return at;
}

static inline json_t *json_object_getn(const json_t *object, const char *key, size_t size)
{
    return json_object_iter_value(json_object_find(object, key, size));
}

static inline int json_object_deln(json_t *object, const char *key, size_t size)
{
    return json_object_del(object, json_object_iter_key(json_object_find(object, key, size)));
}

static inline int json_object_setn_new_nocheck(json_t *object, const char *key, size_t size,
                                               json_t *value)
{
    char *ended = strndup(key, size);
    const int failed = json_object_set_new_nocheck(object, ended, value);
    free(ended);
    return failed;
}

static inline int json_object_setn_new(json_t *object, const char *key, size_t size, json_t *value)
{
    char *ended = strndup(key, size);
    const int failed = json_object_set_new(object, ended, value);
    free(ended);
    return failed;
}

static inline size_t json_object_iter_key_len(void *at)
{
    return at ? strlen(json_object_iter_key(at)) : 0;
}
#endif

#endif
