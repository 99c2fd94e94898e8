#include "server/http/run_view.h"

#include "server/http/job_view.h"

#include <math.h>
#include <string.h>

static const char *const OTHER_COLUMNS[] = {"simulator", "seed",   "error",
                                            "seconds",   "worker", "phase"};

/* ---- The layout ---- */

static size_t group_figure(const json_t *field, size_t index)
{
    return (size_t)json_integer_value(json_array_get(field, index));
}

static bool is_taken(const run_view *view, const column_group *group, const char *name, size_t size)
{
    const json_t *same = json_object_get(group->fields, name);
    const column_group *other = group == &view->inputs ? &view->outputs : &view->inputs;
    bool taken = (same && group_figure(same, 1) != size) || json_object_get(other->fields, name);
    for (size_t i = 0; i < sizeof OTHER_COLUMNS / sizeof *OTHER_COLUMNS; i++) {
        taken |= strcmp(name, OTHER_COLUMNS[i]) == 0;
    }
    return taken;
}

/* A name that another kind of column has is set apart, as in "beam.inputs.seed". */
static bool place_field(run_view *view, column_group *group, const char *owner, const char *name,
                        shown_field *field)
{
    buffer title = {0};
    buffer_text(&title, name);
    while (!title.failed && is_taken(view, group, title.bytes, field->size)) {
        buffer longer = {0};
        buffer_format(&longer, "%s.%s.%s", owner, group == &view->inputs ? "inputs" : "outputs",
                      title.bytes);
        buffer_release(&title);
        title = longer;
    }
    const json_t *known = title.failed ? NULL : json_object_get(group->fields, title.bytes);
    field->column = known ? group_figure(known, 0) : group->width;
    const bool placed =
        known || (!title.failed && json_object_set_new(group->fields, title.bytes,
                                                       json_pack("[II]", (json_int_t)field->column,
                                                                 (json_int_t)field->size)) == 0);
    group->width += known ? 0 : field->size;
    buffer_release(&title);
    return placed;
}

static bool add_fields(run_view *view, column_group *group, const char *owner, const json_t *list,
                       shown_fields *shown)
{
    shown->fields = arena_alloc(&view->memory, json_array_size(list), sizeof *shown->fields);
    bool added = shown->fields != NULL;
    for (; added && shown->count < json_array_size(list); shown->count++) {
        const json_t *entry = json_array_get(list, shown->count);
        json_t *name = json_object_get(entry, "name");
        shown_field *field = &shown->fields[shown->count];
        buffer key = {0};
        buffer_json(&key, json_incref(name));
        buffer_text(&key, ":");
        field->key = key.failed ? NULL : arena_copy(&view->memory, key.bytes, key.size + 1, 1);
        field->size = (size_t)json_integer_value(json_object_get(entry, "size"));
        added = field->key && json_is_string(name) &&
                place_field(view, group, owner, json_string_value(name), field);
        buffer_release(&key);
    }
    return added;
}

static bool add_simulator(void *context, size_t number, const stored_simulator *stored)
{
    run_view *view = context;
    json_t *description = json_loads(stored->description, 0, NULL);
    const char *name = json_string_value(json_object_get(description, "name"));
    bool added = name && number == view->simulator_count && number < MAX_SIMULATORS;
    if (added) {
        shown_simulator *shown = &view->simulators[view->simulator_count++];
        shown->name = arena_copy(&view->memory, name, strlen(name) + 1, 1);
        added = shown->name &&
                add_fields(view, &view->inputs, name, json_object_get(description, "inputs"),
                           &shown->inputs) &&
                add_fields(view, &view->outputs, name, json_object_get(description, "outputs"),
                           &shown->outputs);
    }
    json_decref(description);
    return added;
}

store_status run_view_load(run_view *view, store *db, job_id id)
{
    view->inputs.fields = json_object();
    view->outputs.fields = json_object();
    const store_status status = store_list_simulators(db, id, false, add_simulator, view);
    view->cells = arena_doubles(&view->memory, view->inputs.width + view->outputs.width);
    return status == STORE_OK && !view->cells ? STORE_FAILED : status;
}

void run_view_release(run_view *view)
{
    json_decref(view->inputs.fields);
    json_decref(view->outputs.fields);
    arena_release(&view->memory);
}

/* ---- Runs ---- */

/* Numbers in one piece or two; NaN past their end. */
typedef struct {
    packed_numbers first, second;
} number_stream;

