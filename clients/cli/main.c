/* The tailopt command: its options, and the table of its commands. */
#include <getopt.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "clients/cli/cli.h"
#include "clients/cli/programs/process.h"
#include "core/tailopt.h"

static const char usage[] =
    "Usage: tailopt COMMAND [OPTION]... [ARGUMENT]...\n"
    "Find the decision with the least risk. Without a daemon, it starts a private one.\n"
    "\n"
    "Commands:\n"
    "  run SPEC        solve a spec, running its programs, and print the answer\n"
    "  try SPEC        make one run of its programs, and show their inputs and outputs\n"
    "  worker SPEC     run its programs for a daemon's jobs\n"
    "  submit SPEC     submit a job and print its id\n"
    "  check SPEC      validate a spec without running it\n"
    "  upload FILE...  store CSV or .xlsx files as datasets and print their ids\n"
    "  list            list jobs, newest first\n"
    "  show ID         print a job\n"
    "  logs ID         print a job's iterations\n"
    "  runs ID         print the runs of simulators that a job has paid for\n"
    "  watch ID        wait for a job, and print its answer\n"
    "  pause ID...     pause jobs\n"
    "  resume ID...    resume or extend jobs; --set /stop/... gives new limits\n"
    "  cancel ID...    cancel jobs\n"
    "  delete ID...    delete ended jobs\n"
    "A SPEC or FILE of - is standard input.\n"
    "\n"
    "Options:\n"
    "  --url URL            the daemon (default: TAILOPT_URL, or http://127.0.0.1:8470)\n"
    "  --ca-file FILE       trust these certificates for https (default: TAILOPT_CA_FILE)\n"
    "  --json               print the daemon's JSON\n"
    "  --set POINTER=VALUE  change a field, as in --set /objective/risk/level=0.95;\n"
    "                       several values, as in 0.5,0.9,0.95, make a sweep\n"
    "  --reuse ID[,ID]...   start the spec's simulators from these jobs' runs\n"
    "  --reuse sweep        run: start each job of a sweep from the runs of those before\n"
    "  --jobs N             make N runs at once (default: one for each core)\n"
    "  --pool NAME          run, submit: leave the runs to this pool; worker: join it\n"
    "  --listen HOST:PORT   worker: where to listen\n"
    "  --read OPTION=VALUE  upload: say how to read the file, as in decimal=comma\n"
    "  --state STATE        list: only jobs in this state\n"
    "  --limit N            list: at most N jobs (default 20)\n"
    "  --spec               show: print the spec, with its defaults filled in\n"
    "  --csv                logs, runs: print CSV\n"
    "  --help               print this help\n"
    "  --version            print the version\n"
    "\n"
    "TAILOPT_TOKEN holds the token, if the daemon needs one.\n"
    "\n"
    "Exit status:\n"
    "  0    success\n"
    "  1    the job failed, or its gradient check or the tried run did\n"
    "  2    bad usage, spec or file\n"
    "  3    the daemon is unreachable or busy\n"
    "  4    access is denied\n"
    "  5    there is no such job, or its state does not allow this\n"
    "  6    the job was cancelled\n"
    "  130  interrupted\n";

static const struct option options[] = {
    {"url", required_argument, NULL, 'u'},   {"ca-file", required_argument, NULL, 'a'},
    {"json", no_argument, NULL, 'j'},        {"set", required_argument, NULL, 's'},
    {"read", required_argument, NULL, 'r'},  {"state", required_argument, NULL, 't'},
    {"limit", required_argument, NULL, 'l'}, {"spec", no_argument, NULL, 'p'},
    {"csv", no_argument, NULL, 'c'},         {"help", no_argument, NULL, 'h'},
    {"reuse", required_argument, NULL, 'e'}, {"jobs", required_argument, NULL, 'n'},
    {"pool", required_argument, NULL, 'o'},  {"listen", required_argument, NULL, 'i'},
    {"version", no_argument, NULL, 'v'},     {0}};

static const char common_options[] = "uaj";

typedef struct {
    const char *name;
    exit_code (*run)(const invocation *call);
    const char *operand; /* NULL if it takes none */
    bool takes_many;
    const char *options; /* the codes of those that it takes, beside the common ones */
} command;

static const command commands[] = {{"run", command_run, "SPEC", false, "seno"},
                                   {"try", command_try, "SPEC", false, "s"},
                                   {"worker", command_worker, "SPEC", false, "snoi"},
                                   {"submit", command_submit, "SPEC", false, "seo"},
                                   {"check", command_check, "SPEC", false, "se"},
                                   {"upload", command_upload, "FILE", true, "r"},
                                   {"list", command_list, NULL, false, "tl"},
                                   {"show", command_show, "ID", false, "p"},
                                   {"logs", command_logs, "ID", false, "c"},
                                   {"runs", command_runs, "ID", false, "c"},
                                   {"watch", command_watch, "ID", false, ""},
                                   {"pause", command_pause, "ID", true, ""},
                                   {"resume", command_resume, "ID", true, "sn"},
                                   {"cancel", command_cancel, "ID", true, ""},
                                   {"delete", command_delete, "ID", true, ""}};

