#include "server/jobs/loading.h"

#include "core/host.h"
#include "server/datasets/dataset.h"

#include <math.h>

enum {
    MEBIBYTE = 1 << 20,
    DATASET_COPIES = FOOTPRINT_CELL / sizeof(double),
    RUNNER_BYTES = 2 * MEBIBYTE /* a thread's stack, and log rows that wait for their commit */
};

typedef struct {
    store *db;
    allowance *room;
    dataset *table;
    tailopt_status unpacked;
} dataset_source;

static void unpack_dataset(void *context, const void *content, size_t size)
{
    dataset_source *source = context;
    double bytes = (double)dataset_unpacked_size(content, size);
    bool allowed = allowance_take(source->room, DATASET_COPIES * bytes);
    source->unpacked =
        content && allowed ? dataset_unpack(content, size, source->table, NULL) : TAILOPT_NO_MEMORY;
}

static spec_status load_dataset(void *context, const char *id, dataset *table)
{
    dataset_source *source = context;
    const allowance *room = source->room;
    source->table = table;
    size_t max_size =
        room ? (size_t)(fmax(room->limit - room->asked, 0) / DATASET_COPIES) : (size_t)INT64_MAX;
    store_status status = store_read_dataset(source->db, id, max_size, unpack_dataset, source);
    if (status == STORE_NOT_FOUND) {
        return SPEC_INVALID;
    }
    return status == STORE_OK && source->unpacked == TAILOPT_OK ? SPEC_OK : SPEC_NO_MEMORY;
}

bool load_spec(const queue_settings *settings, json_t *document, bool is_stored,
               const remote_host *host, allowance *room, loaded_spec *loaded, refusal *why)
{
    loaded->session = remote_session_create(settings->remote, host);
    if (!loaded->session) {
        return REFUSE_NO_MEMORY(why);
    }
    dataset_source source = {.db = settings->db, .room = room};
    spec_sources sources = {.context = &source,
                            .load_dataset = load_dataset,
                            .remote = loaded->session,
                            .room = room,
                            .is_stored = is_stored};
    json_t *faults = NULL;
    spec_status status = spec_read(document, &sources, &loaded->spec, &faults);
    return accept_allowance(room, "spec", why) && accept_spec(status, faults, why);
}

bool measure_memory(const queue_settings *settings, const job_spec *spec, double reading_bytes,
                    size_t *memory_bytes, refusal *why)
{
    double bytes = (double)solver_memory_bound(spec->problem, &spec->options, settings->threads) +
                   reading_bytes + RUNNER_BYTES;
    if (bytes <= (double)settings->memory_budget) {
        *memory_bytes = (size_t)bytes;
        return true;
    }
    refusal_describe(why, REFUSAL_OVER_BUDGET,
                     "The job may need %.0f MiB of memory, and the daemon's budget is %zu MiB. "
                     "Lower its sizes or sample limits, or raise the daemon's --memory.",
                     bytes / MEBIBYTE, settings->memory_budget / MEBIBYTE);
    refusal_point_at(why, "");
    return false;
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

bool load_stored_document(store *db, job_id id, allowance *room, json_t **document, refusal *why)
{
    buffer text = {0};
    bool loaded = accept_stored(store_get_spec(db, id, SPEC_PART_FULL, &text), "job", why) &&
                  accept_json(&text, room, document, why);
    buffer_release(&text);
    return loaded;
}
