#include "server/flags.h"

#include "core/tailopt.h"
#include "server/host_limits.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { EXIT_USAGE = 2 };

typedef enum { FLAG_SWITCH, FLAG_TEXT, FLAG_LIST, FLAG_COUNT, FLAG_NUMBER, FLAG_SIZE } flag_kind;

typedef struct {
    const char *name, *argument;
    flag_kind kind;
    size_t offset;
    double least, most; /* of a number */
    const char *help;
} flag;

#define AT(member) offsetof(daemon_flags, member)

static const flag FLAGS[] = {
    {"--listen", "HOST:PORT", FLAG_TEXT, AT(listen), 0, 0,
     "where to listen; port 0 picks a free one (127.0.0.1:8470)"},
    {"--db", "FILE", FLAG_TEXT, AT(db), 0, 0, "the database ($XDG_DATA_HOME/tailopt/tailopt.db)"},
    {"--threads", "N", FLAG_COUNT, AT(threads), 1, 4096,
     "threads that compute at once (one per processor)"},
    {"--token-file", "FILE", FLAG_TEXT, AT(token_file), 0, 0,
     "require a token; each line is TOKEN or TOKEN read-only"},
    {"--tls-cert", "FILE", FLAG_TEXT, AT(tls_cert), 0, 0, "serve HTTPS with this PEM certificate"},
    {"--tls-key", "FILE", FLAG_TEXT, AT(tls_key), 0, 0, "the certificate's PEM key"},
    {"--allow-host", "NAME", FLAG_LIST, AT(allowed_hosts), 0, 0,
     "a name that clients reach the daemon by; may be repeated"},
    {"--allow-worker", "CIDR", FLAG_LIST, AT(allowed_workers), 0, 0,
     "where workers may be; may be repeated (loopback)"},
    {"--memory", "SIZE", FLAG_SIZE, AT(memory), 1 << 20, 1e18,
     "the budget of running jobs, as in 8G (half of the memory)"},
    {"--max-jobs", "N", FLAG_COUNT, AT(max_jobs), 1, 10000, "queued and running jobs (1000)"},
    {"--idle-timeout", "SECONDS", FLAG_COUNT, AT(idle_timeout), 1, 86400,
     "close idle and slow connections after this (30)"},
    {"--retention", "DAYS", FLAG_NUMBER, AT(retention), 0, 1e6,
     "delete jobs this long after they end (0: never)"},
    {"--start-paused", "", FLAG_SWITCH, AT(start_paused), 0, 0,
     "pause unfinished jobs instead of resuming them"},
    {"--private", "", FLAG_SWITCH, AT(is_private), 0, 0,
     "how tailopt and Python start a daemon that ends with them"},
    {"--backup", "FILE", FLAG_TEXT, AT(backup), 0, 0,
     "copy the database, even while it is in use, and exit"},
    {"--restore", "FILE", FLAG_TEXT, AT(restore), 0, 0,
     "put this copy in the database's place, and exit"},
};
enum { FLAG_TOTAL = sizeof FLAGS / sizeof *FLAGS };

static void print_help(void)
{
    puts("Usage: tailoptd [OPTION]...\n"
         "Finds the decision with the least risk under uncertainty, for jobs sent over HTTP.\n"
         "Defaults are in brackets.\n");
    for (const flag *option = FLAGS; option < FLAGS + FLAG_TOTAL; option++) {
        printf("  %s %-*s %s\n", option->name, 22 - (int)strlen(option->name), option->argument,
               option->help);
    }
    printf("  %-23s %s\n  %-23s %s\n", "--help", "print this and exit", "--version",
           "print the version and exit");
}

/* The bytes that a suffix such as G, GB or GiB stands for; 0 if it is none of those. */
static double unit_of(const char *suffix)
{
    static const char PREFIXES[] = "KkMmGgTt";
    if (!*suffix) {
        return 1;
    }
    const char *prefix = strchr(PREFIXES, *suffix);
    const char *rest = suffix + 1;
    bool known = prefix && (!*rest || strcasecmp(rest, "B") == 0 || strcasecmp(rest, "iB") == 0);
    return known ? ldexp(1, 10 * (1 + (int)(prefix - PREFIXES) / 2)) : 0;
}

static bool set_number(const flag *option, const char *text, double *value)
{
    char *end = NULL;
    double number = strtod(text, &end);
    double unit = option->kind == FLAG_SIZE ? unit_of(end) : *end == '\0';
    *value = number * unit;
    if (end != text && unit > 0 && *value >= option->least && *value <= option->most &&
        (option->kind != FLAG_COUNT || number == floor(number))) {
        return true;
    }
    fprintf(stderr, "tailoptd: %s is \"%s\"; it must be ", option->name, text);
    if (option->kind == FLAG_SIZE) {
        fputs("a size of 1M or more, such as 512M or 8G\n", stderr);
    } else {
        fprintf(stderr, "a %snumber from %.0f to %.0f\n",
                option->kind == FLAG_COUNT ? "whole " : "", option->least, option->most);
    }
    return false;
}

static bool set_flag(const flag *option, const char *text, daemon_flags *flags)
{
    void *member = (char *)flags + option->offset;
    if (option->kind == FLAG_SWITCH) {
        *(bool *)member = true;
        if (text) {
            fprintf(stderr, "tailoptd: %s takes no value\n", option->name);
        }
        return !text;
    }
    if (!text || !*text) {
        fprintf(stderr, "tailoptd: %s needs a value: %s\n", option->name, option->argument);
        return false;
    }
    if (option->kind == FLAG_TEXT) {
        *(const char **)member = text;
        return true;
    }
    if (option->kind != FLAG_LIST) {
        return set_number(option, text, member);
    }
    text_list *list = member;
    if (list->count == MAX_REPEATS) {
        fprintf(stderr, "tailoptd: %s may be given %d times at most\n", option->name, MAX_REPEATS);
        return false;
    }
    list->items[list->count++] = text;
    return true;
}

static const flag *find_flag(const char *word)
{
    size_t length = strcspn(word, "=");
    for (const flag *option = FLAGS; option < FLAGS + FLAG_TOTAL; option++) {
        if (strlen(option->name) == length && strncmp(option->name, word, length) == 0) {
            return option;
        }
    }
    fprintf(stderr, "tailoptd: unknown option \"%.*s\"; --help lists them\n", (int)length, word);
    return NULL;
}

bool flags_read(int argc, char **argv, daemon_flags *flags, int *status)
{
    *flags = (daemon_flags){.listen = "127.0.0.1:8470",
                            .threads = host_processors(),
                            .max_jobs = 1000,
                            .idle_timeout = 30};
    for (int i = 1; i < argc; i++) {
        *status = EXIT_SUCCESS;
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            print_help();
            return false;
        }
        if (strcmp(argv[i], "--version") == 0) {
            puts("tailoptd " TAILOPT_VERSION);
            return false;
        }
        *status = EXIT_USAGE;
        const flag *option = find_flag(argv[i]);
        if (!option) {
            return false;
        }
        const char *equals = strchr(argv[i], '=');
        const char *text = equals ? equals + 1 : option->kind == FLAG_SWITCH ? NULL : argv[++i];
        if (!set_flag(option, text, flags)) {
            return false;
        }
    }
    flags->listen = flags->is_private ? "127.0.0.1:0" : flags->listen;
    if (flags->backup && flags->restore) {
        fputs("tailoptd: give --backup or --restore, not both\n", stderr);
        return false;
    }
    if (!flags->tls_cert != !flags->tls_key) {
        fputs("tailoptd: --tls-cert and --tls-key go together\n", stderr);
        return false;
    }
    return true;
}
