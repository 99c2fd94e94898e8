#include "server/remote/ledger.h"

#include "core/base/error.h"
#include "formats/phrase.h"
#include "server/clock.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SHOWN_NUMBERS = 16, DESIGN_KEY_BYTES = 4 };

/* ---- Opening ---- */

const double *ledger_inputs(const ledger *book, size_t run)
{
    return book->batch->inputs + run * book->terms->base->input_size;
}

/* The runs of one design start their keys alike, and so are neighbours in the store's index. */
static void make_keys(ledger *book)
{
    const simulator *base = book->terms->base;
    const size_t steady = base->steady_size, steady_bytes = steady * sizeof(double);
    digest design = {0};
    for (size_t run = 0, first = 0; run < book->total; run++) {
        const double *inputs = ledger_inputs(book, run);
        if (run == 0 || memcmp(inputs, ledger_inputs(book, first), steady_bytes) != 0) {
            design = digest_extend((digest){0}, inputs, steady_bytes);
            first = run;
        }
        run_state *state = &book->runs[run];
        state->design = (uint32_t)first;
        state->key =
            digest_extend(design, inputs + steady, (base->input_size - steady) * sizeof(double));
        memcpy(state->key.bytes, design.bytes, DESIGN_KEY_BYTES);
    }
}

/* Discrete distributions repeat themselves. The table holds run numbers plus one. */
static bool find_repeats(ledger *book)
{
    const size_t size = 2 * book->total + 1;
    uint32_t *table = calloc(size, sizeof *table);
    if (!table) {
        return false;
    }
    for (size_t run = 0; run < book->total; run++) {
        run_state *state = &book->runs[run];
        uint64_t slot = 0;
        memcpy(&slot, state->key.bytes + DESIGN_KEY_BYTES, sizeof slot);
        slot %= size;
        while (table[slot] &&
               memcmp(&book->runs[table[slot] - 1].key, &state->key, sizeof(digest)) != 0) {
            slot = (slot + 1) % size;
        }
        if (!table[slot]) {
            table[slot] = (uint32_t)run + 1;
            book->open++;
        }
        state->original = table[slot] - 1;
        state->done = state->original != run;
    }
    free(table);
    return true;
}

static void name_parts(ledger *book)
{
    const simulator *base = book->terms->base;
    const digest inputs = digest_extend((digest){0}, book->terms->varying_places,
                                        base->varying_size * sizeof(uint32_t));
    for (size_t part = 0; part < book->part_count; part++) {
        const digest name =
            book->speaks->separate_gradient
                ? digest_extend(inputs, &book->batch->wanted[part], sizeof(size_t))
                : digest_extend(inputs, base->used, base->used_count * sizeof(size_t));
        memcpy(&book->parts[part], name.bytes, sizeof *book->parts);
    }
}

tailopt_status ledger_open(ledger *book)
{
    const size_t total = book->batch->count, wanted = book->batch->wanted_count;
    book->part_count = book->speaks->separate_gradient ? wanted : wanted > 0;
    book->runs = arena_alloc(&book->memory, total, sizeof *book->runs);
    book->queue = arena_alloc(&book->memory, total, sizeof *book->queue);
    book->parts = arena_alloc(&book->memory, book->part_count, sizeof *book->parts);
    book->known_parts = arena_alloc(&book->memory, total * book->part_count, sizeof(bool));
    if (book->memory.failed || total >= UINT32_MAX) {
        return FAIL_NO_MEMORY(book->error);
    }
    book->total = book->first_failure = total;
    make_keys(book);
    if (book->part_count > 0) {
        name_parts(book);
    }
    return find_repeats(book) ? TAILOPT_OK : FAIL_NO_MEMORY(book->error);
}

void ledger_release(ledger *book)
{
    for (size_t run = 0; run < book->total; run++) {
        free(book->runs[run].message);
        free(book->runs[run].worker);
    }
    arena_release(&book->memory);
}

size_t ledger_part_size(const ledger *book)
{
    const simulator *base = book->terms->base;
    return base->varying_size * (book->speaks->separate_gradient ? 1 : base->used_count);
}

