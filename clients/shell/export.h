/* What the program prints instead of serving. */
#ifndef TAILOPT_SHELL_EXPORT_H
#define TAILOPT_SHELL_EXPORT_H

#include "clients/shell/roof.h"

/* A job for the workers at `urls`, which are separated by commas. */
tailopt_status export_spec(Roof *roof, const char *urls, tailopt_error *error);
/* The design in a JSON file ("-" for standard input): a job, its result, or x alone. */
tailopt_status export_vtk(Roof *roof, const char *path, tailopt_error *error);

#endif
