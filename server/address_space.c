#include "server/address_space.h"

#include "core/base/error.h"
#include "server/blas.h"
#include "server/host_limits.h"
#include "server/http/http.h"
#include "server/jobs/compute.h"
#include "server/log.h"

#include <malloc.h>
#include <math.h>
#include <pthread.h>

enum {
    STACK_BYTES = 2 << 20,     /* what a thread gets where ulimit -s is unlimited */
    SERVICE_BYTES = 64 << 20,  /* for stacks, connections and SQLite's caches */
    LEAST_JOB_BYTES = 32 << 20 /* for jobs and requests */
};

/* Each thread would otherwise map an arena of 64 MiB, and a stack as large as ulimit -s. */
static void make_threads_thrifty(void)
{
    mallopt(M_ARENA_MAX, 1);
    pthread_attr_t settings;
    if (pthread_attr_init(&settings) == 0) {
        pthread_attr_setstacksize(&settings, STACK_BYTES);
        pthread_setattr_default_np(&settings);
        pthread_attr_destroy(&settings);
    }
}

/* Every thread that computes, or reads a spec, needs a buffer of OpenBLAS's. They get up to half of
 * the room. */
static bool fit(double *room, resource_plan *plan, tailopt_error *error)
{
    const double lacking = 2.0 * BLAS_BUFFER_BYTES + SERVICE_BYTES + LEAST_JOB_BYTES - *room;
    if (lacking > 0) {
        return FAIL(error, false, "", "it needs at least %.0f MiB more", ceil(ldexp(lacking, -20)));
    }
    const size_t affordable = (size_t)fmax(2, *room / 2 / BLAS_BUFFER_BYTES);
    plan->threads = plan->threads < affordable ? plan->threads : affordable - 1;
    plan->reads_in_turn = plan->threads + HTTP_READERS > affordable;
    const size_t callers = plan->threads + (plan->reads_in_turn ? 1 : HTTP_READERS);
    make_threads_thrifty();
    if (!blas_reserve(callers)) {
        return FAIL(error, false, "", "out of memory");
    }
    *room = fmax(LEAST_JOB_BYTES, host_address_room() - SERVICE_BYTES);
    return true;
}

bool address_space_plan(const daemon_flags *flags, resource_plan *plan, tailopt_error *error)
{
    const size_t asked = (size_t)fmin(flags->threads, COMPUTE_MAX_THREADS);
    double room = host_address_room();
    *plan = (resource_plan){.threads = asked};
    if (isfinite(room) && !fit(&room, plan, error)) {
        return false;
    }
    plan->memory_budget =
        (size_t)(flags->memory > 0 ? flags->memory : fmin(host_memory(), room) / 2);
    if (plan->threads < asked || flags->memory > room / 2) {
        log_event(LOG_LEVEL_WARNING, "address_space",
                  "ulimit -v or -d leaves room for --threads %zu and --memory %.0fM", plan->threads,
                  floor(ldexp(room / 2, -20)));
    }
    return true;
}
