#include "server/jobs/loading.h"

#include "server/datasets/dataset.h"

typedef struct {
    store *db;
    loaded_spec *loaded;
    dataset *table;
    tailopt_status unpacked;
} dataset_source;

static void unpack_dataset(void *context, const void *content, size_t size)
{
    dataset_source *source = context;
    source->loaded->dataset_bytes += size;
    source->unpacked = dataset_unpack(content, size, source->table, NULL);
}

static spec_status load_dataset(void *context, const char *id, dataset *table)
{
    dataset_source *source = context;
    source->table = table;
    store_status status = store_read_dataset(source->db, id, unpack_dataset, source);
    if (status == STORE_NOT_FOUND) {
        return SPEC_INVALID;
    }
    return status == STORE_OK && source->unpacked == TAILOPT_OK ? SPEC_OK : SPEC_NO_MEMORY;
}

bool load_spec(const queue_settings *settings, json_t *document, const remote_host *host,
               loaded_spec *loaded, refusal *why)
{
    loaded->session = remote_session_create(settings->remote, host);
    if (!loaded->session) {
        return REFUSE_NO_MEMORY(why);
    }
    dataset_source source = {.db = settings->db, .loaded = loaded};
    spec_sources sources = {
        .context = &source, .load_dataset = load_dataset, .remote = loaded->session};
    json_t *faults = NULL;
    spec_status status = spec_read(document, &sources, &loaded->spec, &faults);
    return accept_spec(status, faults, why);
}

void loaded_spec_release(loaded_spec *loaded)
{
    if (loaded->spec) {
        spec_free(loaded->spec);
    }
    if (loaded->session) {
        remote_session_free(loaded->session);
    }
    *loaded = (loaded_spec){0};
}

bool load_stored_document(store *db, job_id id, json_t **document, refusal *why)
{
    buffer text = {0};
    bool loaded = accept_stored(store_get_spec(db, id, SPEC_PART_FULL, &text), "job", why) &&
                  accept_json(&text, document, why);
    buffer_release(&text);
    return loaded;
}
