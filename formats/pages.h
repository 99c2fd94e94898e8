/* Filling fresh memory 4 kB at a time costs the kernel more than reading numbers into it costs us.
 */
#ifndef TAILOPT_FORMATS_PAGES_H
#define TAILOPT_FORMATS_PAGES_H

#include <stddef.h>

/* As realloc, for a block that will be filled from end to end. A large one asks for huge pages. */
void *pages_resize(void *block, size_t size);

#endif
