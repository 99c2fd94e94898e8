#include "server/private.h"

#include "core/base/error.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { ELECTION_ROUNDS = 3000, ROUND_MICROSECONDS = 10000, MAX_LOG_BYTES = 1 << 20 };

/* Through the folder's descriptor, since a socket's path has at most 107 bytes. */
static struct sockaddr_un socket_address(const private_service *service)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/socket",
             service->folder_file);
    return address;
}

/* A byte that carries a descriptor. */
typedef struct {
    char byte;
    struct iovec part;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct msghdr message;
} parcel;

static struct msghdr *wrap(parcel *packed)
{
    memset(packed, 0, sizeof *packed);
    packed->part = (struct iovec){&packed->byte, 1};
    packed->message = (struct msghdr){.msg_iov = &packed->part,
                                      .msg_iovlen = 1,
                                      .msg_control = packed->control,
                                      .msg_controllen = sizeof packed->control};
    return &packed->message;
}

/* False unless a daemon has acknowledged the client; one that is ending does not. */
static bool hand_over(const private_service *service)
{
    const int link = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    const struct sockaddr_un address = socket_address(service);
    parcel packed;
    struct cmsghdr *header = CMSG_FIRSTHDR(wrap(&packed));
    *header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &(int){STDIN_FILENO}, sizeof(int));
    const bool taken =
        link >= 0 && connect(link, (const struct sockaddr *)&address, sizeof address) == 0 &&
        sendmsg(link, &packed.message, MSG_NOSIGNAL) == 1 && read(link, &packed.byte, 1) == 1;
    if (link >= 0) {
        close(link);
    }
    return taken;
}

static private_role take_office(private_service *service, tailopt_error *error)
{
    unsigned char bytes[PRIVATE_TOKEN_BYTES];
    if (getrandom(bytes, sizeof bytes, 0) != sizeof bytes) {
        return FAIL(error, PRIVATE_FAILED, "", "no random token can be had: %s", strerror(errno));
    }
    for (size_t i = 0; i < sizeof bytes; i++) {
        snprintf(service->token + 2 * i, 3, "%02x", bytes[i]);
    }
    return PRIVATE_ELECTED;
}

/* Whoever can reach the socket is told the token. */
static bool open_folder(private_service *service, const char *db_path, tailopt_error *error)
{
    snprintf(service->folder, sizeof service->folder, "%.*s-private", PATH_MAX - 16, db_path);
    mkdir(service->folder, 0700);
    service->folder_file = open(service->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct stat found;
    if (service->folder_file < 0 || fstat(service->folder_file, &found) != 0) {
        return FAIL(error, false, "", "%.900s: %s", service->folder, strerror(errno));
    }
    return (found.st_uid == geteuid() && fchmod(service->folder_file, 0700) == 0) ||
           FAIL(error, false, "", "%.900s belongs to another user", service->folder);
}

private_role private_elect(private_service *service, const char *db_path, tailopt_error *error)
{
    if (getsockopt(STDIN_FILENO, SOL_SOCKET, SO_TYPE, &(int){0}, &(socklen_t){sizeof(int)}) != 0) {
        return FAIL(error, PRIVATE_FAILED, "", "--private is for tailopt and Python to give");
    }
    if (!open_folder(service, db_path, error)) {
        return PRIVATE_FAILED;
    }
    /* The winner keeps the lock until it exits. */
    const int lock = openat(service->folder_file, "lock", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    for (int round = 0; round < ELECTION_ROUNDS; round++) {
        if (lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) == 0) {
            return take_office(service, error);
        }
        if (errno != EWOULDBLOCK) {
            return FAIL(error, PRIVATE_FAILED, "", "it cannot be locked: %s", strerror(errno));
        }
        if (hand_over(service)) {
            return PRIVATE_HANDED_OVER;
        }
        usleep(ROUND_MICROSECONDS);
    }
    return FAIL(error, PRIVATE_FAILED, "",
                "it is in use by a daemon that does not answer, perhaps on another machine; "
                "XDG_DATA_HOME chooses another folder");
}

static void admit(private_service *service, int client)
{
    static const char FULL[] = "tailoptd: the private daemon has too many clients\n";
    const bool fits = service->client_count < PRIVATE_MAX_CLIENTS;
    const char *line = fits ? service->greeting : FULL;
    if (send(client, line, strlen(line), MSG_NOSIGNAL | MSG_DONTWAIT) > 0 && fits) {
        service->watched[1 + service->client_count++] = (struct pollfd){client, POLLIN, 0};
    } else {
        close(client);
    }
}

/* Leaves the standard files to the log, so that only `client` holds the client's socket. */
static bool turn_to_log(const private_service *service)
{
    struct stat found;
    const bool is_long =
        fstatat(service->folder_file, "log", &found, 0) == 0 && found.st_size > MAX_LOG_BYTES;
    const int log = openat(service->folder_file, "log",
                           O_WRONLY | O_CREAT | O_APPEND | (is_long ? O_TRUNC : 0), 0600);
    for (int standard = 0; log >= 0 && standard <= STDERR_FILENO; standard++) {
        dup2(log, standard);
    }
    return log >= 0 && close(log) == 0;
}

bool private_open(private_service *service, const char *url, tailopt_error *error)
{
    snprintf(service->greeting, sizeof service->greeting, "private %s %s\n", url, service->token);
    const int listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    const int client = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    const struct sockaddr_un address = socket_address(service);
    unlinkat(service->folder_file, "socket", 0);
    if (listener < 0 || client < 0 ||
        bind(listener, (const struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, SOMAXCONN) != 0 || !turn_to_log(service)) {
        return FAIL(error, false, "", "%.900s: %s", service->folder, strerror(errno));
    }
    service->watched[0] = (struct pollfd){listener, POLLIN, 0};
    admit(service, client);
    return true;
}

static void receive_client(private_service *service)
{
    const int link = accept4(service->watched[0].fd, NULL, NULL, SOCK_CLOEXEC);
    if (link < 0) {
        return;
    }
    parcel packed;
    const struct cmsghdr *header = NULL;
    if (poll(&(struct pollfd){link, POLLIN, 0}, 1, 1000) == 1 &&
        recvmsg(link, wrap(&packed), MSG_CMSG_CLOEXEC) == 1) {
        header = CMSG_FIRSTHDR(&packed.message);
    }
    if (header && header->cmsg_type == SCM_RIGHTS) {
        int client;
        memcpy(&client, CMSG_DATA(header), sizeof client);
        admit(service, client);
        send(link, "", 1, MSG_NOSIGNAL);
    }
    close(link);
}

bool private_attend(private_service *service, bool (*is_busy)(void *context), void *context)
{
    if (poll(service->watched, 1 + service->client_count, 1000) > 0 &&
        service->watched[0].revents) {
        receive_client(service);
    }
    int leaver = -1;
    for (size_t i = service->client_count; i > 0 && leaver < 0; i--) {
        struct pollfd *client = &service->watched[i];
        char request[64];
        if (client->revents && recv(client->fd, request, sizeof request, MSG_DONTWAIT) > 0) {
            service->stays = true;
        } else if (client->revents) {
            leaver = client->fd;
            *client = service->watched[service->client_count--];
        }
    }
    service->stays = service->stays && is_busy(context);
    const bool goes_on = service->client_count > 0 || service->stays;
    /* The last client's socket closes with the process, which it can so wait for. */
    if (!goes_on || leaver >= 0) {
        close(goes_on ? leaver : service->watched[0].fd);
    }
    return goes_on;
}
