/* Puts tables side by side, on the dates that all of them have. */
#ifndef TAILOPT_DATASETS_JOINING_H
#define TAILOPT_DATASETS_JOINING_H

#include "server/datasets/dataset.h"

typedef struct {
    const char *id;
    const char *name; /* that labels its columns; or NULL to keep their labels */
    dataset table;
} join_member;

/* The caller releases `joined` in any case. Its cautions are the members', and say which dates
 * were left out. error->field is "dataset". */
tailopt_status datasets_join(const join_member *members, size_t count, dataset *joined,
                             tailopt_error *error);

#endif
