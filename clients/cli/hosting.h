/* The programs of a command's specs, and their places in the daemon's pools. */
#ifndef TAILOPT_CLI_HOSTING_H
#define TAILOPT_CLI_HOSTING_H

#include "clients/cli/cli.h"
#include "clients/cli/programs/service.h"

/* The pool of a `tailopt run` that makes its own runs is this, and then its ticket's name. */
#define OWN_POOL "run-"

/* Starts zeroed. */
struct hosting {
    program_service service;
    json_t *stated;   /* for each program, what it was read from */
    json_t *pools;    /* for each program, its pool; null if an earlier program does its runs */
    json_t *warnings; /* of the checks so far, each once; or NULL */
    const char *token;
    fingerprint own_token;
    double renewed;
    bool is_lost; /* the daemon did not answer the last renewal */
};

/* False if the text of a spec cannot have a program, and so need not be decoded. */
bool may_have_programs(const buffer *text);
/* Reads the spec's programs, and puts in their place simulators whose workers are in `pool`, or in
 * POOL.1, POOL.2, ... for further ones. */
exit_code hosting_translate(hosting *host, const char *spec_path, const char *pool, bool is_local,
                            json_t *spec);
/* Gives the programs so far the pools that a translation for `pool` would. */
void hosting_name_pools(hosting *host, const char *pool);
/* Adds the program at a place of a spec. */
exit_code hosting_add(hosting *host, const json_t *spec, size_t place, const char *folder);
/* The program that a simulator of a translated spec stands for, or NULL. */
const program *hosting_find(const hosting *host, const json_t *simulator);
/* Fills the templates with the first runs in the reply to a check, and adds its warnings to that.
 */
exit_code hosting_check(hosting *host, json_t *checked);
void hosting_add_warnings(const hosting *host, json_t *job);

/* Serves the programs at HOST:PORT, to the bearer of `token`: anyone if it is "", and of one that
 * is made up if it is NULL. */
exit_code hosting_serve(hosting *host, const invocation *call, const char *address,
                        const char *token);
/* The same, on this machine's address towards the daemon, which has been asked something. */
exit_code hosting_serve_daemon(hosting *host, const invocation *call, const char *token);
/* Joins the pools, or renews the leases when it is time. A daemon that is away is no failure, but a
 * program that has changed is. */
exit_code hosting_renew(hosting *host, const invocation *call);
/* Leaves the pools, and ends the runs under way. */
void hosting_release(hosting *host, const invocation *call);

#endif
