/* Keeping OpenBLAS to one thread, and from waiting for ever for memory. */
#ifndef SERVER_BLAS_H
#define SERVER_BLAS_H

#include <stdbool.h>
#include <stddef.h>

/* OpenBLAS maps this much for each caller at a time, keeps it, and retries a failure without end.
 */
enum { BLAS_BUFFER_BYTES = 129 << 20 };

/* Executes the program again, unless its environment asks for one thread. No call can do the same:
 * OpenBLAS takes threads and buffers as it is loaded, and its OpenMP build asks each calling
 * thread's own setting. It must run before OpenBLAS's constructor. */
void blas_before_loading(int argc, char **argv, char **environment);
/* Has it map the buffers of so many callers, which must fit. False if memory is short. */
bool blas_reserve(size_t callers);

#endif