/* ---- What is still to do ---- */

errand ledger_errand(const ledger *book, size_t run)
{
    const run_state *state = &book->runs[run];
    if (book->speaks->separate_gradient && state->has_value && state->part < book->part_count) {
        return (errand){true, book->batch->wanted[state->part], state->filled};
    }
    return (errand){.gradient = book->part_count > 0 && !book->speaks->separate_gradient};
}

bool ledger_awaits(const ledger *book, size_t run, errand wants)
{
    const errand next = ledger_errand(book, run);
    return !book->runs[run].done && next.gradient == wants.gradient &&
           next.output == wants.output && next.from == wants.from;
}

bool ledger_may_share_request(const ledger *book, size_t one, size_t other)
{
    return !book->speaks->one_design || book->runs[one].design == book->runs[other].design;
}

size_t ledger_take_fresh(ledger *book, uint32_t *runs, size_t room)
{
    size_t count = 0;
    for (; book->next < book->total && count < room; book->next++) {
        if (count > 0 && !ledger_may_share_request(book, runs[0], book->next)) {
            break;
        }
        if (!book->runs[book->next].done) {
            runs[count++] = (uint32_t)book->next;
        }
    }
    book->fresh -= count;
    return count;
}

void ledger_put_back(ledger *book, size_t run, peer *failed)
{
    run_state *state = &book->runs[run];
    if (failed && failed != state->tried[0]) {
        state->tried[1] = state->tried[0];
        state->tried[0] = failed;
    }
    state->put_back = clock_seconds();
    if (!state->queued) {
        state->queued = true;
        book->queue[book->queued++] = (uint32_t)run;
    }
}

/* ---- What becomes known ---- */

static double *outputs_of(const ledger *book, size_t run)
{
    return book->batch->outputs + run * book->terms->base->output_size;
}

static double *gradients_of(const ledger *book, size_t run)
{
    const run_batch *batch = book->batch;
    return batch->gradients + run * batch->wanted_count * book->terms->base->varying_size;
}

static void close_run(ledger *book, run_state *state)
{
    book->open -= !state->done;
    state->done = true;
}

static void close_if_complete(ledger *book, size_t run)
{
    run_state *state = &book->runs[run];
    const bool *known = book->known_parts + run * book->part_count;
    while (state->part < book->part_count && known[state->part]) {
        state->part++;
        state->filled = 0;
    }
    if (state->part == book->part_count) {
        close_run(book, state);
    }
}

void ledger_accept_outputs(ledger *book, size_t run, const void *outputs)
{
    memcpy(outputs_of(book, run), outputs, book->terms->base->output_size * sizeof(double));
    book->runs[run].has_value = true;
    close_if_complete(book, run);
}

void ledger_accept_part(ledger *book, size_t run, size_t part, const void *numbers)
{
    const simulator *base = book->terms->base;
    const size_t width = base->varying_size, row_bytes = width * sizeof(double);
    if (book->speaks->separate_gradient) {
        memmove(gradients_of(book, run) + part * width, numbers, row_bytes);
    } else {
        for (size_t w = 0, row = 0; w < book->batch->wanted_count; w++) {
            while (base->used[row] != book->batch->wanted[w]) {
                row++;
            }
            memcpy(gradients_of(book, run) + w * width, (const char *)numbers + row * row_bytes,
                   row_bytes);
        }
    }
    book->known_parts[run * book->part_count + part] = true;
    close_if_complete(book, run);
}

void ledger_note_message(ledger *book, size_t run, const char *message, const char *worker)
{
    free(book->runs[run].message);
    free(book->runs[run].worker);
    book->runs[run].message = message ? strdup(message) : NULL;
    book->runs[run].worker = worker ? strdup(worker) : NULL;
}

void ledger_accept_failure(ledger *book, size_t run, const char *message, const char *worker)
{
    const simulator *base = book->terms->base;
    for (size_t j = 0; j < base->output_size; j++) {
        outputs_of(book, run)[j] = NAN;
    }
    if ((!base->drops_failures || book->batch->account->strict) && run < book->first_failure) {
        book->first_failure = run;
    }
    ledger_note_message(book, run, message, worker);
    book->runs[run].failed = true;
    close_run(book, &book->runs[run]);
}

