/* Tells the kinds of file apart, and unpacks gzip on zlib and zip on libzip. */
#define ZLIB_CONST
#include <string.h>
#include <zlib.h>

#include "formats/text.h"
#include "server/datasets/files/unpacking.h"

enum { MEMBER_BYTES = 512 }; /* that libzip holds for each */

static tailopt_status ask_meter(const unpacking *u, size_t bytes)
{
    return csv_may_take(u->options, bytes) ? TAILOPT_OK : FAIL_NO_MEMORY(u->error);
}

tailopt_status unpacking_append(unpacking *u, buffer *out, const void *bytes, size_t size)
{
    if (size > FILE_MAX_UNPACKED - out->size) {
        return FAIL(u->error, TAILOPT_INVALID, "", "unpacked, the file passes the limit of %d MiB",
                    FILE_MAX_UNPACKED >> 20);
    }
    TRY(ask_meter(u, size));
    buffer_append(out, bytes, size);
    return out->failed ? FAIL_NO_MEMORY(u->error) : TAILOPT_OK;
}

tailopt_status unpacking_refuse_damage(unpacking *u, const char *cause)
{
    return FAIL(u->error, TAILOPT_INVALID, "",
                "the %s file cannot be unpacked (%s); it may be cut short, or sent as text, as by "
                "curl -d in place of --data-binary",
                u->file->format, text_excerpt(cause).text);
}

static bool starts_with(const void *bytes, size_t size, const char *mark)
{
    return size >= strlen(mark) && memcmp(bytes, mark, strlen(mark)) == 0;
}

/* ---- gzip ---- */

/* Files that were packed apart and then joined are one file. */
static tailopt_status inflate_all(unpacking *u, z_stream *stream)
{
    for (int code = Z_OK; code != Z_STREAM_END || stream->avail_in > 0;) {
        unsigned char piece[PIECE_BYTES];
        stream->next_out = piece;
        stream->avail_out = sizeof piece;
        code = code == Z_STREAM_END ? inflateReset(stream) : inflate(stream, Z_NO_FLUSH);
        if (code == Z_MEM_ERROR) {
            return FAIL_NO_MEMORY(u->error);
        }
        if (code != Z_OK && code != Z_STREAM_END) {
            return unpacking_refuse_damage(u, stream->msg ? stream->msg : "it ends early");
        }
        TRY(unpacking_append(u, &u->file->unpacked, piece, sizeof piece - stream->avail_out));
    }
    return TAILOPT_OK;
}

static tailopt_status unpack_gzip(unpacking *u)
{
    enum { GZIP_WRAPPER = 16, TAR_MARK = 257 };
    table_file *file = u->file;
    z_stream stream = {.next_in = (const Bytef *)file->text, .avail_in = (uInt)file->size};
    if (inflateInit2(&stream, GZIP_WRAPPER + MAX_WBITS) != Z_OK) {
        return FAIL_NO_MEMORY(u->error);
    }
    file->format = "gzip";
    const tailopt_status status = inflate_all(u, &stream);
    inflateEnd(&stream);
    if (status == TAILOPT_OK && file->unpacked.size > TAR_MARK &&
        starts_with(file->unpacked.bytes + TAR_MARK, file->unpacked.size - TAR_MARK, "ustar")) {
        return FAIL(u->error, TAILOPT_INVALID, "",
                    "the file is a tar archive; unpack it, and upload the table");
    }
    return status;
}

/* ---- zip ---- */

static tailopt_status refuse_zip_error(unpacking *u, zip_error_t *error)
{
    const int code = zip_error_code_zip(error);
    if (code == ZIP_ER_NOPASSWD) {
        return FAIL(u->error, TAILOPT_INVALID, "",
                    "the archive has a password; unpack it, and upload the table");
    }
    return code == ZIP_ER_MEMORY ? FAIL_NO_MEMORY(u->error)
                                 : unpacking_refuse_damage(u, zip_error_strerror(error));
}

tailopt_status unpacking_read_member(unpacking *u, const char *name, piece_visitor *visit,
                                     void *context)
{
    zip_file_t *member = zip_fopen(u->archive, name, ZIP_FL_NOCASE);
    if (!member) {
        return refuse_zip_error(u, zip_get_error(u->archive));
    }
    tailopt_status status = TAILOPT_OK;
    for (zip_int64_t size = 1; size > 0 && status == TAILOPT_OK;) {
        char piece[PIECE_BYTES];
        size = zip_fread(member, piece, sizeof piece);
        status = size < 0 ? refuse_zip_error(u, zip_file_get_error(member))
                          : visit(context, piece, (size_t)size);
    }
    zip_fclose(member);
    return status;
}

static tailopt_status keep_piece(void *context, const char *bytes, size_t size)
{
    unpacking *u = context;
    return unpacking_append(u, &u->file->unpacked, bytes, size);
}

