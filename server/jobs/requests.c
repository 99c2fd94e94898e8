/* What users ask of jobs: to check, submit, stop, resume and delete them. */
#include "server/jobs/queue.h"
#include "server/jobs/simulators.h"

#include "server/log.h"

#include <gnutls/crypto.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* A valid spec, in the forms in which it is stored. */
typedef struct {
    loaded_spec loaded;
    char *spec, *shown, *variable_names, *warnings;
    simulator_list simulators; /* of a new job */
    size_t memory_bytes;
} prepared_job;

static void prepared_job_release(prepared_job *job)
{
    loaded_spec_release(&job->loaded);
    simulators_release(&job->simulators);
    free(job->spec);
    free(job->shown);
    free(job->variable_names);
    free(job->warnings);
}

static stored_spec stored_form(const prepared_job *job)
{
    return (stored_spec){.spec = job->spec,
                         .shown = job->shown,
                         .warnings = job->warnings,
                         .memory_bytes = job->memory_bytes};
}

static bool encode(prepared_job *job)
{
    job_spec *spec = job->loaded.spec;
    json_t *shown = spec_shown(spec->filled);
    json_t *names = spec_variable_names(spec);
    bool has_secrets = shown && !json_equal(shown, spec->filled);
    job->spec = document_encode(spec->filled, NULL);
    job->shown = has_secrets ? document_encode(shown, NULL) : NULL;
    job->variable_names = names ? document_encode(names, NULL) : NULL;
    job->warnings = document_encode(spec->warnings, NULL);
    bool encoded =
        shown && job->spec && (job->shown || !has_secrets) && job->variable_names && job->warnings;
    json_decref(shown);
    json_decref(names);
    return encoded;
}

/* Takes the document. */
static bool prepare(job_queue *queue, json_t *document, bool is_stored, allowance *room,
                    prepared_job *job, refusal *why)
{
    double decoding = room->asked;
    bool loaded = load_spec(&queue->settings, document, is_stored, NULL, room, &job->loaded, why);
    json_decref(document);
    if (!loaded || !(encode(job) || REFUSE_NO_MEMORY(why))) {
        return false;
    }
    /* A run decodes the stored text, not the request's. */
    double reading = room->asked - decoding + footprint_of_json(job->spec, strlen(job->spec));
    return measure_memory(&queue->settings, job->loaded.spec, reading, &job->memory_bytes, why);
}

static bool prepare_body(job_queue *queue, const buffer *body, allowance *room, prepared_job *job,
                         refusal *why)
{
    json_t *document = NULL;
    return accept_json(body, room, &document, why) &&
           prepare(queue, document, false, room, job, why) &&
           (simulators_describe(job->loaded.spec, &job->simulators) || REFUSE_NO_MEMORY(why)) &&
           simulators_find_sources(queue->settings.db, job->loaded.spec, &job->simulators, why);
}

bool jobs_check(job_queue *queue, const buffer *body, bool with_runs, allowance *room,
                buffer *verdict, refusal *why)
{
    prepared_job job = {0};
    bool valid = prepare_body(queue, body, room, &job, why);
    if (valid) {
        buffer_format(verdict, "{\"valid\":true,\"warnings\":%s,\"memory_bytes\":%zu,\"spec\":",
                      job.warnings, job.memory_bytes);
        buffer_text(verdict, job.shown ? job.shown : job.spec);
        if (with_runs) {
            buffer_text(verdict, ",\"first_runs\":");
            buffer_json(verdict, spec_first_runs(job.loaded.spec));
        }
        buffer_text(verdict, "}");
    }
    prepared_job_release(&job);
    return valid;
}

/* Sets *id to the job that the key made earlier, or to 0. */
static bool find_earlier(store *db, const new_job *job, job_id *id, refusal *why)
{
    *id = 0;
    if (!job->idempotency_key) {
        return true;
    }
    bool same = false;
    store_status status = store_find_key(db, job->idempotency_key, job->digest, id, &same);
    if (status == STORE_OK && !same) {
        return REFUSE(why, REFUSAL_KEY_REUSED,
                      "This Idempotency-Key made job %" PRId64 ", from a different body.", *id);
    }
    return status == STORE_NOT_FOUND || accept_stored(status, "job", why);
}

