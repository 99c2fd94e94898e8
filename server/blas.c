#include "server/blas.h"

#include "server/host_limits.h"

#include <cblas.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

/* OpenBLAS exports these, but does not declare them. */
void *blas_memory_alloc(int position) __attribute__((weak));
void blas_memory_free(void *buffer) __attribute__((weak));

static bool sets_same_name(const char *entry, const char *setting)
{
    return strncmp(entry, setting, strcspn(setting, "=") + 1) == 0;
}

/* Returns only if it need not or cannot. */
static void restart_with(char *setting, char **argv, char **environment)
{
    bool is_set = false;
    size_t count = 0;
    for (; environment[count]; count++) {
        is_set = is_set || strcmp(environment[count], setting) == 0;
    }
    /* There is no base if the loader itself was the command, whose arguments are lost by now. */
    if (is_set || getauxval(AT_BASE) == 0) {
        return;
    }
    char **changed = calloc(count + 2, sizeof *changed);
    if (!changed) {
        return;
    }
    changed[0] = setting;
    for (size_t i = 0, kept = 1; i < count; i++) {
        if (!sets_same_name(environment[i], setting)) {
            changed[kept++] = environment[i];
        }
    }
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    execve((const char *)getauxval(AT_EXECFN), argv, changed);
    free(changed);
}

void blas_before_loading(int argc, char **argv, char **environment)
{
    static const char NO_ROOM[] = "tailoptd: ulimit -v or -d leaves no room for OpenBLAS\n";
    (void)argc;
    const int build = openblas_get_parallel();
    if (build == OPENBLAS_THREAD) {
        restart_with("OPENBLAS_NUM_THREADS=1", argv, environment);
    } else if (build == OPENBLAS_OPENMP) {
        restart_with("OMP_NUM_THREADS=1", argv, environment);
        if (host_address_room() < 1.1 * BLAS_BUFFER_BYTES) { /* it maps one as it is loaded */
            (void)!write(STDERR_FILENO, NO_ROOM, sizeof NO_ROOM - 1);
            _exit(EXIT_FAILURE);
        }
    }
}

bool blas_reserve(size_t callers)
{
    void **buffers = calloc(callers, sizeof *buffers);
    if (!buffers) {
        return false;
    }
    for (size_t i = 0; blas_memory_alloc && i < callers; i++) {
        buffers[i] = blas_memory_alloc(0);
    }
    for (size_t i = 0; i < callers && buffers[i]; i++) {
        blas_memory_free(buffers[i]);
    }
    free(buffers);
    return true;
}