/* Folders do not count, and neither does what macOS adds. */
static tailopt_status unpack_only_member(unpacking *u)
{
    const char *only = NULL;
    size_t count = 0;
    for (zip_int64_t k = zip_get_num_entries(u->archive, 0); k-- > 0;) {
        const char *name = zip_get_name(u->archive, (zip_uint64_t)k, 0);
        if (name && *name && name[strlen(name) - 1] != '/' && !strstr(name, "__MACOSX/") &&
            !strstr(name, ".DS_Store")) {
            only = name;
            count++;
        }
    }
    if (count != 1) {
        return FAIL(u->error, TAILOPT_INVALID, "",
                    "the file is a zip archive of %zu files, and no .xlsx workbook; save the sheet "
                    "as CSV or .xlsx, or upload one file at a time",
                    count);
    }
    return unpacking_read_member(u, only, keep_piece, u);
}

/* libzip lists every member before it reads one. */
static tailopt_status count_members(unpacking *u)
{
    const char *at = u->file->text, *end = at + u->file->size;
    size_t count = 0;
    for (; (at = memmem(at, (size_t)(end - at), "PK\1\2", 4)); at++) {
        if (++count > FILE_MAX_MEMBERS) {
            return FAIL(u->error, TAILOPT_INVALID, "", "the archive has over %d files",
                        FILE_MAX_MEMBERS);
        }
    }
    return ask_meter(u, count * MEMBER_BYTES);
}

static tailopt_status unpack_zip(unpacking *u)
{
    u->file->format = "zip";
    TRY(count_members(u));
    zip_error_t error;
    zip_error_init(&error);
    zip_source_t *source = zip_source_buffer_create(u->file->text, u->file->size, 0, &error);
    u->archive = source ? zip_open_from_source(source, ZIP_RDONLY, &error) : NULL;
    tailopt_status status;
    if (!u->archive) {
        status = refuse_zip_error(u, &error);
        zip_source_free(source);
    } else if (zip_name_locate(u->archive, WORKBOOK_MEMBER, ZIP_FL_NOCASE) >= 0) {
        u->file->format = "xlsx";
        status = workbook_unpack(u);
    } else {
        status = unpack_only_member(u);
    }
    zip_discard(u->archive);
    zip_error_fini(&error);
    return status;
}

/* ---- Any file ---- */

tailopt_status file_unpack(const void *bytes, size_t size, const csv_options *options,
                           table_file *file, tailopt_error *error)
{
    *file = (table_file){size > 0 ? bytes : "", size, "csv", .warnings = json_array()};
    unpacking u = {options, file, .error = error};
    const bool is_gzip = starts_with(bytes, size, "\x1F\x8B");
    if (is_gzip || starts_with(bytes, size, "PK\3\4")) {
        TRY(is_gzip ? unpack_gzip(&u) : unpack_zip(&u));
        file->text = file->unpacked.bytes ? file->unpacked.bytes : "";
        file->size = file->unpacked.size;
    }
    if (options->sheet && !file->sheet) {
        return FAIL(error, TAILOPT_INVALID, "sheet", "sheet is given, but the file is no workbook");
    }
    return TAILOPT_OK;
}

/* A refusal says which sheet it is of, since the table may be on another. */
static tailopt_status refuse_sheet(const table_file *file, tailopt_error *error)
{
    const tailopt_error cause = *error;
    const char *all = json_string_value(file->sheets);
    error_describe(error, cause.field, "in the sheet '%s'%s%s%s, ",
                   text_excerpt(json_string_value(file->sheet)).text, all ? " (of " : "",
                   all ? all : "", all ? ")" : "");
    const size_t used = strlen(error->detail), length = strlen(cause.detail);
    memcpy(error->detail + (used + length < sizeof error->detail ? used : 0), cause.detail,
           length + 1);
    return TAILOPT_INVALID;
}

tailopt_status file_read(const table_file *file, const csv_options *options, dataset *table,
                         json_t **description, tailopt_error *error)
{
    csv_options own = *options;
    if (file->sheet) {
        own.encoding = "utf-8";
        own.delimiter = "comma";
        own.decimal = !own.decimal && file->has_points ? "point" : own.decimal;
    }
    const tailopt_status status = csv_read(file->text, file->size, &own, table, description, error);
    if (status != TAILOPT_OK) {
        return status == TAILOPT_INVALID && file->sheet && error ? refuse_sheet(file, error)
                                                                 : status;
    }
    json_t *read_as = json_object_get(*description, "read_as");
    if (json_object_set_new(read_as, "format", json_string(file->format)) != 0 ||
        json_object_set(read_as, "sheet", file->sheet ? file->sheet : json_null()) != 0 ||
        json_array_extend(json_object_get(*description, "warnings"), file->warnings) != 0) {
        dataset_release(table);
        json_decref(*description);
        *description = NULL;
        return FAIL_NO_MEMORY(error);
    }
    return TAILOPT_OK;
}

void table_file_release(table_file *file)
{
    json_decref(file->sheet);
    json_decref(file->sheets);
    json_decref(file->warnings);
    buffer_release(&file->unpacked);
    *file = (table_file){0};
}
