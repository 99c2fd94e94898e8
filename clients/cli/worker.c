/* tailopt worker: makes a spec's runs for whichever job asks. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "clients/cli/batch.h"

enum { NAP_MICROSECONDS = 100000, NAPS_BETWEEN_TRIES = 10 };

static void say_lost(const invocation *call)
{
    complain(EXIT_DONE, "cannot reach the daemon at %s, and will keep trying", call->url);
}

/* Its reply also shows this machine's address towards it. */
static exit_code await_daemon(const invocation *call)
{
    char *path = path_append(path_append(NULL, "/v1/pools/", call->pool), "/workers", "");
    exit_code code = EXIT_UNAVAILABLE;
    for (unsigned naps = 0; code == EXIT_UNAVAILABLE && !is_interrupted(); naps++) {
        if (naps % NAPS_BETWEEN_TRIES == 0) {
            buffer reply;
            code = exchange(
                call, &(request){.path = path, .spared = naps > 0 ? SPARE_ABSENCE : SPARE_NONE},
                &reply);
            buffer_release(&reply);
        }
        if (code == EXIT_UNAVAILABLE && naps == 0) {
            say_lost(call);
        }
        usleep(code == EXIT_UNAVAILABLE ? NAP_MICROSECONDS : 0);
    }
    free(path);
    return code;
}

/* Without a pool, nobody could be told a token that was made up. */
static exit_code start_serving(const invocation *call, hosting *host)
{
    const char *token = getenv("TAILOPT_WORKER_TOKEN");
    token = token && *token ? token : call->pool ? NULL : "";
    host->service.logs_failures = true;
    return call->listen || !call->pool
               ? hosting_serve(host, call, call->listen ? call->listen : "127.0.0.1:0", token)
               : hosting_serve_daemon(host, call, token);
}

static exit_code serve(const invocation *call, hosting *host)
{
    exit_code code = start_serving(call, host);
    if (!call->pool) {
        json_array_clear(host->pools);
    }
    code = code == EXIT_DONE ? hosting_renew(host, call) : code;
    if (code == EXIT_DONE) {
        printf("listening on %s\n", host->service.url);
        fflush(stdout);
    }
    while (code == EXIT_DONE && !is_interrupted()) {
        usleep(NAP_MICROSECONDS);
        const bool was_lost = host->is_lost;
        code = hosting_renew(host, call);
        if (host->is_lost && !was_lost) {
            say_lost(call);
        }
    }
    return code;
}

exit_code command_worker(const invocation *call)
{
    if (call->pool && call->listen &&
        (strncmp(call->listen, "0.0.0.0:", 8) == 0 || strncmp(call->listen, "[::]:", 5) == 0)) {
        return complain(EXIT_BAD_INPUT, "with --pool, give --listen an address that the daemon can "
                                        "call, or leave it out");
    }
    batch work;
    exit_code code = batch_open(call, &work);
    code = code == EXIT_DONE ? batch_expect_program(&work, "worker") : code;
    catch_interrupts();
    code = code == EXIT_DONE && call->pool ? await_daemon(call) : code;
    code = code == EXIT_DONE ? serve(call, &work.host) : code;
    batch_release(call, &work);
    return is_interrupted() ? EXIT_DONE : code;
}
