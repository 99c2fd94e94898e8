/* Where the daemon and the command keep a user's files. */
#ifndef TAILOPT_FORMATS_PATHS_H
#define TAILOPT_FORMATS_PATHS_H

#include <limits.h>
#include <stdbool.h>

/* A name in the user's folder for tailopt. False if neither XDG_DATA_HOME nor HOME is set. */
bool user_data_path(const char *name, char path[PATH_MAX]);
/* Those that lead to a path, for their owner alone. A failure shows when the path is opened. */
void make_folders(char *path);

#endif
