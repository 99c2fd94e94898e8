#include "formats/pages.h"

#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { LARGE_BLOCK = 4 << 20 };

void *pages_resize(void *block, size_t size)
{
    char *resized = realloc(block, size > 0 ? size : 1);
    if (resized && size >= LARGE_BLOCK) {
        /* Advice on a part would split the mapping, which could then grow only by a copy. */
        const size_t before = (uintptr_t)resized % (size_t)sysconf(_SC_PAGESIZE);
        madvise(resized - before, before + malloc_usable_size(resized), MADV_HUGEPAGE);
    }
    return resized;
}
