/* /v1/datasets */
#include "server/http/routes.h"

#include "server/clock.h"
#include "server/datasets/files/files.h"
#include "server/log.h"

#include <inttypes.h>
#include <microhttpd.h>
#include <string.h>
#include <sys/random.h>

enum { MAX_NAME = 200, ID_SIZE = 24 };

/* curl -d sends a file as a form, without its line ends, so that rows run together. */
static bool seems_joined(const buffer *body, const char *type)
{
    return type && strcasecmp(type, MHD_HTTP_POST_ENCODING_FORM_URLENCODED) == 0 && body->bytes &&
           !memchr(body->bytes, '\n', body->size) && !memchr(body->bytes, '\r', body->size);
}

static bool refuse_csv(exchange *call, const tailopt_error *error, bool joined)
{
    static const char ADVICE[] =
        "; the body has no line end: send the file with curl --data-binary, since -d removes them";
    if (*error->field) {
        call->why.members = json_pack("{s:o}", "option", json_text(error->field));
    }
    return REFUSE(&call->why, REFUSAL_INVALID_DATASET, "%s%s", error->detail, joined ? ADVICE : "");
}

static bool read_option(exchange *call, const char *name, const char *value, void *options)
{
    tailopt_error error = {0};
    if (strcmp(name, "name") == 0) {
        return strlen(value) <= MAX_NAME ||
               REFUSE(&call->why, REFUSAL_BAD_REQUEST, "A name has up to %d bytes.", MAX_NAME);
    }
    return csv_set_option(options, name, value, &error) == TAILOPT_OK ||
           REFUSE(&call->why, REFUSAL_BAD_REQUEST, "%s", error.detail);
}

/* Random, so that a spec which names a dataset cannot find another table on another daemon. */
static bool make_id(char id[ID_SIZE])
{
    uint64_t bits = 0;
    bool drawn = getrandom(&bits, sizeof bits, 0) == sizeof bits;
    snprintf(id, ID_SIZE, "ds-%016" PRIx64, bits);
    return drawn;
}

/* Packs the table over the body, whose memory is at hand, and releases it before the store makes
 * one more copy. */
static bool store_table(exchange *call, dataset *table, json_t *reading)
{
    const char *name = request_query(call, "name");
    char id[ID_SIZE];
    char now[TIMESTAMP_SIZE];
    clock_format(clock_unix_ms(), now);
    if (!make_id(id)) {
        return REFUSE(&call->why, REFUSAL_INTERNAL, "The system gives no random numbers.");
    }
    json_t *description = json_pack("{s:s,s:o,s:s}", "id", id, "name", json_text(name ? name : ""),
                                    "created_at", now);
    call->reply.failed = json_object_update(description, reading) != 0;
    reply_json(call, MHD_HTTP_CREATED, description);
    if (call->reply.failed || dataset_pack(table, &call->body) != TAILOPT_OK) {
        return REFUSE_NO_MEMORY(&call->why);
    }
    size_t rows = table->rows, columns = table->columns;
    dataset_release(table);
    store_status status = store_add_dataset(call->settings->db, id, call->reply.bytes,
                                            call->body.bytes, call->body.size);
    if (status == STORE_OK) {
        reply_header(call, MHD_HTTP_HEADER_LOCATION, "/v1/datasets/%s", id);
        log_event(LOG_LEVEL_INFO, "dataset_added", "id=%s rows=%zu columns=%zu", id, rows, columns);
    }
    return accept_stored(status, "dataset", &call->why);
}

static bool take_room(void *room, size_t bytes)
{
    return allowance_take(room, (double)bytes);
}

/* Leaves the body whole, since a request that lacks room starts afresh in another lane. */
static bool read_table(exchange *call, const csv_options *options, const char *type, dataset *table,
                       json_t **reading)
{
    table_file file;
    tailopt_error error = {0};
    tailopt_status status = file_unpack(call->body.bytes, call->body.size, options, &file, &error);
    const bool joined = strcmp(file.format, "csv") == 0 && seems_joined(&call->body, type);
    if (status == TAILOPT_OK) {
        status = allowance_take(&call->room, footprint_of_csv(file.text, file.size))
                     ? file_read(&file, options, table, reading, &error)
                     : TAILOPT_NO_MEMORY;
    }
    table_file_release(&file);
    if (status == TAILOPT_NO_MEMORY) {
        return accept_allowance(&call->room, "table", &call->why) && REFUSE_NO_MEMORY(&call->why);
    }
    if (status == TAILOPT_OK) {
        return !joined || refuse_csv(call, &(tailopt_error){.detail = "the file is one row"}, true);
    }
    return refuse_csv(call, &error, joined);
}

bool handle_upload_dataset(exchange *call)
{
    const char *type = request_header(call, MHD_HTTP_HEADER_CONTENT_TYPE);
    if (type && strncasecmp(type, "multipart/", strlen("multipart/")) == 0) {
        return REFUSE(&call->why, REFUSAL_BAD_REQUEST,
                      "The body must be the file itself, not a form: curl --data-binary @FILE.");
    }
    csv_options options = {.meter = &(arena_meter){take_room, &call->room}};
    if (!request_each_query(call, read_option, &options)) {
        return false;
    }
    dataset table = {0};
    json_t *reading = NULL;
    bool stored =
        read_table(call, &options, type, &table, &reading) && store_table(call, &table, reading);
    dataset_release(&table);
    json_decref(reading);
    return stored;
}

static void write_listed(void *page, int64_t position, const char *description)
{
    if (page_admit(page, position)) {
        buffer_text(((list_page *)page)->out, description);
    }
}

bool handle_list_datasets(exchange *call)
{
    list_page page;
    if (!page_begin(call, "datasets", &page)) {
        return false;
    }
    store_status status =
        store_list_datasets(call->settings->db, page.before, page.limit + 1, write_listed, &page);
    page_end(&page);
    return accept_stored(status, "dataset", &call->why);
}

bool handle_get_dataset(exchange *call)
{
    store_status status =
        store_describe_dataset(call->settings->db, call->arguments[0], &call->reply);
    return accept_stored(status, "dataset", &call->why) && reply_json_text(call, MHD_HTTP_OK);
}

bool handle_delete_dataset(exchange *call)
{
    job_id user = 0;
    store_status status = store_delete_dataset(call->settings->db, call->arguments[0], &user);
    if (status == STORE_CONFLICT) {
        return REFUSE(&call->why, REFUSAL_DATASET_IN_USE,
                      "Job %" PRId64 " uses this dataset. Delete the jobs that use it first.",
                      user);
    }
    if (status == STORE_OK) {
        log_event(LOG_LEVEL_INFO, "dataset_deleted", "id=%s", call->arguments[0]);
    }
    return accept_stored(status, "dataset", &call->why) && reply_no_content(call);
}
