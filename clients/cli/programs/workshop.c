#include "clients/cli/programs/workshop.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "clients/cli/programs/failure.h"
#include "formats/document.h"

enum {
    MOST_KEPT_FOLDERS = 100,
    MOST_KNOWN_FAILURES = 10000,
    DAEMON_ATTEMPTS = 3, /* at a run that fails */
};

static size_t count_cores(void)
{
    cpu_set_t cores;
    const long count = sched_getaffinity(0, sizeof cores, &cores) == 0
                           ? CPU_COUNT(&cores)
                           : sysconf(_SC_NPROCESSORS_ONLN);
    return count < 1 ? 1 : count < MOST_SLOTS ? (size_t)count : MOST_SLOTS;
}

exit_code workshop_open(workshop *shop, size_t slots)
{
    *shop = (workshop){.slots = slots > 0 ? slots : count_cores(),
                       .mutex = PTHREAD_MUTEX_INITIALIZER,
                       .freed = PTHREAD_COND_INITIALIZER};
    shop->failures = need(json_object());
    shop->fills_machine = shop->slots >= count_cores();
    signal(SIGCHLD, SIG_DFL);
    signal(SIGPIPE, SIG_IGN);
    if (!guard_start(&shop->watch) || pipe2(shop->stop, O_CLOEXEC) != 0) {
        return complain(EXIT_BAD_INPUT, "cannot make a folder for runs: %s; TMPDIR says where",
                        strerror(errno));
    }
    return EXIT_DONE;
}

void workshop_halt(workshop *shop)
{
    if (shop->stop[1] > 0 && write(shop->stop[1], "", 1) < 0) {
        complain(EXIT_DONE, "cannot stop the runs: %s", strerror(errno));
    }
}

void workshop_close(workshop *shop)
{
    guard_stop(&shop->watch);
    json_decref(shop->failures);
    if (shop->stop[1] > 0) {
        close(shop->stop[0]);
        close(shop->stop[1]);
    }
}

static void take_slot(workshop *shop, launch *run)
{
    pthread_mutex_lock(&shop->mutex);
    const bool *vacant;
    while (!(vacant = memchr(shop->taken, false, shop->slots))) {
        pthread_cond_wait(&shop->freed, &shop->mutex);
    }
    run->slot = (size_t)(vacant - shop->taken);
    run->number = ++shop->started;
    shop->taken[run->slot] = true;
    pthread_mutex_unlock(&shop->mutex);
    guard_note(&shop->watch, run->slot, run->number);
}

static void free_slot(workshop *shop, size_t slot)
{
    guard_note(&shop->watch, slot, 0);
    pthread_mutex_lock(&shop->mutex);
    shop->taken[slot] = false;
    pthread_cond_signal(&shop->freed);
    pthread_mutex_unlock(&shop->mutex);
}

static bool may_keep_folder(workshop *shop)
{
    pthread_mutex_lock(&shop->mutex);
    const bool may = shop->kept++ < MOST_KEPT_FOLDERS;
    pthread_mutex_unlock(&shop->mutex);
    return may;
}

/* ---- The environment ---- */

static bool has_name(const char *entry, const char *name)
{
    return strncmp(entry, name, strlen(name)) == 0 && entry[strlen(name)] == '=';
}

/* Without the tokens. `path` is an entry in the place of PATH's, or NULL. The caller frees the
 * list. */
static const char **make_environment(const workshop *shop, const program *what, const char *path)
{
    size_t count = 0, kept = 0;
    while (environ[count]) {
        count++;
    }
    const char **list = need(calloc(count + 5, sizeof *list));
    for (size_t i = 0; i < count; i++) {
        if (!has_name(environ[i], "TAILOPT_TOKEN") &&
            !has_name(environ[i], "TAILOPT_WORKER_TOKEN") &&
            !(path && has_name(environ[i], "PATH"))) {
            list[kept++] = environ[i];
        }
    }
    if (shop->fills_machine && !getenv("OMP_NUM_THREADS")) {
        list[kept++] = "OMP_NUM_THREADS=1";
    }
    if (what->is_dakota) {
        list[kept++] = "DAKOTA_PARAMETERS_FILE=" DAKOTA_PARAMETERS;
        list[kept++] = "DAKOTA_RESULTS_FILE=" DAKOTA_RESULTS;
    }
    list[kept] = path;
    return list;
}

/* Dakota's drivers find their helpers in the run's folder and in the study's. */
static process_end execute(const workshop *shop, const program *what, launch *run)
{
    const char *usual = getenv("PATH");
    char *path = what->is_dakota
                     ? text_printf("PATH=%s:.:%s", usual ? usual : "/usr/bin:/bin", what->folder)
                     : NULL;
    const char **environment = make_environment(shop, what, path);
    run->environment = environment;
    const process_end end = process_run(run);
    free(environment);
    free(path);
    return end;
}