/* ---- The end of the call ---- */

/* Shows as many of numbers[count] as *room allows. */
static void put_value(buffer *out, const char *name, const double *numbers, size_t count,
                      bool is_list, size_t *room)
{
    buffer_format(out, "%s%.60s = %s", out->size ? ", " : "", name, is_list ? "[" : "");
    size_t shown = 0;
    for (; shown<count && * room> 0; shown++, --*room) {
        buffer_format(out, "%s%s", shown ? ", " : "", phrase_number(numbers[shown]).text);
    }
    if (shown < count) {
        buffer_format(out, ", and %zu more", count - shown);
    }
    buffer_text(out, is_list ? "]" : "");
}

void ledger_name_run(const ledger *book, size_t run, char *text, size_t size)
{
    const model_terms *terms = book->terms;
    const field_list *list = &terms->inputs;
    const double *inputs = ledger_inputs(book, run);
    buffer out = {0};
    size_t room = SHOWN_NUMBERS, k = 0;
    if (terms->is_remote_model) {
        put_value(&out, "xi", inputs + terms->n, list->size - terms->n, true, &room);
        room = SHOWN_NUMBERS / 4;
        put_value(&out, "x", inputs, terms->n, true, &room);
        k = list->count;
    }
    for (; k < list->count && room > 0; k++) {
        const run_field *input = &list->fields[k];
        put_value(&out, input->name, inputs + input->offset, input->size, input->size > 1, &room);
    }
    if (k < list->count) {
        buffer_format(&out, ", and %zu more inputs", list->count - k);
    }
    if (terms->seeded) {
        buffer_format(&out, ", seed = %.0f", inputs[list->size]);
    }
    message_format(text, size, "%s", out.bytes ? out.bytes : "");
    buffer_release(&out);
}

static void explain(const ledger *book, size_t run, const char *field, const char *lead,
                    tailopt_error *error)
{
    char inputs[REMOTE_MESSAGE_SIZE], detail[sizeof book->error->detail];
    const char *message = book->runs[run].message, *worker = book->runs[run].worker;
    ledger_name_run(book, run, inputs, sizeof inputs);
    message_format(detail, sizeof detail, "%s at %s: %s%s%s%s", lead, inputs,
                   message ? message : "", worker ? " (worker " : "", worker ? worker : "",
                   worker ? ")" : "");
    error_describe(error, field, "%s", detail);
}

tailopt_status ledger_fail(const ledger *book, size_t run, const char *field, const char *lead)
{
    explain(book, run, field, lead, book->error);
    return TAILOPT_MODEL_FAILED;
}

tailopt_status ledger_check(const ledger *book)
{
    const run_account *account = book->batch->account;
    const bool goes_on = account->thorough && !(account->is_first && book->first_failure == 0);
    if (book->first_failure == book->total || (goes_on && book->open > 0)) {
        return TAILOPT_OK;
    }
    char lead[sizeof(phrase) + 32] = "the simulator failed";
    if (!book->terms->is_remote_model) {
        snprintf(lead, sizeof lead, "the simulator %s failed",
                 phrase_quoted(book->terms->base->name).text);
    }
    return ledger_fail(book, book->first_failure, "sample", lead);
}

void ledger_finish(const ledger *book, tailopt_error *drop)
{
    const simulator *base = book->terms->base;
    const size_t slopes = book->batch->wanted_count * base->varying_size;
    bool explained = false;
    for (size_t run = 0; run < book->total; run++) {
        const size_t original = book->runs[run].original;
        if (book->runs[run].failed && !explained) {
            explain(book, run, "sample", "the first", drop);
            explained = true;
        }
        if (original != run) {
            memcpy(outputs_of(book, run), outputs_of(book, original),
                   base->output_size * sizeof(double));
            memcpy(gradients_of(book, run), gradients_of(book, original), slopes * sizeof(double));
        }
    }
}
