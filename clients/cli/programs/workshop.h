/* Makes runs of programs, each in a fresh folder, and no more at once than it has slots. */
#ifndef TAILOPT_PROGRAMS_WORKSHOP_H
#define TAILOPT_PROGRAMS_WORKSHOP_H

#include <pthread.h>

#include "clients/cli/programs/process.h"
#include "clients/cli/programs/program.h"

typedef struct {
    guard watch;
    size_t slots;
    bool fills_machine; /* there is a slot for every core */
    int stop[2];        /* a pipe that is readable once runs are unwanted */

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t freed;
    bool taken[MOST_SLOTS];
    unsigned long started, kept;
    json_t *failures; /* by the run's fingerprint: {count, error} */
} workshop;

/* Call it before starting threads. `slots` of 0 is one for each core. Close it even if it fails. */
exit_code workshop_open(workshop *shop, size_t slots);
/* Abandons the runs under way, and all later ones. */
void workshop_halt(workshop *shop);
void workshop_close(workshop *shop);

/* What `tailopt try` wants to know of a run, whose folder is then kept. */
typedef struct {
    char *folder;
    json_t *places; /* as outputs_find gives them */
} run_insight;

/* A run that has failed once more than the program's `retries` fails again without being made.
 * The run's entry in the worker protocol's reply; NULL if it was abandoned, as it is when `caller`,
 * a socket or -1, closes. `insight` may be NULL. Any thread may call. */
json_t *workshop_run(workshop *shop, const run_order *order, int caller, run_insight *insight);

#endif
