#include "server/dashboard/dashboard.h"

#include <string.h>

#define EMBEDDED(path, type, text) {path, type, (const unsigned char *)(text), sizeof(text) - 1},

static const dashboard_file FILES[] = {
#include "dashboard_files.inc"
};

const dashboard_file *dashboard_find(const char *path)
{
    for (size_t i = 0; i < sizeof FILES / sizeof *FILES; i++) {
        if (strcmp(path, FILES[i].path) == 0) {
            return &FILES[i];
        }
    }
    return NULL;
}
