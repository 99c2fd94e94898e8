/* The dashboard's static files, which are built into the daemon. */
#ifndef TAILOPT_DASHBOARD_DASHBOARD_H
#define TAILOPT_DASHBOARD_DASHBOARD_H

#include <stddef.h>

typedef struct {
    const char *path;
    const char *content_type;
    const unsigned char *bytes;
    size_t size;
} dashboard_file;

/* The file at a request's path, where "/" is the page itself; NULL if there is none. */
const dashboard_file *dashboard_find(const char *path);

#endif
