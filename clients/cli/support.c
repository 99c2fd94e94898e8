#include "clients/cli/support.h"

#include <errno.h>
#include <math.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "formats/document.h"

enum { MOST_FILE_BYTES = 1 << 30 };

void *need(void *allocated)
{
    if (!allocated) {
        fputs("tailopt: out of memory\n", stderr);
        exit(EXIT_UNAVAILABLE);
    }
    return allocated;
}

char *text_from(const char *format, va_list arguments)
{
    char *text = NULL;
    return need(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *text_printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = text_from(format, arguments);
    va_end(arguments);
    return text;
}

exit_code complain(exit_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = text_from(format, arguments);
    va_end(arguments);
    flockfile(stderr);
    fputs("tailopt: ", stderr);
    print_plain(stderr, text, 0);
    fputc('\n', stderr);
    funlockfile(stderr);
    free(text);
    return code;
}

const char *load_file(const char *path, buffer *contents)
{
    *contents = (buffer){0};
    FILE *in = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    if (!in) {
        return strerror(errno);
    }
    for (size_t room = 1 << 16; !feof(in) && !ferror(in) && room <= MOST_FILE_BYTES; room *= 2) {
        contents->bytes = need(realloc(contents->bytes, contents->capacity = room + 1));
        contents->size += fread(contents->bytes + contents->size, 1, room - contents->size, in);
        contents->bytes[contents->size] = '\0';
    }
    const char *failure = ferror(in) ? strerror(errno) : feof(in) ? NULL : "it is 1 GiB or more";
    if (in != stdin) {
        fclose(in);
    }
    return failure;
}

exit_code read_file(const char *path, buffer *contents)
{
    const char *failure = load_file(path, contents);
    return failure ? complain(EXIT_BAD_INPUT, "cannot read %s: %s", path, failure) : EXIT_DONE;
}

size_t text_width(const char *text)
{
    size_t width = 0;
    for (; *text; text++) {
        width += (*text & 0xc0) != 0x80;
    }
    return width;
}

void print_plain(FILE *out, const char *text, size_t width)
{
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        const bool is_wide_control = c[0] == 0xc2 && c[1] >= 0x80 && c[1] < 0xa0;
        fputc(*c < ' ' || *c == 0x7f || is_wide_control ? ' ' : *c, out);
        c += is_wide_control;
    }
    for (size_t used = text_width(text); used < width; used++) {
        fputc(' ', out);
    }
}

void print_json(json_t *value)
{
    char *text = need(document_encode(value, NULL));
    puts(text);
    free(text);
}

const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

double number_at(const json_t *object, const char *key)
{
    const json_t *number = json_object_get(object, key);
    return json_is_number(number) ? json_number_value(number) : NAN;
}

void set_new(json_t *object, const char *key, json_t *value)
{
    need(json_object_set_new_nocheck(object, key, value) == 0 ? object : NULL);
}

void append_new(json_t *array, json_t *value)
{
    need(json_array_append_new(array, value) == 0 ? array : NULL);
}

static fingerprint spell(XXH128_hash_t bits)
{
    fingerprint print;
    snprintf(print.text, sizeof print.text, "%016llx%016llx", (unsigned long long)bits.high64,
             (unsigned long long)bits.low64);
    return print;
}

void fingerprint_extend(fingerprint *print, const void *bytes, size_t size)
{
    const fingerprint both[] = {*print, spell(XXH3_128bits(bytes, size))};
    *print = spell(XXH3_128bits(both, sizeof both));
}

fingerprint fingerprint_at_random(void)
{
    XXH128_hash_t bits;
    if (getrandom(&bits, sizeof bits, 0) != sizeof bits) {
        exit(complain(EXIT_UNAVAILABLE, "no random numbers can be had: %s", strerror(errno)));
    }
    return spell(bits);
}

double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static atomic_bool interrupted;

static void note_interrupt(int signal_number)
{
    (void)signal_number;
    interrupted = true;
}

void catch_interrupts(void)
{
    const struct sigaction action = {.sa_handler = note_interrupt,
                                     .sa_flags = SA_RESTART | SA_RESETHAND};
    struct sigaction hangup;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 &&
        hangup.sa_handler != SIG_IGN) { /* as under nohup */
        sigaction(SIGHUP, &action, NULL);
    }
}

bool is_interrupted(void)
{
    return interrupted;
}
