/* A spec's file, and the variants that options make of it. */
#ifndef TAILOPT_CLI_BATCH_H
#define TAILOPT_CLI_BATCH_H

#include "clients/cli/hosting.h"

typedef struct {
    const char *path;
    buffer file;
    overrides changes;
    reuse_plan reuse;
    hosting host;
    char *pool;      /* of the programs' workers */
    bool is_local;   /* those are this command's own */
    const char *key; /* if not NULL, jobs that were submitted under it are taken up */
    json_t *replies; /* one for each variant */
} batch;

/* Reads every variant's programs. Release it even after a failure. */
exit_code batch_open(const invocation *call, batch *work);
void batch_release(const invocation *call, batch *work);
/* Refuses a sweep, or a spec without a program. */
exit_code batch_expect_program(const batch *work, const char *command);
/* Gives every variant the reply to its dry run. */
exit_code batch_check(const invocation *call, batch *work);
/* Submits the variant after those that have a reply, and keeps its reply. */
exit_code batch_submit_next(const invocation *call, batch *work);
void batch_print_replies(const batch *work);

#endif
