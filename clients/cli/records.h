/*
 * What the command remembers of the user's jobs, in the folder of the user's database.
 *
 * A ticket is a random name, from which a `tailopt run` makes its pool and its jobs' idempotency
 * keys. It is kept until those jobs have ended, so the same command finds them again. A program's
 * record says where its files are; a daemon, which others may write to, is never asked that.
 */
#ifndef TAILOPT_CLI_RECORDS_H
#define TAILOPT_CLI_RECORDS_H

#include "clients/cli/programs/program.h"

typedef struct {
    fingerprint name;
    char *path; /* NULL if it could not be kept */
} ticket;

/* The ticket that an interrupted command of this fingerprint has left, or a new one. */
ticket ticket_take(const fingerprint *command);
void ticket_release(ticket *held, bool is_spent);
/* Holds the name until this process ends. False if another one holds it. */
bool ticket_claim(const char *name);

void record_program(const program *read, const char *pool);
/* {folder, spec}, where the spec's first simulator is the program; or NULL. */
json_t *recall_program(const char *pool);

#endif
