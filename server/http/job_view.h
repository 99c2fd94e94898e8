/* Jobs and their iterations as clients see them. */
#ifndef SERVER_HTTP_JOB_VIEW_H
#define SERVER_HTTP_JOB_VIEW_H

#include "server/http/exchange.h"

/* The job that the path names; 0, which no job has, if that is not an id. */
job_id requested_job(const exchange *call);
/* Refuses if there is no such job. */
bool find_requested_job(exchange *call, job_summary *summary);

/* Appends a job's JSON: in full, or as a list has it. */
void write_job(buffer *out, job_queue *jobs, const job_record *job, bool in_full);

/* Each appends `before`, and then a number, or `missing` if it is not finite; or a cell of text. */
void write_number(buffer *out, const char *before, double value, const char *missing);
void write_csv_text(buffer *out, const char *before, const char *text);

/* Each appends one iteration: as a JSON object, or as a line under write_csv_header's. */
void write_iteration_json(buffer *out, const log_row *row, bool with_x);
void write_iteration_csv(buffer *out, const log_row *row, size_t x_columns);
/* `x_names` is an array of strings, or NULL. */
void write_csv_header(buffer *out, const json_t *x_names);

#endif
