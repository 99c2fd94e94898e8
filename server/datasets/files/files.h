/* Reads a table from any kind of file that is accepted. Each kind is first made into CSV text, so
 * that all are read by the same rules. */
#ifndef TAILOPT_DATASETS_FILES_FILES_H
#define TAILOPT_DATASETS_FILES_FILES_H

#include "server/datasets/csv.h"

enum {
    FILE_MAX_UNPACKED = 256 << 20, /* bytes of a packed file, and of a sheet as CSV */
    FILE_MAX_XML = 512 << 20,      /* bytes of a workbook's parts that are read */
    FILE_MAX_MEMBERS = 10000       /* of a zip archive */
};

typedef struct {
    const char *text; /* [size] */
    size_t size;
    const char *format; /* csv, gzip, zip or xlsx */
    json_t *sheet;      /* its name, if the file is a workbook */
    json_t *sheets;     /* the names of all, as a text, if there are several to choose from */
    json_t *warnings;
    buffer unpacked;
    bool has_points; /* the sheet stores numbers with decimals, which no text may overrule */
} table_file;

/* A plain file is not copied, so `bytes` must outlive `file`, which the caller releases in any
 * case. TAILOPT_NO_MEMORY if options->meter refuses. */
tailopt_status file_unpack(const void *bytes, size_t size, const csv_options *options,
                           table_file *file, tailopt_error *error);
/* As csv_read, with `format` and `sheet` in read_as. */
tailopt_status file_read(const table_file *file, const csv_options *options, dataset *table,
                         json_t **description, tailopt_error *error);
void table_file_release(table_file *file);

#endif
