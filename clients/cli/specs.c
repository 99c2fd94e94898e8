/* The commands that send a spec: check, submit and run. */
#include <stdlib.h>
#include <string.h>

#include "clients/cli/batch.h"
#include "clients/cli/records.h"

exit_code command_check(const invocation *call)
{
    batch work;
    exit_code code = batch_open(call, &work);
    if (code == EXIT_DONE) {
        code = batch_check(call, &work);
    }
    if (code == EXIT_DONE && call->json) {
        batch_print_replies(&work);
    } else if (code == EXIT_DONE) {
        for (size_t i = 0; i < work.changes.variants; i++) {
            print_warnings(stdout, json_object_get(json_array_get(work.replies, i), "warnings"));
        }
        puts("The spec is valid.");
    }
    batch_release(call, &work);
    return code;
}

/* A sweep is checked whole first, so that a bad value leaves no jobs behind; and so is a program.
 */
static exit_code check_first(const invocation *call, batch *work)
{
    if (call->pool && call->own.link) {
        return complain(EXIT_UNAVAILABLE, "--pool needs a daemon that its workers can reach; start "
                                          "tailoptd, and set --url or TAILOPT_URL");
    }
    const bool is_needed = work->changes.variants > 1 || work->host.service.count > 0;
    const exit_code code = is_needed ? batch_check(call, work) : EXIT_DONE;
    json_array_clear(work->replies);
    print_warnings(stderr, code == EXIT_DONE ? work->host.warnings : NULL);
    return code;
}

static void name_submitted(const batch *work, const char *fate)
{
    for (size_t i = 0; i < json_array_size(work->replies); i++) {
        complain(EXIT_DONE, "job %s was submitted before that%s",
                 text_at(json_array_get(work->replies, i), "id"), fate);
    }
}

static exit_code submit_all(const invocation *call, batch *work)
{
    exit_code code = EXIT_DONE;
    while (code == EXIT_DONE && json_array_size(work->replies) < work->changes.variants) {
        code = batch_submit_next(call, work);
    }
    if (code != EXIT_DONE) {
        name_submitted(work, work->key ? "" : ", and goes on");
    }
    return code;
}

static bool makes_runs(const batch *work)
{
    return work->is_local && work->host.service.count > 0;
}

exit_code command_submit(const invocation *call)
{
    batch work;
    exit_code code = batch_open(call, &work);
    if (code == EXIT_DONE && work.reuse.chained) {
        code = complain(EXIT_BAD_INPUT, "--reuse sweep must wait for each job, so use tailopt run");
    } else if (code == EXIT_DONE && makes_runs(&work)) {
        code = complain(EXIT_BAD_INPUT, "nothing would run the spec's command; use tailopt run, or "
                                        "give --pool NAME and start tailopt worker");
    }
    code = code == EXIT_DONE ? check_first(call, &work) : code;
    code = code == EXIT_DONE ? submit_all(call, &work) : code;
    private_stay(&call->own);
    if (code == EXIT_DONE && call->json) {
        batch_print_replies(&work);
    } else if (code == EXIT_DONE) {
        for (size_t i = 0; i < work.changes.variants; i++) {
            const json_t *job = json_array_get(work.replies, i);
            print_warnings(stderr, json_object_get(job, "warnings"));
            puts(text_at(job, "id"));
        }
    }
    batch_release(call, &work);
    return code;
}

/* ---- tailopt run ---- */

/* Puts the job's final form in the place of its first. */
static exit_code await_variant(const invocation *call, batch *work, size_t variant)
{
    json_t *ended = NULL;
    const vigil keeping = {makes_runs(work) ? &work->host : NULL, work->key != NULL,
                           work->changes.variants - json_array_size(work->replies)};
    const exit_code code =
        await_job(call, text_at(json_array_get(work->replies, variant), "id"), &keeping, &ended);
    if (code == EXIT_DONE) {
        hosting_add_warnings(&work->host, ended);
        json_array_set_new(work->replies, variant, ended);
    }
    return code;
}

static exit_code run_together(const invocation *call, batch *work)
{
    exit_code code = submit_all(call, work);
    for (size_t i = 0; i < work->changes.variants && code == EXIT_DONE; i++) {
        code = await_variant(call, work, i);
    }
    return code;
}

