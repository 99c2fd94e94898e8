/* What the readers of packed files share. Sizes that a file states are never trusted: bytes are
 * counted as they come. */
#ifndef TAILOPT_DATASETS_FILES_UNPACKING_H
#define TAILOPT_DATASETS_FILES_UNPACKING_H

#include <zip.h>

#include "core/base/error.h"
#include "server/datasets/files/files.h"

enum { PIECE_BYTES = 1 << 15 };

typedef struct {
    const csv_options *options;
    table_file *file;
    tailopt_error *error;
    zip_t *archive;
    size_t xml_bytes;
} unpacking;

/* Asks the meter, and appends unless `out` would pass FILE_MAX_UNPACKED. */
tailopt_status unpacking_append(unpacking *u, buffer *out, const void *bytes, size_t size);
tailopt_status unpacking_refuse_damage(unpacking *u, const char *cause);

typedef tailopt_status piece_visitor(void *context, const char *bytes, size_t size);

/* Gives a member of the archive in pieces, of which the last is empty. */
tailopt_status unpacking_read_member(unpacking *u, const char *name, piece_visitor *visit,
                                     void *context);

/* ---- xml.c ---- */

/* Elements and attributes are known by their names without prefix. Any member may be NULL. */
typedef struct {
    tailopt_status (*start)(void *context, const char *name, const char **attributes);
    tailopt_status (*end)(void *context, const char *name);
    tailopt_status (*text)(void *context, const char *text, size_t size);
} xml_visitor;

tailopt_status xml_read(unpacking *u, const char *member, const xml_visitor *visitor,
                        void *context);
/* Empty if it is absent. */
const char *xml_attribute(const char **attributes, const char *name);
bool xml_flag(const char **attributes, const char *name);

/* ---- workbook.c and sheet.c ---- */

#define WORKBOOK_MEMBER "xl/workbook.xml"

typedef enum { SHOWN_AS_NUMBER, SHOWN_AS_DATE, SHOWN_AS_TIME } cell_style;

/* What the cells of a sheet refer to. */
typedef struct {
    buffer strings;       /* one after another, between zero bytes */
    buffer string_starts; /* a uint32_t for each */
    buffer styles;        /* a cell_style for each, as a byte */
    bool from_1904, awaits_calculation;
} workbook;

/* Whether an element's text is part of a string. Phonetic guides are not. */
typedef struct {
    bool in_text, in_guide;
} string_state;

void string_state_follow(string_state *state, const char *element, bool opens);

/* These two write CSV text into u->file->unpacked. */
tailopt_status workbook_unpack(unpacking *u);
tailopt_status sheet_unpack(unpacking *u, const workbook *book, const char *member);

#endif