static bool add_job(job_queue *queue, const new_job *job, loaded_spec *loaded, job_id *id,
                    refusal *why)
{
    active_job *active = active_job_create(queue, 0, job->spec.memory_bytes);
    if (!active) {
        return REFUSE_NO_MEMORY(why);
    }
    store_status status = store_add_job(queue->settings.db, job, id);
    if (status != STORE_OK) {
        active_job_free(active);
        if (status == STORE_CONFLICT || status == STORE_NOT_FOUND) {
            return REFUSE(why, REFUSAL_INVALID_SPEC, "%s has just been deleted.",
                          status == STORE_CONFLICT ? "One of its datasets"
                                                   : "A job that it reuses");
        }
        return accept_stored(status, "job", why);
    }
    log_event(LOG_LEVEL_INFO, "job_submitted", "id=%" PRId64 " name=%s", *id, job->name);
    active->id = *id;
    queue_add(queue, active, loaded);
    return true;
}

bool jobs_submit(job_queue *queue, const buffer *body, allowance *room, const char *key, job_id *id,
                 bool *is_new, refusal *why)
{
    store *db = queue->settings.db;
    unsigned char digest[DIGEST_SIZE];
    new_job job = {.idempotency_key = key, .digest = key ? digest : NULL};
    *is_new = false;
    if (key && gnutls_hash_fast(GNUTLS_DIG_SHA256, body->bytes, body->size, digest) != 0) {
        return REFUSE_NO_MEMORY(why);
    }
    bool accepted = find_earlier(db, &job, id, why);
    if (!accepted || *id) {
        return accepted;
    }
    prepared_job prepared = {0};
    accepted = queue_has_room(queue, why) && prepare_body(queue, body, room, &prepared, why);
    if (accepted) {
        job.name = prepared.loaded.spec->name;
        job.spec = stored_form(&prepared);
        job.variable_names = prepared.variable_names;
        job.datasets = prepared.loaded.spec->datasets;
        job.simulators = prepared.simulators.simulators;
        job.simulator_count = prepared.simulators.count;
        /* Another request may have used the key, or the last place, while this one was read. */
        pthread_mutex_lock(&queue->transition);
        accepted = find_earlier(db, &job, id, why);
        if (accepted && !*id) {
            accepted = *is_new =
                queue_has_room(queue, why) && add_job(queue, &job, &prepared.loaded, id, why);
        }
        pthread_mutex_unlock(&queue->transition);
    }
    prepared_job_release(&prepared);
    return accepted;
}

static bool stop_job(job_queue *queue, job_id id, job_state target, refusal *why)
{
    store *db = queue->settings.db;
    active_job *job = queue_find(queue, id);
    if (job) {
        if (job->requested == JOB_CANCELLED && target == JOB_PAUSED) {
            return REFUSE(why, REFUSAL_WRONG_STATE, "The job is being cancelled.");
        }
        if (!accept_stored(store_request_state(db, id, target), "job", why)) {
            return false;
        }
        queue_interrupt(job, target);
        return true;
    }
    job_summary stored;
    if (!accept_stored(store_summarize_job(db, id, &stored), "job", why)) {
        return false;
    }
    if (stored.state != JOB_PAUSED || target != JOB_CANCELLED) {
        return stored.state == target ||
               REFUSE(why, REFUSAL_WRONG_STATE, "The job has already ended: its state is %s.",
                      JOB_STATE_NAMES[stored.state]);
    }
    if (!accept_stored(store_cancel_paused(db, id), "job", why)) {
        return false;
    }
    log_event(LOG_LEVEL_INFO, "job_cancelled", "id=%" PRId64, id);
    queue_note_state(queue);
    return true;
}

