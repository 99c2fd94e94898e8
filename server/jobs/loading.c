#include "server/jobs/loading.h"

#include "core/host.h"
#include "core/problem.h"
#include "server/datasets/dataset.h"

enum {
    MEBIBYTE = 1 << 20,
    INPUT_COPIES = 4, /* of a spec or a dataset: stored, decoded, selected, in the problem */
    RUNNER_BYTES = 2 * MEBIBYTE /* a thread's stack, and log rows that wait for their commit */
};

static bool check_budget(const queue_settings *settings, double bytes, refusal *why)
{
    if (bytes <= (double)settings->memory_budget) {
        return true;
    }
    refusal_describe(why, REFUSAL_OVER_BUDGET,
                     "The job may need %.0f MiB of memory, and the daemon's budget is %zu MiB. "
                     "Lower its sizes or sample limits, or raise the daemon's --memory.",
                     bytes / MEBIBYTE, settings->memory_budget / MEBIBYTE);
    refusal_point_at(why, "");
    return false;
}

typedef struct {
    const queue_settings *settings;
    loaded_spec *loaded;
    dataset *table;
    tailopt_status unpacked;
} dataset_source;

static void unpack_dataset(void *context, const void *content, size_t size)
{
    dataset_source *source = context;
    source->loaded->dataset_bytes += size;
    source->unpacked =
        content ? dataset_unpack(content, size, source->table, NULL) : TAILOPT_NO_MEMORY;
}

static spec_status load_dataset(void *context, const char *id, dataset *table)
{
    dataset_source *source = context;
    source->table = table;
    size_t allowed = source->settings->memory_budget / INPUT_COPIES;
    size_t used = source->loaded->dataset_bytes;
    store_status status = store_read_dataset(
        source->settings->db, id, used < allowed ? allowed - used : 0, unpack_dataset, source);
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
    dataset_source source = {.settings = settings, .loaded = loaded};
    spec_sources sources = {
        .context = &source, .load_dataset = load_dataset, .remote = loaded->session};
    json_t *faults = NULL;
    spec_status status = spec_read(document, &sources, &loaded->spec, &faults);
    if (!check_budget(settings, INPUT_COPIES * (double)loaded->dataset_bytes, why)) {
        json_decref(faults);
        return false;
    }
    return accept_spec(status, faults, why);
}

bool measure_memory(const queue_settings *settings, const loaded_spec *loaded, size_t text_bytes,
                    size_t *memory_bytes, refusal *why)
{
    const job_spec *spec = loaded->spec;
    double bytes = (double)solver_memory_bound(spec->problem, &spec->options, settings->threads) +
                   (double)(spec->problem->constraint_count * spec->n * sizeof(double)) +
                   INPUT_COPIES * (double)(text_bytes + loaded->dataset_bytes) + RUNNER_BYTES;
    if (!check_budget(settings, bytes, why)) {
        return false;
    }
    *memory_bytes = (size_t)bytes;
    return true;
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
