#include "server/host_limits.h"

#include <limits.h>
#include <math.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum { LINE_SIZE = 1024 };

static bool read_line(const char *path, char line[LINE_SIZE])
{
    FILE *file = fopen(path, "re");
    if (!file) {
        return false;
    }
    bool read = fgets(line, LINE_SIZE, file) != NULL;
    fclose(file);
    line[read ? strcspn(line, "\n") : 0] = '\0';
    return read;
}

/* The tightest setting in the process's control group and those above it. A setting is "max", an
 * amount, or an amount and the period that it is for. */
static double group_limit(const char *setting)
{
    char group[LINE_SIZE];
    double limit = INFINITY;
    if (!read_line("/proc/self/cgroup", group) || strncmp(group, "0::", 3) != 0) {
        return limit;
    }
    const char *folder = group + 3;
    for (int length = (int)strlen(folder); length >= 0; length--) {
        if (folder[length] != '\0' && folder[length] != '/') {
            continue;
        }
        char path[PATH_MAX];
        char line[LINE_SIZE];
        snprintf(path, sizeof path, "/sys/fs/cgroup%.*s/%s", length, folder, setting);
        char *rest = line;
        double amount = read_line(path, line) ? strtod(line, &rest) : 0;
        if (amount > 0) {
            limit = fmin(limit, amount / fmax(1, strtod(rest, NULL)));
        }
    }
    return limit;
}

double host_processors(void)
{
    cpu_set_t allowed;
    bool known = sched_getaffinity(0, sizeof allowed, &allowed) == 0;
    double count = known ? CPU_COUNT(&allowed) : (double)sysconf(_SC_NPROCESSORS_ONLN);
    return fmax(1, fmin(count, ceil(group_limit("cpu.max"))));
}

double host_memory(void)
{
    double physical = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
    return fmin(physical, group_limit("memory.max"));
}

static double soft_limit(int resource)
{
    struct rlimit limit;
    const bool is_set = getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    return is_set ? (double)limit.rlim_cur : INFINITY;
}

static bool can_map(size_t bytes)
{
    void *trial = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

/* By bisection, to a mebibyte, which needs no account of what each limit counts. */
double host_address_room(void)
{
    double fits = 0, fails = fmin(soft_limit(RLIMIT_AS), soft_limit(RLIMIT_DATA));
    if (isinf(fails)) {
        return INFINITY;
    }
    while (fails - fits > 1 << 20) {
        const double middle = (fits + fails) / 2;
        *(can_map((size_t)middle) ? &fits : &fails) = middle;
    }
    return fits;
}

void host_raise_file_limit(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}
