#include "server/remote/ledger.h"

#include "core/base/error.h"
#include "server/clock.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SHOWN_COORDINATES = 16, LOOK_UPS_AT_ONCE = 1024 };

static digest key_of(const ledger *book, size_t pair, bool gradient)
{
    digest key = book->keys[pair];
    key.bytes[REMOTE_KEY_SIZE - 1] ^= gradient;
    return key;
}

static const double *xi_of(const ledger *book, size_t pair)
{
    return book->d > 0 ? book->batch->xi + pair % book->batch->count * book->d : NULL;
}

static bool all_finite(const double *numbers, size_t count)
{
    size_t i = 0;
    while (i < count && isfinite(numbers[i])) {
        i++;
    }
    return i == count;
}

static void make_keys(ledger *book, digest model)
{
    const model_batch *batch = book->batch;
    for (size_t point = 0, pair = 0; point < batch->points; point++) {
        const digest x = digest_extend(model, batch->x + point * book->n, book->n * sizeof(double));
        for (size_t i = 0; i < batch->count; i++, pair++) {
            book->keys[pair] = digest_extend(x, xi_of(book, pair), book->d * sizeof(double));
        }
    }
}

/* Discrete distributions repeat themselves. The table holds pair numbers plus one. */
static bool find_repeats(ledger *book)
{
    const size_t size = 2 * book->total + 1;
    uint32_t *table = calloc(size, sizeof *table);
    if (!table) {
        return false;
    }
    for (size_t pair = 0; pair < book->total; pair++) {
        uint64_t slot = 0;
        memcpy(&slot, book->keys[pair].bytes, sizeof slot);
        slot %= size;
        while (table[slot] &&
               memcmp(&book->keys[table[slot] - 1], &book->keys[pair], sizeof(digest)) != 0) {
            slot = (slot + 1) % size;
        }
        if (!table[slot]) {
            table[slot] = (uint32_t)pair + 1;
            book->open++;
        }
        book->pairs[pair].original = table[slot] - 1;
        book->pairs[pair].done = book->pairs[pair].original != pair;
    }
    free(table);
    return true;
}

static void close_pair(ledger *book, size_t pair)
{
    book->pairs[pair].done = true;
    book->open--;
}

/* `row` need not be aligned. */
static void accept_row(ledger *book, size_t pair, const void *row, bool with_gradient)
{
    double *gradients = book->batch->gradients;
    memcpy(&book->batch->values[pair], row, sizeof(double));
    book->pairs[pair].has_value = true;
    if (gradients && with_gradient) {
        memcpy(gradients + pair * book->n, (const char *)row + sizeof(double),
               book->n * sizeof(double));
    }
    if (!gradients || with_gradient) {
        close_pair(book, pair);
    }
}

static void format_xi(const ledger *book, size_t pair, char *text, size_t size)
{
    const double *xi = xi_of(book, pair);
    size_t used = 0;
    *text = '\0';
    for (size_t i = 0; i < book->d && i < SHOWN_COORDINATES; i++) {
        char number[32];
        int digits = 15;
        do {
            snprintf(number, sizeof number, "%.*g", digits++, xi[i]);
        } while (digits <= 17 && strtod(number, NULL) != xi[i]);
        used += (size_t)snprintf(text + used, size - used, "%s%s", i ? ", " : "", number);
    }
    if (book->d > SHOWN_COORDINATES) {
        snprintf(text + used, size - used, ", and %zu more", book->d - SHOWN_COORDINATES);
    }
}

tailopt_status ledger_fail(const ledger *book, size_t pair, const char *field, const char *lead,
                           const char *message)
{
    char xi[32 * (SHOWN_COORDINATES + 1)], detail[sizeof book->error->detail];
    format_xi(book, pair, xi, sizeof xi);
    message_format(detail, sizeof detail, "%s at xi = [%s]: %s", lead, xi, message);
    return FAIL(book->error, TAILOPT_MODEL_FAILED, field, "%s", detail);
}

static tailopt_status accept_failure(ledger *book, size_t pair, digest key, const char *message)
{
    session_note_verdict(book->session, key);
    if (!book->drops_failures) {
        return ledger_fail(book, pair, "sample", "the simulator failed", message);
    }
    book->batch->values[pair] = NAN;
    if (book->batch->gradients) {
        memset(book->batch->gradients + pair * book->n, 0, book->n * sizeof(double));
    }
    close_pair(book, pair);
    return TAILOPT_OK;
}

typedef struct {
    ledger *book;
    bool gradient; /* which of a pair's two keys */
    tailopt_status status;
    size_t pairs[LOOK_UPS_AT_ONCE];
    digest keys[LOOK_UPS_AT_ONCE];
} search;

static void accept_record(void *argument, size_t index, const void *bytes, size_t size)
{
    search *wanted = argument;
    ledger *book = wanted->book;
    const size_t pair = wanted->pairs[index];
    double value = 0;
    if (size < sizeof value || wanted->status != TAILOPT_OK) {
        return;
    }
    memcpy(&value, bytes, sizeof value);
    if (!isnan(value)) {
        if (size == (wanted->gradient ? 1 + book->n : 1) * sizeof value) {
            accept_row(book, pair, bytes, wanted->gradient);
        }
    } else if (book->batch->gradients || !wanted->gradient) {
        char message[sizeof book->error->detail];
        message_format(message, sizeof message, "%.*s", (int)(size - sizeof value),
                       (const char *)bytes + sizeof value);
        wanted->status = accept_failure(book, pair, wanted->keys[index], message);
    }
}

