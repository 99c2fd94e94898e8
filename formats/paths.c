#include "formats/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

bool user_data_path(const char *name, char path[PATH_MAX])
{
    const char *data = getenv("XDG_DATA_HOME"), *home = getenv("HOME");
    if (data && *data == '/') {
        return snprintf(path, PATH_MAX, "%s/tailopt/%s", data, name) < PATH_MAX;
    }
    return home && *home &&
           snprintf(path, PATH_MAX, "%s/.local/share/tailopt/%s", home, name) < PATH_MAX;
}

void make_folders(char *path)
{
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
}