static const char *from_environment(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

static exit_code repeat(repeated *list, const char *value)
{
    if (list->count == MOST_REPEATS) {
        return complain(EXIT_BAD_INPUT, "an option may be given at most %d times", MOST_REPEATS);
    }
    list->items[list->count++] = value;
    return EXIT_DONE;
}

static exit_code take_count(const char *name, const char *value, unsigned long most,
                            unsigned long *count)
{
    char *end = NULL;
    *count = strtoul(value, &end, 10);
    if (*end || *count == 0 || value[0] == '-') {
        return complain(EXIT_BAD_INPUT, "--%s is %s; it must be a whole number above 0", name,
                        value);
    }
    return *count <= most ? EXIT_DONE : complain(EXIT_BAD_INPUT, "--%s is at most %lu", name, most);
}

static exit_code take_option(invocation *call, int code, const char *value)
{
    call->url = code == 'u' ? value : call->url;
    call->ca_file = code == 'a' ? value : call->ca_file;
    call->state = code == 't' ? value : call->state;
    call->pool = code == 'o' ? value : call->pool;
    call->listen = code == 'i' ? value : call->listen;
    call->json |= code == 'j';
    call->spec |= code == 'p';
    call->csv |= code == 'c';
    switch (code) {
    case 's':
        return repeat(&call->sets, value);
    case 'r':
        return repeat(&call->reads, value);
    case 'e':
        return repeat(&call->reuses, value);
    case 'l':
        return take_count("limit", value, ULONG_MAX, &call->limit);
    case 'n':
        return take_count("jobs", value, MOST_SLOTS, &call->jobs);
    case '?':
        return complain(EXIT_BAD_INPUT, "see tailopt --help");
    default:
        return EXIT_DONE;
    }
}

static exit_code check_usage(const command *chosen, const invocation *call, const bool *given)
{
    for (const struct option *option = options; option->name; option++) {
        if (given[option->val] && !strchr(common_options, option->val) &&
            !strchr(chosen->options, option->val)) {
            return complain(EXIT_BAD_INPUT, "%s does not take --%s", chosen->name, option->name);
        }
    }
    const size_t least = chosen->operand != NULL;
    bool fits = call->operand_count == least || (chosen->takes_many && call->operand_count > least);
    for (size_t i = 0; i < call->operand_count; i++) {
        fits &= *call->operands[i] != '\0';
    }
    if (!fits) {
        return complain(EXIT_BAD_INPUT, "usage: tailopt %s [OPTION]... %s%s", chosen->name,
                        least ? chosen->operand : "", chosen->takes_many ? "..." : "");
    }
    return EXIT_DONE;
}

/* A worker starts no daemon, since on a cluster each node would start its own. */
static exit_code reach_daemon(const command *chosen, invocation *call)
{
    if (!call->url && chosen->run != command_worker && !default_daemon_listens()) {
        const exit_code code = private_start(&call->own);
        if (code != EXIT_DONE) {
            return code;
        }
        call->url = call->own.url;
        call->token = call->own.token;
    }
    call->url = call->url ? call->url : DEFAULT_URL;
    return connection_open(call);
}

static exit_code dispatch(const char *name, invocation *call, const bool *given)
{
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
        if (strcmp(name, commands[i].name) != 0) {
            continue;
        }
        exit_code code = check_usage(&commands[i], call, given);
        if (code == EXIT_DONE) {
            code = reach_daemon(&commands[i], call);
        }
        if (code == EXIT_DONE) {
            code = commands[i].run(call);
        }
        fflush(stdout);
        curl_easy_cleanup(call->curl);
        private_leave(&call->own);
        return code;
    }
    return complain(EXIT_BAD_INPUT, "unknown command \"%s\"; see tailopt --help", name);
}

int main(int count, char **arguments)
{
    invocation call = {.url = from_environment("TAILOPT_URL"),
                       .token = from_environment("TAILOPT_TOKEN"),
                       .ca_file = from_environment("TAILOPT_CA_FILE"),
                       .limit = 20};
    bool given[128] = {false};
    for (int code; (code = getopt_long(count, arguments, "h", options, NULL)) != -1;) {
        given[code] = true;
        if (take_option(&call, code, optarg) != EXIT_DONE) {
            return EXIT_BAD_INPUT;
        }
    }
    if (given['v']) {
        puts("tailopt " TAILOPT_VERSION);
        return EXIT_DONE;
    }
    if (given['h'] || optind == count) {
        fputs(usage, given['h'] ? stdout : stderr);
        return given['h'] ? EXIT_DONE : EXIT_BAD_INPUT;
    }
    call.operands = arguments + optind + 1;
    call.operand_count = count - optind - 1;
    const exit_code code = dispatch(arguments[optind], &call, given);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        return complain(EXIT_BAD_INPUT, "cannot write to standard output");
    }
    return code;
}
