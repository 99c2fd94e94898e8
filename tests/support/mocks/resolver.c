/* Names without a name server. Those that start with "quick" are loopback's. So are those that
 * start with "slow", once the file that NAMES_READY names exists. No other name has an address. */
#include <dlfcn.h>
#include <netdb.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef int resolver(const char *, const char *, const struct addrinfo *, struct addrinfo **);

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **found)
{
    const char *ready = getenv("NAMES_READY");
    const bool is_slow = name && strncmp(name, "slow", 4) == 0;
    while (is_slow && ready && access(ready, F_OK) != 0) {
        usleep(10000);
    }
    struct addrinfo numeric = hints ? *hints : (struct addrinfo){0};
    numeric.ai_flags |= AI_NUMERICHOST;
    const bool is_known = is_slow || (name && strncmp(name, "quick", 5) == 0);
    resolver *real = (resolver *)dlsym(RTLD_NEXT, "getaddrinfo");
    return real(is_known ? "127.0.0.1" : name, service, &numeric, found);
}
