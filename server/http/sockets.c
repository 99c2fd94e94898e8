#include "server/http/sockets.h"

#include "server/clock.h"

#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

static const double SLOWEST_UPLOAD = 10000; /* bytes a second */
static const double DRAIN_SECONDS = 10;
static const double SWEEP_SECONDS = 0.5;
enum { MAX_DRAINED = 64, DRAIN_BYTES = 1 << 24 };

struct guarded_socket {
    socket_guard *guard;
    int descriptor;
    double deadline;
    bool unread;
    guarded_socket *next, **link;
};

typedef struct {
    int descriptor; /* a duplicate, which outlives the connection */
    double deadline;
} drained_socket;

struct socket_guard {
    double request_seconds;
    pthread_t thread;
    int wakeup;

    pthread_mutex_t mutex; /* guards the rest, and the sockets */
    guarded_socket *sockets;
    size_t socket_count;
    drained_socket drained[MAX_DRAINED];
    size_t drained_count;
    bool stopping;
};

/* libmicrohttpd then sees the connection end, and closes it. */
static void shut_late_sockets(socket_guard *guard, double now)
{
    for (guarded_socket *socket = guard->sockets; socket; socket = socket->next) {
        if (now > socket->deadline) {
            shutdown(socket->descriptor, SHUT_RDWR);
            socket->deadline = INFINITY;
        }
    }
}

/* On a TCP socket, MSG_TRUNC discards input without copying it. */
static void drain(socket_guard *guard, const struct pollfd *polled, size_t count, double now)
{
    for (size_t i = count; i-- > 0;) {
        drained_socket *socket = &guard->drained[i];
        bool ended = polled[i].revents &&
                     recv(socket->descriptor, NULL, DRAIN_BYTES, MSG_TRUNC | MSG_DONTWAIT) <= 0;
        if (ended || now > socket->deadline) {
            close(socket->descriptor);
            *socket = guard->drained[--guard->drained_count];
        }
    }
}

static void *patrol(void *argument)
{
    socket_guard *guard = argument;
    struct pollfd polled[MAX_DRAINED + 1];
    double next_sweep = 0;
    pthread_mutex_lock(&guard->mutex);
    while (!guard->stopping) {
        size_t count = guard->drained_count;
        for (size_t i = 0; i <= count; i++) {
            int descriptor = i < count ? guard->drained[i].descriptor : guard->wakeup;
            polled[i] = (struct pollfd){.fd = descriptor, .events = POLLIN};
        }
        pthread_mutex_unlock(&guard->mutex);
        poll(polled, count + 1, (int)(1000 * SWEEP_SECONDS));
        eventfd_t wakeups = 0;
        eventfd_read(guard->wakeup, &wakeups);
        double now = clock_seconds();
        pthread_mutex_lock(&guard->mutex);
        drain(guard, polled, count, now);
        if (now >= next_sweep) {
            shut_late_sockets(guard, now);
            next_sweep = now + SWEEP_SECONDS / 2;
        }
    }
    pthread_mutex_unlock(&guard->mutex);
    return NULL;
}

static void guard_free(socket_guard *guard)
{
    for (size_t i = 0; i < guard->drained_count; i++) {
        close(guard->drained[i].descriptor);
    }
    if (guard->wakeup >= 0) {
        close(guard->wakeup);
    }
    pthread_mutex_destroy(&guard->mutex);
    free(guard);
}

socket_guard *guard_start(double request_seconds)
{
    socket_guard *guard = calloc(1, sizeof *guard);
    if (!guard) {
        return NULL;
    }
    guard->request_seconds = request_seconds;
    guard->wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    pthread_mutex_init(&guard->mutex, NULL);
    if (guard->wakeup < 0 || pthread_create(&guard->thread, NULL, patrol, guard) != 0) {
        guard_free(guard);
        return NULL;
    }
    return guard;
}

void guard_stop(socket_guard *guard)
{
    pthread_mutex_lock(&guard->mutex);
    guard->stopping = true;
    pthread_mutex_unlock(&guard->mutex);
    eventfd_write(guard->wakeup, 1);
    pthread_join(guard->thread, NULL);
    guard_free(guard);
}

size_t guard_socket_count(socket_guard *guard)
{
    pthread_mutex_lock(&guard->mutex);
    size_t count = guard->socket_count;
    pthread_mutex_unlock(&guard->mutex);
    return count;
}

guarded_socket *guard_add(socket_guard *guard, int descriptor)
{
    guarded_socket *socket = malloc(sizeof *socket);
    if (!socket) {
        return NULL;
    }
    pthread_mutex_lock(&guard->mutex);
    *socket = (guarded_socket){.guard = guard,
                               .descriptor = descriptor,
                               .deadline = clock_seconds() + guard->request_seconds,
                               .next = guard->sockets,
                               .link = &guard->sockets};
    if (socket->next) {
        socket->next->link = &socket->next;
    }
    guard->sockets = socket;
    guard->socket_count++;
    pthread_mutex_unlock(&guard->mutex);
    return socket;
}

void guard_drop(guarded_socket *socket)
{
    if (!socket) {
        return;
    }
    socket_guard *guard = socket->guard;
    pthread_mutex_lock(&guard->mutex);
    *socket->link = socket->next;
    if (socket->next) {
        socket->next->link = socket->link;
    }
    guard->socket_count--;
    bool lingers = socket->unread && guard->drained_count < MAX_DRAINED;
    int duplicate = lingers ? fcntl(socket->descriptor, F_DUPFD_CLOEXEC, 0) : -1;
    if (duplicate >= 0) {
        guard->drained[guard->drained_count++] =
            (drained_socket){.descriptor = duplicate, .deadline = clock_seconds() + DRAIN_SECONDS};
        eventfd_write(guard->wakeup, 1);
    }
    pthread_mutex_unlock(&guard->mutex);
    free(socket);
}

/* An idle connection has its time-out, and then the request as long again. */
void guard_expect_request(guarded_socket *socket)
{
    if (socket) {
        pthread_mutex_lock(&socket->guard->mutex);
        socket->deadline = clock_seconds() + 2 * socket->guard->request_seconds;
        pthread_mutex_unlock(&socket->guard->mutex);
    }
}

void guard_credit_upload(guarded_socket *socket, size_t bytes)
{
    if (socket) {
        pthread_mutex_lock(&socket->guard->mutex);
        socket->deadline += (double)bytes / SLOWEST_UPLOAD;
        pthread_mutex_unlock(&socket->guard->mutex);
    }
}

void guard_end_request(guarded_socket *socket, bool unread)
{
    if (socket) {
        pthread_mutex_lock(&socket->guard->mutex);
        socket->deadline = INFINITY;
        socket->unread = unread;
        pthread_mutex_unlock(&socket->guard->mutex);
    }
}
