#include "server/remote/digest.h"

#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static digest hash(const void *bytes, size_t size)
{
    XXH128_canonical_t canonical;
    XXH128_canonicalFromHash(&canonical, XXH3_128bits(bytes, size));
    digest result;
    memcpy(result.bytes, canonical.digest, sizeof result.bytes);
    return result;
}

digest digest_extend(digest before, const void *bytes, size_t size)
{
    const digest both[] = {before, hash(bytes, size)};
    return hash(both, sizeof both);
}

digest digest_extend_text(digest before, const char *text)
{
    return digest_extend(before, text ? text : "", text ? strlen(text) : 0);
}