static double next_number(number_stream *stream)
{
    packed_numbers *piece = stream->first.count > 0 ? &stream->first : &stream->second;
    double number = NAN;
    if (piece->count > 0) {
        memcpy(&number, piece->bytes, sizeof number);
        *piece = (packed_numbers){(const char *)piece->bytes + sizeof number, piece->count - 1};
    }
    return number;
}

static const char *phase_of(const run_record *run)
{
    return run->validating ? "validating" : "optimizing";
}

static void write_object(buffer *out, const shown_fields *shown, number_stream *numbers)
{
    buffer_text(out, "{");
    for (size_t k = 0; k < shown->count; k++) {
        const shown_field *field = &shown->fields[k];
        buffer_text(out, k > 0 ? "," : "");
        buffer_text(out, field->key);
        for (size_t j = 0; j < field->size; j++) {
            write_number(out,
                         j > 0             ? ","
                         : field->size > 1 ? "["
                                           : "",
                         next_number(numbers), "null");
        }
        buffer_text(out, field->size > 1 ? "]" : "");
    }
    buffer_text(out, "}");
}

static void write_member(buffer *out, const char *before, const char *text)
{
    buffer_text(out, before);
    buffer_json(out, json_text(text));
}

void write_run_json(buffer *out, const run_view *view, const run_record *run)
{
    const shown_simulator *source = &view->simulators[run->simulator];
    number_stream inputs = {run->head, run->inputs}, outputs = {.first = run->outputs};
    write_member(out, "{\"simulator\":", source->name);
    buffer_text(out, ",\"inputs\":");
    write_object(out, &source->inputs, &inputs);
    write_number(out, ",\"seed\":", next_number(&inputs), "null");
    buffer_text(out, run->outputs.bytes ? ",\"outputs\":" : ",\"outputs\":null");
    if (run->outputs.bytes) {
        write_object(out, &source->outputs, &outputs);
    }
    write_member(out, ",\"error\":", run->error);
    write_number(out, ",\"seconds\":", run->seconds, "null");
    write_member(out, ",\"worker\":", run->worker);
    buffer_format(out, ",\"phase\":\"%s\"}", phase_of(run));
}

/* A plain word needs no quotation marks, which some readers of tables keep. */
static void write_cell(buffer *out, const char *before, const char *text)
{
    static const char PLAIN[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_[].:/";
    if (text && text[strspn(text, PLAIN)]) {
        write_csv_text(out, before, text);
    } else {
        buffer_text(out, before);
        buffer_text(out, text ? text : "");
    }
}

static void write_titles(buffer *out, const column_group *group)
{
    buffer title = {0};
    for (void *it = json_object_iter(group->fields); it;
         it = json_object_iter_next(group->fields, it)) {
        const size_t size = group_figure(json_object_iter_value(it), 1);
        for (size_t j = 0; j < size; j++) {
            title.size = 0;
            buffer_text(&title, json_object_iter_key(it));
            if (size > 1) {
                buffer_format(&title, "[%zu]", j);
            }
            write_cell(out, ",", title.bytes);
        }
    }
    out->failed |= title.failed;
    buffer_release(&title);
}

void write_runs_header(buffer *out, const run_view *view)
{
    buffer_text(out, "simulator");
    write_titles(out, &view->inputs);
    buffer_text(out, ",seed");
    write_titles(out, &view->outputs);
    buffer_text(out, ",error,seconds,worker,phase\r\n");
}

static void write_group(buffer *out, const run_view *view, const column_group *group,
                        const shown_fields *shown, number_stream *numbers)
{
    for (size_t j = 0; j < group->width; j++) {
        view->cells[j] = NAN;
    }
    for (size_t k = 0; k < shown->count; k++) {
        for (size_t j = 0; j < shown->fields[k].size; j++) {
            view->cells[shown->fields[k].column + j] = next_number(numbers);
        }
    }
    for (size_t j = 0; j < group->width; j++) {
        write_number(out, ",", view->cells[j], "");
    }
}

void write_run_csv(buffer *out, const run_view *view, const run_record *run)
{
    const shown_simulator *source = &view->simulators[run->simulator];
    number_stream inputs = {run->head, run->inputs}, outputs = {.first = run->outputs};
    write_cell(out, "", source->name);
    write_group(out, view, &view->inputs, &source->inputs, &inputs);
    write_number(out, ",", next_number(&inputs), "");
    write_group(out, view, &view->outputs, &source->outputs, &outputs);
    write_cell(out, ",", run->error);
    write_number(out, ",", run->seconds, "");
    write_cell(out, ",", run->worker);
    write_cell(out, ",", phase_of(run));
    buffer_text(out, "\r\n");
}
