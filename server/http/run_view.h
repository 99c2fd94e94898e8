/* A job's runs as clients see them. */
#ifndef SERVER_HTTP_RUN_VIEW_H
#define SERVER_HTTP_RUN_VIEW_H

#include "core/base/arena.h"
#include "core/base/limits.h"
#include "server/store/store.h"

typedef struct {
    const char *key; /* its name as a JSON string, and a colon */
    size_t size, column;
} shown_field;

typedef struct {
    shown_field *fields;
    size_t count;
} shown_fields;

typedef struct {
    const char *name;
    shown_fields inputs, outputs;
} shown_simulator;

/* The inputs or the outputs in a table. Simulators share a column if they give it the same name. */
typedef struct {
    json_t *fields; /* from each name to [its first column, its size], in order */
    size_t width;
} column_group;

/* Starts zeroed. */
typedef struct {
    arena memory;
    shown_simulator simulators[MAX_SIMULATORS];
    size_t simulator_count;
    column_group inputs, outputs;
    double *cells; /* of one line */
} run_view;

/* Release the view whatever the status. */
store_status run_view_load(run_view *view, store *db, job_id id);
void run_view_release(run_view *view);

void write_run_json(buffer *out, const run_view *view, const run_record *run);
void write_runs_header(buffer *out, const run_view *view);
void write_run_csv(buffer *out, const run_view *view, const run_record *run);

#endif
