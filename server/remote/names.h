/* The addresses of a worker that is given by name. libcurl would look them up itself, but it waits
 * for the answer whenever it gives a request up, and all other requests wait with it. Here each
 * look-up has a thread that nobody waits for. */
#ifndef TAILOPT_REMOTE_NAMES_H
#define TAILOPT_REMOTE_NAMES_H

/* Starts zeroed, and belongs to one thread. */
typedef struct {
    char *entry;         /* HOST:PORT:ADDRESS,... for CURLOPT_RESOLVE; NULL if none is known */
    const char *failure; /* why none is */
    double expiry;
    struct name_lookup *lookup; /* under way, or NULL */
} host_name;

typedef enum { NAME_KNOWN, NAME_AWAITED, NAME_UNKNOWN } name_state;

/* Takes in an answer that has come, and asks again if one is due. The old addresses serve
 * meanwhile. */
name_state name_consult(host_name *name, const char *url, double now);
void name_release(host_name *name);

#endif
