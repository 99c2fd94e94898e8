#include "server/jobs/active.h"

#include "server/clock.h"

#include <math.h>
#include <stdlib.h>

active_job *active_job_create(job_queue *queue, job_id id, size_t memory_bytes)
{
    active_job *job = calloc(1, sizeof *job);
    if (job) {
        job->queue = queue;
        job->id = id;
        job->claim = (memory_claim){.bytes = memory_bytes, .waiting_since = clock_seconds()};
        job->requested = JOB_STATES;
        job->progress.seconds_left = NAN;
        compute_turn_init(&job->turn, queue->pool);
        pthread_mutex_init(&job->mutex, NULL);
    }
    return job;
}

void active_job_free(active_job *job)
{
    if (job) {
        compute_turn_destroy(&job->turn);
        pthread_mutex_destroy(&job->mutex);
        json_decref(job->design_names);
        free(job);
    }
}

void queue_announce(job_queue *queue, active_job *job)
{
    *(job ? &job->revision : &queue->stopped_revision) = ++queue->revision;
    if (queue->changed) {
        queue->changed(queue->listener);
    }
}

bool queue_is_halted(job_queue *queue)
{
    pthread_mutex_lock(&queue->mutex);
    bool halted = queue->halted;
    pthread_mutex_unlock(&queue->mutex);
    return halted;
}

bool active_name_design(active_job *job, const job_spec *spec)
{
    json_t *all = spec_variable_names(spec), *names = json_array();
    bool named = all && names;
    for (size_t i = 0; named && i < spec->n && i < SHOWN_VARIABLES; i++) {
        named = json_array_append(names, json_array_get(all, i)) == 0;
    }
    json_decref(all);
    pthread_mutex_lock(&job->mutex);
    json_decref(job->design_names);
    job->design_names = names;
    pthread_mutex_unlock(&job->mutex);
    return named;
}

json_t *active_design(active_job *job)
{
    pthread_mutex_lock(&job->mutex);
    const size_t count = job->progress.running ? json_array_size(job->design_names) : 0;
    json_t *design = count > 0 ? json_object() : json_null();
    for (size_t i = 0; design && i < count; i++) {
        const char *name = json_string_value(json_array_get(job->design_names, i));
        if (json_object_set_new(design, name, json_figure(job->design[i])) != 0) {
            json_decref(design);
            design = NULL;
        }
    }
    pthread_mutex_unlock(&job->mutex);
    return design;
}

void active_note_start(active_job *job)
{
    pthread_mutex_lock(&job->queue->mutex);
    queue_announce(job->queue, job);
    pthread_mutex_unlock(&job->queue->mutex);
}

/* One that was put back before must first get a step done, or it might never finish any. */
void active_note_local(active_job *job)
{
    pthread_mutex_lock(&job->queue->mutex);
    job->is_local = true;
    job->claim.evictable = !job->was_evicted;
    pthread_mutex_unlock(&job->queue->mutex);
}

void active_note_steps(active_job *job, uint64_t iterations, uint64_t evaluations)
{
    job_queue *queue = job->queue;
    pthread_mutex_lock(&queue->mutex);
    job->revision = ++queue->revision;
    job->claim.evictable |= job->is_local && iterations > 0;
    queue->totals.iterations += iterations;
    queue->totals.evaluations += evaluations;
    pthread_mutex_unlock(&queue->mutex);
}
