#include "clients/shell/service.h"

#include "clients/shell/evaluate.h"
#include "clients/shell/runs.h"
#include "core/base/error.h"

#include <microhttpd.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <string.h>

enum { MAX_CONNECTIONS = 64 };

typedef struct {
    Worker worker;
    pthread_mutex_t busy; /* held through an evaluation, so that /v1/model never waits */
} Service;

static Reply route(void *context, const Call *call)
{
    Service *service = context;
    const bool describes = strcmp(call->path, "/v1/model") == 0;
    Route *answer = strcmp(call->path, "/v1/runs") == 0       ? runs_answer
                    : strcmp(call->path, "/v1/evaluate") == 0 ? evaluate_answer
                                                              : NULL;
    if (!describes && !answer) {
        return serving_refusal(MHD_HTTP_NOT_FOUND,
                               "the routes are GET /v1/model, POST /v1/runs and POST /v1/evaluate");
    }
    const char *allowed = describes ? MHD_HTTP_METHOD_GET : MHD_HTTP_METHOD_POST;
    if (strcmp(call->method, allowed) != 0) {
        return serving_refusal(MHD_HTTP_METHOD_NOT_ALLOWED, "%s takes %s", call->path, allowed);
    }
    if (describes) {
        return protocol_model();
    }
    pthread_mutex_lock(&service->busy);
    const Reply reply =
        protocol_call(answer, &service->worker, call->body, call->size, call->socket);
    pthread_mutex_unlock(&service->busy);
    return reply;
}

/* A handler, because sigwait would miss signals that go to the threads OpenBLAS starts at load. */
static sem_t stop_signal;

static void post_stop(int number)
{
    (void)number;
    sem_post(&stop_signal);
}

static void catch_stop_signals(void)
{
    const struct sigaction action = {.sa_handler = post_stop, .sa_flags = SA_RESTART};
    sem_init(&stop_signal, 0, 0);
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

tailopt_status service_run(Roof *roof, const char *address, const char *token, tailopt_error *error)
{
    Service service = {.worker.roof = roof, .busy = PTHREAD_MUTEX_INITIALIZER};
    Serving serving = {token, MAX_CONNECTIONS, route, .context = &service};
    TRY(serving_start(&serving, address, error));
    catch_stop_signals();
    printf("listening on http://%.*s:%u\n", (int)(strrchr(address, ':') - address), address,
           serving.port);
    fflush(stdout);

    while (sem_wait(&stop_signal) != 0) {
    }
    serving_stop(&serving);
    printf("stopped after %llu solves, %llu with gradients\n", service.worker.solves,
           service.worker.gradients);
    return TAILOPT_OK;
}