static exit_code run_in_turn(const invocation *call, batch *work)
{
    exit_code code = EXIT_DONE;
    for (size_t i = 0; i < work->changes.variants && code == EXIT_DONE; i++) {
        code = batch_submit_next(call, work);
        code = code == EXIT_DONE ? await_variant(call, work, i) : code;
    }
    if (code != EXIT_DONE && code != EXIT_INTERRUPTED) {
        name_submitted(work, "");
    }
    return code;
}

static void extend_by_all(fingerprint *print, const repeated *options)
{
    for (size_t i = 0; i < options->count; i++) {
        fingerprint_extend(print, options->items[i], strlen(options->items[i]));
    }
}

/* Two commands are the same if they would submit the same jobs, from the same folder. */
static ticket take_ticket(const invocation *call, const batch *work)
{
    const bool is_own = call->own.link || strcmp(call->url, DEFAULT_URL) == 0;
    fingerprint command = {0};
    fingerprint_extend(&command, work->file.bytes, work->file.size);
    extend_by_all(&command, &call->sets);
    extend_by_all(&command, &call->reuses);
    fingerprint_extend(&command, call->url, is_own ? 0 : strlen(call->url));
    for (size_t k = 0; k < work->host.service.count; k++) {
        const program *read = work->host.service.programs[k];
        fingerprint_extend(&command, read->digest.text, strlen(read->digest.text));
        fingerprint_extend(&command, read->folder, strlen(read->folder));
    }
    return ticket_take(&command);
}

static exit_code start_making_runs(const invocation *call, batch *work)
{
    free(work->pool);
    work->pool = text_printf(OWN_POOL "%s", work->key);
    hosting_name_pools(&work->host, work->pool);
    for (size_t k = 0; k < work->host.service.count; k++) {
        const char *pool = json_string_value(json_array_get(work->host.pools, k));
        if (pool) {
            record_program(work->host.service.programs[k], pool);
        }
    }
    const exit_code code = hosting_serve_daemon(&work->host, call, NULL);
    catch_interrupts();
    return code == EXIT_DONE ? hosting_renew(&work->host, call) : code;
}

static exit_code report(const invocation *call, const batch *work)
{
    if (call->json) {
        batch_print_replies(work);
    } else if (work->changes.variants > 1) {
        print_sweep(&work->changes, work->replies);
    } else {
        print_job(json_array_get(work->replies, 0));
    }
    exit_code code = EXIT_DONE;
    for (size_t i = 0; i < work->changes.variants && code == EXIT_DONE; i++) {
        code = job_outcome(json_array_get(work->replies, i));
    }
    return code;
}

/* Jobs that stop with the command, since it makes their runs or holds their daemon, get a ticket.
 */
static exit_code run_batch(const invocation *call, batch *work)
{
    ticket held = {0};
    if (makes_runs(work) || call->own.link) {
        held = take_ticket(call, work);
        work->key = held.name.text;
    }
    exit_code code = makes_runs(work) ? start_making_runs(call, work) : EXIT_DONE;
    /* Different programs would take the slots from one another, and so seem to hang. */
    const bool takes_turns =
        work->reuse.chained || (makes_runs(work) && work->host.service.count > 1);
    code = code != EXIT_DONE ? code
           : takes_turns     ? run_in_turn(call, work)
                             : run_together(call, work);
    for (size_t i = 0; code != EXIT_DONE && makes_runs(work) && i < json_array_size(work->replies);
         i++) {
        put_aside(call, text_at(json_array_get(work->replies, i), "id"));
    }
    ticket_release(&held, code == EXIT_DONE ||
                              (code == EXIT_BAD_INPUT && json_array_size(work->replies) == 0));
    work->key = NULL;
    return code == EXIT_DONE ? report(call, work) : code;
}

exit_code command_run(const invocation *call)
{
    if (call->pool && call->jobs) {
        return complain(EXIT_BAD_INPUT,
                        "with --pool the workers make the runs, so give --jobs to them");
    }
    batch work;
    exit_code code = batch_open(call, &work);
    code = code == EXIT_DONE ? check_first(call, &work) : code;
    code = code == EXIT_DONE ? run_batch(call, &work) : code;
    batch_release(call, &work);
    return code;
}
