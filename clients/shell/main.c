/* tailopt-shell: a finite-element worker for the steel shell of docs/internals/shell.md. */
#include "clients/shell/export.h"
#include "clients/shell/service.h"
#include "core/base/error.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MIN_CELLS = 2, MAX_CELLS = 400, MAX_TOKEN_BYTES = 1024, EXIT_USAGE = 2 };

static const char USAGE[] =
    "Usage: tailopt-shell [--mesh AxB] [--listen HOST:PORT] [--token-file FILE]\n"
    "       tailopt-shell [--mesh AxB] --spec URL[,URL]...\n"
    "       tailopt-shell [--mesh AxB] --vtk FILE\n"
    "\n"
    "A tailopt worker that gives the strain energy and the area of a steel shell,\n"
    "with their shape gradients.\n"
    "\n"
    "  --mesh AxB          cells along the axis and around the arch, each from 2 to 400\n"
    "                      (default 24x24)\n"
    "  --listen HOST:PORT  where to serve; port 0 picks a free one (default 127.0.0.1:0)\n"
    "  --token-file FILE   require the bearer token in FILE (default: the one in\n"
    "                      TAILOPT_WORKER_TOKEN, if that is set)\n"
    "  --spec URLS         print a job for the workers at URLS, and exit\n"
    "  --vtk FILE          print a design as VTK, and exit; FILE is a job or an array in\n"
    "                      JSON, or - for standard input\n"
    "  --help, --version\n";

typedef struct {
    int along, across;
    const char *listen, *token_file, *spec, *vtk;
} Options;

static bool parse_mesh(const char *text, Options *options)
{
    char *end;
    const long along = strtol(text, &end, 10);
    if (*end != 'x' && *end != 'X') {
        return false;
    }
    const long across = strtol(end + 1, &end, 10);
    options->along = (int)along;
    options->across = (int)across;
    return !*end && along >= MIN_CELLS && along <= MAX_CELLS && across >= MIN_CELLS &&
           across <= MAX_CELLS;
}

/* Exits on --help, --version and any mistake. */
static Options parse_options(int argc, char **argv)
{
    static const struct option FLAGS[] = {
        {"mesh", required_argument, NULL, 'm'},       {"listen", required_argument, NULL, 'l'},
        {"token-file", required_argument, NULL, 't'}, {"spec", required_argument, NULL, 's'},
        {"vtk", required_argument, NULL, 'v'},        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},          {0}};
    Options options = {.along = 24, .across = 24};
    for (int flag; (flag = getopt_long(argc, argv, "h", FLAGS, NULL)) != -1;) {
        switch (flag) {
        case 'm':
            if (!parse_mesh(optarg, &options)) {
                fprintf(stderr, "tailopt-shell: --mesh %s: expected AxB, each from %d to %d\n",
                        optarg, MIN_CELLS, MAX_CELLS);
                exit(EXIT_USAGE);
            }
            break;
        case 'l':
            options.listen = optarg;
            break;
        case 't':
            options.token_file = optarg;
            break;
        case 's':
            options.spec = optarg;
            break;
        case 'v':
            options.vtk = optarg;
            break;
        case 'h':
            fputs(USAGE, stdout);
            exit(EXIT_SUCCESS);
        case 'V':
            puts("tailopt-shell " TAILOPT_VERSION);
            exit(EXIT_SUCCESS);
        default:
            fputs("Try tailopt-shell --help.\n", stderr);
            exit(EXIT_USAGE);
        }
    }
    if (optind < argc) {
        fprintf(stderr, "tailopt-shell: unexpected argument %s; try --help\n", argv[optind]);
        exit(EXIT_USAGE);
    }
    if ((options.listen || options.token_file) + !!options.spec + !!options.vtk > 1) {
        fputs("tailopt-shell: serving, --spec and --vtk exclude each other\n", stderr);
        exit(EXIT_USAGE);
    }
    return options;
}

/* The file holds one word. A byte-order mark and surrounding white space do not count. */
static tailopt_status read_token(const char *path, char token[MAX_TOKEN_BYTES],
                                 tailopt_error *error)
{
    FILE *file = fopen(path, "rb");
    if (!file) {
        return FAIL(error, TAILOPT_INVALID, "", "cannot open %s: %s", path, strerror(errno));
    }
    char text[MAX_TOKEN_BYTES + 1] = "";
    const size_t size = fread(text, 1, MAX_TOKEN_BYTES, file);
    fclose(file);

    static const char SPACE[] = " \t\r\n";
    const char *start = text + (strncmp(text, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0);
    start += strspn(start, SPACE);
    const char *end = start;
    while (isgraph((unsigned char)*end)) {
        end++;
    }
    if (size == MAX_TOKEN_BYTES || end == start || end + strspn(end, SPACE) != text + size) {
        return FAIL(error, TAILOPT_INVALID, "",
                    "%s must hold one token of printable ASCII, without spaces, in under %d bytes",
                    path, MAX_TOKEN_BYTES);
    }
    snprintf(token, MAX_TOKEN_BYTES, "%.*s", (int)(end - start), start);
    return TAILOPT_OK;
}

static tailopt_status run(Roof *roof, const Options *options, tailopt_error *error)
{
    if (options->spec) {
        TRY(export_spec(roof, options->spec, error));
    } else if (options->vtk) {
        TRY(export_vtk(roof, options->vtk, error));
    } else {
        char stored[MAX_TOKEN_BYTES];
        const char *token = getenv("TAILOPT_WORKER_TOKEN");
        if (options->token_file) {
            TRY(read_token(options->token_file, stored, error));
            token = stored;
        }
        return service_run(roof, options->listen ? options->listen : "127.0.0.1:0",
                           token && *token ? token : NULL, error);
    }
    return fflush(stdout) == 0 && !ferror(stdout)
               ? TAILOPT_OK
               : FAIL(error, TAILOPT_INVALID, "", "cannot write the output: %s", strerror(errno));
}

int main(int argc, char **argv)
{
    const Options options = parse_options(argc, argv);
    tailopt_error error;
    Roof *roof = roof_create(options.along, options.across);
    const tailopt_status status = roof ? run(roof, &options, &error) : FAIL_NO_MEMORY(&error);
    roof_free(roof);
    if (status != TAILOPT_OK) {
        fprintf(stderr, "tailopt-shell: %s\n", error.detail);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
