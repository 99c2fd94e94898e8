/* Every file seems to be on NFS. */
#include <linux/magic.h>
#include <sys/vfs.h>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
int fstatfs(int file, struct statfs *system)
{
    (void)file;
    *system = (struct statfs){.f_type = NFS_SUPER_MAGIC};
    return 0;
}
