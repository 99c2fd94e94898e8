/* The daemon of a user who runs none. server/private.h has the protocol. */
#include <arpa/inet.h>
#include <errno.h>
#include <limits.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "clients/cli/cli.h"

bool default_daemon_listens(void)
{
    const struct sockaddr_in address = {.sin_family = AF_INET,
                                        .sin_port = htons(DEFAULT_PORT),
                                        .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    const int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const bool listens =
        probe >= 0 && connect(probe, (const struct sockaddr *)&address, sizeof address) == 0;
    if (probe >= 0) {
        close(probe);
    }
    return listens;
}

/* The one beside this program, or else the one on the PATH. */
static char *find_daemon(void)
{
    char own[PATH_MAX] = "";
    const char *slash =
        readlink("/proc/self/exe", own, sizeof own - 1) > 0 ? strrchr(own, '/') : NULL;
    char *beside = text_printf("%.*s/tailoptd", slash ? (int)(slash - own) : 0, own);
    if (slash && access(beside, X_OK) == 0) {
        return beside;
    }
    free(beside);
    return need(strdup("tailoptd"));
}

/* In a session of its own, so that Ctrl-C does not take it from other commands. Returns errno. */
static int spawn_daemon(int link, pid_t *child)
{
    posix_spawn_file_actions_t files;
    posix_spawnattr_t settings;
    posix_spawn_file_actions_init(&files);
    posix_spawnattr_init(&settings);
    for (int standard = 0; standard <= STDERR_FILENO; standard++) {
        posix_spawn_file_actions_adddup2(&files, link, standard);
    }
    posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
    posix_spawnattr_setflags(&settings, POSIX_SPAWN_SETSID);
    char *path = find_daemon();
    const int failure =
        posix_spawnp(child, path, &files, &settings, (char *[]){path, "--private", NULL}, environ);
    free(path);
    posix_spawnattr_destroy(&settings);
    posix_spawn_file_actions_destroy(&files);
    return failure;
}

static exit_code read_greeting(private_daemon *own)
{
    char line[2048], last[sizeof line] = "it has ended";
    while (fgets(line, sizeof line, own->link)) {
        if (sscanf(line, "private %63s %63s", own->url, own->token) == 2) {
            return EXIT_DONE;
        }
        snprintf(last, sizeof last, "%.*s", (int)strcspn(line, "\n"), line);
    }
    complain(EXIT_DONE, "no daemon answers at " DEFAULT_URL ", and a private one cannot start: %s",
             last);
    return complain(EXIT_UNAVAILABLE, "if yours runs at another address, set --url or TAILOPT_URL");
}

exit_code private_start(private_daemon *own)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        return complain(EXIT_UNAVAILABLE, "cannot start a daemon: %s", strerror(errno));
    }
    own->link = need(fdopen(ends[0], "r"));
    const int failure = spawn_daemon(ends[1], &own->child);
    close(ends[1]);
    if (failure) {
        return complain(EXIT_UNAVAILABLE,
                        "no daemon answers at " DEFAULT_URL ", and tailoptd cannot be started: %s. "
                        "Install it beside tailopt, or set --url or TAILOPT_URL",
                        strerror(failure));
    }
    return read_greeting(own);
}

void private_stay(const private_daemon *own)
{
    if (own->link) {
        send(fileno(own->link), "", 1, MSG_NOSIGNAL);
    }
}

void private_leave(private_daemon *own)
{
    if (own->link) {
        shutdown(fileno(own->link), SHUT_WR);
        while (fgetc(own->link) != EOF) {
        }
        fclose(own->link);
        if (own->child > 0) {
            waitpid(own->child, NULL, WNOHANG);
        }
    }
}