bool jobs_stop(job_queue *queue, job_id id, job_state target, refusal *why)
{
    pthread_mutex_lock(&queue->transition);
    bool accepted = stop_job(queue, id, target, why);
    pthread_mutex_unlock(&queue->transition);
    return accepted;
}

/* Leaves `job` empty if the body changes nothing. */
static bool prepare_extension(job_queue *queue, job_id id, const buffer *body, allowance *room,
                              prepared_job *job, refusal *why)
{
    json_t *request = NULL;
    json_t *filled = NULL;
    bool is_blank = body->size == 0 || strspn(body->bytes, " \t\r\n") == body->size;
    bool accepted = is_blank || accept_json(body, room, &request, why);
    bool is_empty = !request || (json_is_object(request) && json_object_size(request) == 0);
    if (accepted && !is_empty) {
        accepted = load_stored_document(queue->settings.db, id, room, &filled, why);
    }
    if (accepted && !is_empty) {
        json_t *changed = NULL;
        json_t *faults = NULL;
        spec_status status = spec_change_stop(filled, request, &changed, &faults);
        accepted =
            accept_spec(status, faults, why) && prepare(queue, changed, true, room, job, why);
    }
    json_decref(request);
    json_decref(filled);
    return accepted;
}

static bool resume_job(job_queue *queue, job_id id, prepared_job *prepared, refusal *why)
{
    const stored_spec form = stored_form(prepared);
    const stored_spec *changed = form.spec ? &form : NULL;
    store *db = queue->settings.db;
    active_job *running = queue_find(queue, id);
    if (running && running->requested != JOB_STATES) {
        return REFUSE(why, REFUSAL_WRONG_STATE, "The job is still stopping. Try again.");
    }
    if (running && changed) {
        return REFUSE(why, REFUSAL_WRONG_STATE,
                      "The job is under way. Pause it before changing its limits.");
    }
    if (running) {
        queue_wake(running);
        return true;
    }
    job_summary stored;
    if (!accept_stored(store_summarize_job(db, id, &stored), "job", why)) {
        return false;
    }
    if (stored.state == JOB_SUCCEEDED && !changed) {
        return REFUSE(why, REFUSAL_WRONG_STATE,
                      "The job has succeeded. To extend it, send wider limits, such as "
                      "{\"stop\": {\"max_evaluations\": 100000}}.");
    }
    if (!queue_has_room(queue, why)) {
        return false;
    }
    active_job *job =
        active_job_create(queue, id, changed ? changed->memory_bytes : stored.memory_bytes);
    if (!job) {
        return REFUSE_NO_MEMORY(why);
    }
    if (!accept_stored(store_requeue_job(db, id, changed), "job", why)) {
        active_job_free(job);
        return false;
    }
    log_event(LOG_LEVEL_INFO, "job_resumed", "id=%" PRId64, id);
    queue_add(queue, job, &prepared->loaded);
    return true;
}

bool jobs_resume(job_queue *queue, job_id id, const buffer *body, allowance *room, refusal *why)
{
    prepared_job prepared = {0};
    bool accepted = prepare_extension(queue, id, body, room, &prepared, why);
    if (accepted) {
        pthread_mutex_lock(&queue->transition);
        accepted = resume_job(queue, id, &prepared, why);
        pthread_mutex_unlock(&queue->transition);
    }
    prepared_job_release(&prepared);
    return accepted;
}

bool jobs_delete(job_queue *queue, job_id id, refusal *why)
{
    store *db = queue->settings.db;
    job_summary stored;
    pthread_mutex_lock(&queue->transition);
    bool deleted = accept_stored(store_summarize_job(db, id, &stored), "job", why) &&
                   (job_has_ended(stored.state) ||
                    REFUSE(why, REFUSAL_WRONG_STATE, "The job is %s. Cancel it first.",
                           JOB_STATE_NAMES[stored.state])) &&
                   accept_stored(store_delete_job(db, id), "job", why);
    pthread_mutex_unlock(&queue->transition);
    if (deleted) {
        log_event(LOG_LEVEL_INFO, "job_deleted", "id=%" PRId64, id);
    }
    return deleted;
}