static tailopt_status recall(ledger *book, bool gradient)
{
    search wanted = {.book = book, .gradient = gradient};
    for (size_t pair = 0; pair < book->total && wanted.status == TAILOPT_OK;) {
        size_t count = 0;
        for (; pair < book->total && count < LOOK_UPS_AT_ONCE; pair++) {
            if (!book->pairs[pair].done) {
                wanted.pairs[count] = pair;
                wanted.keys[count++] = key_of(book, pair, gradient);
            }
        }
        TRY(session_look_up(book->session, wanted.keys, count, accept_record, &wanted,
                            book->error));
    }
    return wanted.status;
}

tailopt_status ledger_open(ledger *book, digest model)
{
    const model_batch *batch = book->batch;
    book->d = batch->xi ? book->d : 0;
    if (!all_finite(batch->x, batch->points * book->n) ||
        !all_finite(batch->xi, batch->count * book->d)) {
        return FAIL(book->error, TAILOPT_NOT_FINITE, "",
                    "x or xi is not finite, and so cannot be sent to a simulator");
    }
    book->total = batch->points * batch->count;
    book->pairs = arena_alloc(&book->memory, book->total, sizeof *book->pairs);
    book->keys = arena_alloc(&book->memory, book->total, sizeof *book->keys);
    book->queue = arena_alloc(&book->memory, book->total, sizeof *book->queue);
    if (book->memory.failed || book->total >= UINT32_MAX) {
        return FAIL_NO_MEMORY(book->error);
    }
    make_keys(book, model);
    if (!find_repeats(book)) {
        return FAIL_NO_MEMORY(book->error);
    }
    const bool gradient = batch->gradients != NULL;
    TRY(recall(book, gradient));
    if (!gradient || book->separate_gradient) {
        TRY(recall(book, !gradient));
    }
    book->to_pay = book->fresh = book->open;
    return TAILOPT_OK;
}

void ledger_finish(const ledger *book)
{
    double *gradients = book->batch->gradients;
    for (size_t pair = 0; pair < book->total; pair++) {
        const size_t original = book->pairs[pair].original;
        book->batch->values[pair] = book->batch->values[original];
        if (gradients && original != pair) {
            memcpy(gradients + pair * book->n, gradients + original * book->n,
                   book->n * sizeof(double));
        }
    }
}

void ledger_release(ledger *book)
{
    arena_release(&book->memory);
    buffer_release(&book->x_text);
}

bool ledger_asks_gradient(const ledger *book, size_t pair)
{
    return book->batch->gradients && (!book->separate_gradient || book->pairs[pair].has_value);
}

const buffer *ledger_x_text(ledger *book, size_t point)
{
    if (book->x_text.size == 0 || book->x_point != point) {
        book->x_text.size = 0;
        book->x_point = point;
        wire_put_numbers(&book->x_text, book->batch->x + point * book->n, book->n);
    }
    return book->x_text.failed ? NULL : &book->x_text;
}

size_t ledger_take_fresh(ledger *book, uint32_t *pairs, size_t room)
{
    size_t count = 0;
    for (; book->next < book->total && count < room; book->next++) {
        if (count > 0 && book->next % book->batch->count == 0) {
            break; /* a request has one x */
        }
        if (!book->pairs[book->next].done) {
            pairs[count++] = (uint32_t)book->next;
        }
    }
    book->fresh -= count;
    return count;
}

void ledger_put_back(ledger *book, size_t pair, peer *failed)
{
    pair_state *state = &book->pairs[pair];
    if (failed && failed != state->tried[0]) {
        state->tried[1] = state->tried[0];
        state->tried[0] = failed;
    }
    state->put_back = clock_seconds();
    if (!state->queued) {
        state->queued = true;
        book->queue[book->queued++] = (uint32_t)pair;
    }
}

bool ledger_awaits(const ledger *book, size_t pair, bool gradient)
{
    return !book->pairs[pair].done && ledger_asks_gradient(book, pair) == gradient;
}

static remote_record record_of(digest key, const void *bytes, size_t size)
{
    remote_record record = {.bytes = bytes, .size = size};
    memcpy(record.key, key.bytes, sizeof record.key);
    return record;
}

tailopt_status ledger_enter(ledger *book, const uint32_t *pairs, answer *result)
{
    const bool gradient = result->stride > 1;
    remote_record *records = malloc(result->count * sizeof *records);
    if (!records) {
        return FAIL_NO_MEMORY(book->error);
    }
    size_t count = 0;
    for (size_t i = 0; i < result->count; i++) {
        double *row = result->rows + i * result->stride;
        pair_state *state = &book->pairs[pairs[i]];
        if (isnan(*row) || !ledger_awaits(book, pairs[i], gradient)) {
            continue;
        }
        if (gradient && book->separate_gradient) {
            *row = book->batch->values[pairs[i]];
        }
        records[count++] =
            record_of(key_of(book, pairs[i], gradient), row, result->stride * sizeof *row);
        accept_row(book, pairs[i], row, gradient);
        if (!state->done) {
            state->tried[0] = state->tried[1] = NULL;
            state->attempts = state->reports = 0;
            ledger_put_back(book, pairs[i], NULL);
        }
    }
    const tailopt_status status = session_store(book->session, records, count, book->error);
    free(records);
    return status;
}

tailopt_status ledger_condemn(ledger *book, size_t pair, const char *message)
{
    struct {
        double value;
        char message[sizeof book->error->detail];
    } verdict = {.value = NAN};
    snprintf(verdict.message, sizeof verdict.message, "%s", message);
    const digest key = key_of(book, pair, ledger_asks_gradient(book, pair));
    const remote_record record =
        record_of(key, &verdict, sizeof verdict.value + strlen(verdict.message));
    TRY(session_store(book->session, &record, 1, book->error));
    return accept_failure(book, pair, key, message);
}
