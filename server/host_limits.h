/* What the machine, or the container, lets the daemon use. */
#ifndef SERVER_HOST_LIMITS_H
#define SERVER_HOST_LIMITS_H

double host_processors(void);
/* Bytes. */
double host_memory(void);
/* The bytes that ulimit -v and -d leave to be mapped; infinite if there is no such limit. */
double host_address_room(void);
/* Takes as many file descriptors as the system allows. */
void host_raise_file_limit(void);

#endif