/* ---- A run ---- */

static char *prepare(const run_order *order, const launch *run)
{
    if (mkdir(run->folder, 0700) != 0) {
        return text_printf("cannot make the run's folder: %s", strerror(errno));
    }
    char *fault = files_lay_out(order->what, order->values, run->folder);
    if (!fault && order->what->is_dakota) {
        buffer parameters = {0};
        dakota_write(order, run->number, &parameters);
        fault = file_write(run->folder, DAKOTA_PARAMETERS, &parameters, 0644);
        buffer_release(&parameters);
    }
    return fault;
}

static char *collect(const run_order *order, const char *folder, json_t *answer, json_t *places)
{
    if (!order->what->is_dakota) {
        set_new(answer, "outputs", json_object());
        return outputs_find(order->what, folder, json_object_get(answer, "outputs"), places);
    }
    buffer results;
    char *fault = file_read_text(folder, DAKOTA_RESULTS, &results);
    fault = fault ? fault : dakota_read(order, results.bytes, answer);
    buffer_release(&results);
    return fault;
}

/* NULL if the run is abandoned. The answer has any outputs that a failed run gave, too. */
static json_t *make_run(workshop *shop, const run_order *order, launch *run, char **fault,
                        json_t *places)
{
    if (process_is_unwanted(run->caller, run->stop)) {
        return NULL;
    }
    *fault = prepare(order, run);
    const process_end end = *fault ? (process_end){0} : execute(shop, order->what, run);
    if (end.how == PROCESS_ABANDONED) {
        return NULL;
    }
    json_t *answer = need(json_object());
    *fault = *fault ? *fault : explain_end(order->what, end);
    *fault = *fault ? *fault : collect(order, run->folder, answer, places);
    return answer;
}

static json_t *attempt(workshop *shop, const run_order *order, int caller, run_insight *insight)
{
    launch run = {.watch = &shop->watch,
                  .command = order->what->command,
                  .output = STANDARD_OUTPUT,
                  .errors = STANDARD_ERROR,
                  .timeout_seconds = order->what->timeout_seconds,
                  .caller = caller,
                  .stop = shop->stop[0]};
    take_slot(shop, &run);
    char *folder = guard_folder(&shop->watch, run.number), *fault = NULL;
    run.folder = folder;
    json_t *answer = make_run(shop, order, &run, &fault, insight ? insight->places : NULL);
    const bool is_kept = answer && (insight || (fault && may_keep_folder(shop)));
    if (answer && fault) {
        set_new(answer, "error", describe_failure(order->what, fault, folder, is_kept));
    }
    if (!is_kept) {
        remove_tree(folder);
    }
    free_slot(shop, run.slot);
    if (insight) {
        insight->folder = need(strdup(folder));
    }
    free(folder);
    free(fault);
    return answer;
}

static fingerprint identify(const run_order *order)
{
    fingerprint print = order->what->digest;
    char *values = need(document_encode(order->values, NULL));
    fingerprint_extend(&print, values, strlen(values));
    fingerprint_extend(&print, &order->gradient, sizeof order->gradient);
    free(values);
    return print;
}

static json_t *recall_failure(workshop *shop, const char *key, size_t retries)
{
    pthread_mutex_lock(&shop->mutex);
    json_t *known = json_object_get(shop->failures, key);
    const double count = known ? number_at(known, "count") : 0;
    json_t *answer =
        count > (double)retries ? need(json_pack("{s:s}", "error", text_at(known, "error"))) : NULL;
    pthread_mutex_unlock(&shop->mutex);
    return answer;
}

/* Once the daemon has given up on a run it is forgotten, so that a resumed job has it made again.
 */
static void note_failure(workshop *shop, const char *key, const char *error)
{
    pthread_mutex_lock(&shop->mutex);
    const double count = fmax(number_at(json_object_get(shop->failures, key), "count"), 0) + 1;
    if (count >= DAEMON_ATTEMPTS) {
        json_object_del(shop->failures, key);
    } else if (json_object_size(shop->failures) < MOST_KNOWN_FAILURES) {
        set_new(shop->failures, key, json_pack("{s:f, s:s}", "count", count, "error", error));
    }
    pthread_mutex_unlock(&shop->mutex);
}

json_t *workshop_run(workshop *shop, const run_order *order, int caller, run_insight *insight)
{
    const fingerprint key = identify(order);
    json_t *answer = recall_failure(shop, key.text, order->what->retries);
    answer = answer ? answer : attempt(shop, order, caller, insight);
    if (json_object_get(answer, "error")) {
        note_failure(shop, key.text, text_at(answer, "error"));
    }
    return answer;
}
