/* Between a call's ledger and the store: recalling runs, counting them, and saving them. */
#include "core/base/error.h"
#include "server/remote/ledger.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    AT_ONCE = 1024,  /* look-ups or marks in one transaction */
    LONG_DESIGN = 32 /* steady inputs that are worth storing apart */
};

/* ---- Recalling ---- */

typedef struct {
    ledger *book;
    size_t part;
    size_t runs[AT_ONCE];
    digest keys[AT_ONCE];
    int64_t ids[AT_ONCE];
} search;

static void accept_run(void *context, size_t index, const run_record *found)
{
    const search *wanted = context;
    ledger *book = wanted->book;
    const size_t run = wanted->runs[index];
    run_state *state = &book->runs[run];
    state->id = found->id;
    state->marks = (uint8_t)found->marks;
    state->reused = found->reused;
    if (found->outputs.count == book->terms->base->output_size) {
        ledger_accept_outputs(book, run, found->outputs.bytes);
    } else {
        ledger_accept_failure(book, run, found->error, found->worker);
    }
}

static void accept_gradient(void *context, size_t index, const run_record *found)
{
    const search *wanted = context;
    ledger *book = wanted->book;
    const size_t run = wanted->runs[index];
    book->runs[run].paid_gradient |= !found->gradient.reused;
    if (found->gradient.numbers.count == ledger_part_size(book)) {
        ledger_accept_part(book, run, wanted->part, found->gradient.numbers.bytes);
    } else {
        ledger_accept_failure(book, run, found->gradient.error, NULL);
    }
}

/* Lists open runs from *next on: all, or those that are stored. */
static size_t list_open(search *wanted, size_t *next, bool stored)
{
    const ledger *book = wanted->book;
    size_t count = 0;
    for (; *next < book->total && count < AT_ONCE; ++*next) {
        const run_state *state = &book->runs[*next];
        if (!state->done && (state->id || !stored)) {
            wanted->runs[count] = *next;
            wanted->keys[count] = state->key;
            wanted->ids[count++] = state->id;
        }
    }
    return count;
}

/* A gradient that comes with its outputs costs a whole run. Where a reused run lacks one, and has
 * not been counted, the job pays for it as for a new run, which takes its place. */
static void forget_incomplete(ledger *book)
{
    for (size_t run = 0; !book->speaks->separate_gradient && run < book->total; run++) {
        run_state *state = &book->runs[run];
        if (!state->done && state->reused && state->marks == 0) {
            state->reused = state->has_value = false;
        }
    }
}

tailopt_status records_recall(ledger *book)
{
    const remote_host *host = &book->session->host;
    search wanted = {.book = book};
    for (size_t next = 0, count = 0; (count = list_open(&wanted, &next, false)) > 0;) {
        TRY(host->find_runs(host->context, book->simulator, (const unsigned char *)wanted.keys,
                            count, accept_run, &wanted, book->error));
    }
    for (; wanted.part < book->part_count; wanted.part++) {
        for (size_t next = 0, count = 0; (count = list_open(&wanted, &next, true)) > 0;) {
            TRY(host->find_gradients(host->context, book->parts[wanted.part], wanted.ids, count,
                                     accept_gradient, &wanted, book->error));
        }
    }
    forget_incomplete(book);
    return TAILOPT_OK;
}

/* ---- Counting ---- */

static unsigned marks_due(const ledger *book, const run_state *state)
{
    const simulator *base = book->terms->base;
    if (state->failed) {
        const bool dropped = base->drops_failures && !book->batch->account->strict;
        return MARK_VALUE | MARK_FAILED | (dropped ? MARK_DROPPED : 0);
    }
    const bool has_gradient = state->done && book->part_count > 0 && state->paid_gradient;
    return (state->has_value ? MARK_VALUE : 0) | (has_gradient ? MARK_GRADIENT : 0);
}

/* Counts what is known of the run and was not counted before; returns whether there was any. */
static bool count_run(const ledger *book, run_state *state)
{
    run_account *account = book->batch->account;
    const unsigned added = marks_due(book, state) & ~(unsigned)state->marks;
    const bool costs = !book->terms->base->uncounted;
    if (costs && (added & MARK_VALUE)) {
        ++*(state->reused ? &account->spent.reused : &account->spent.values);
        account->allowance--;
    }
    account->spent.gradients += costs && (added & MARK_GRADIENT);
    account->spent.failed += (added & MARK_FAILED) != 0;
    account->spent.dropped += (added & MARK_DROPPED) != 0;
    state->marks |= added;
    return added != 0;
}

static tailopt_status save(const ledger *book, run_record *records, size_t count)
{
    const remote_host *host = &book->session->host;
    return count > 0 ? host->save_runs(host->context, records, count, book->error) : TAILOPT_OK;
}

static tailopt_status count_known(ledger *book, run_record *records)
{
    for (size_t run = 0; run < book->total;) {
        size_t count = 0;
        for (; run < book->total && count < AT_ONCE; run++) {
            run_state *state = &book->runs[run];
            if (count_run(book, state)) {
                records[count++] = (run_record){.id = state->id, .marks = state->marks};
            }
        }
        TRY(save(book, records, count));
    }
    return TAILOPT_OK;
}

tailopt_status records_admit(ledger *book)
{
    run_account *account = book->batch->account;
    uint64_t needed = 0;
    for (size_t run = 0; run < book->total && !book->terms->base->uncounted; run++) {
        needed += book->runs[run].original == run && !(book->runs[run].marks & MARK_VALUE);
    }
    if (needed > account->allowance || (account->only_known && book->open > 0)) {
        account->refused = account->only_known && book->open > 0 ? book->open : needed;
        return TAILOPT_INTERRUPTED;
    }
    book->to_pay = book->fresh = book->open;
    run_record *records =
        malloc((book->total < AT_ONCE ? book->total + 1 : AT_ONCE) * sizeof *records);
    const tailopt_status status =
        records ? count_known(book, records) : FAIL_NO_MEMORY(book->error);
    free(records);
    return status;
}

/* ---- Saving ---- */

/* The key of the steady inputs that the last record had. */
typedef struct {
    const double *inputs;
    digest key;
} head_memo;

/* The record of a run that the store lacks, without its outputs; `head` must last as long. */
static run_record new_record(const ledger *book, size_t run, provenance from, head_memo *head)
{
    const simulator *base = book->terms->base;
    const run_state *state = &book->runs[run];
    const size_t apart = base->random && base->steady_size >= LONG_DESIGN ? base->steady_size : 0;
    const double *design = ledger_inputs(book, state->design);
    if (apart > 0 && head->inputs != design) {
        head->inputs = design;
        head->key = digest_extend((digest){0}, design, apart * sizeof(double));
    }
    return (run_record){.replaces = state->id,
                        .simulator = book->simulator,
                        .key = state->key.bytes,
                        .head_key = apart > 0 ? head->key.bytes : NULL,
                        .head = {design, apart},
                        .inputs = {ledger_inputs(book, run) + apart, base->input_size - apart},
                        .worker = from.worker,
                        .seconds = from.seconds,
                        .validating = book->batch->account->validating};
}

/* Enters the numbers of a gradient, and adds its part to the record once that is complete. */
static void enter_gradient(ledger *book, size_t run, const answer *result, const double *slopes,
                           run_record *record)
{
    run_state *state = &book->runs[run];
    const size_t part = state->part, size = ledger_part_size(book);
    if (book->speaks->separate_gradient) {
        double *pieces = book->batch->gradients + (run * book->part_count + part) * size;
        memcpy(pieces + state->filled, slopes + state->filled,
               (result->until - state->filled) * sizeof *pieces);
        state->filled = (uint32_t)result->until;
        if (state->filled < size) {
            return;
        }
        slopes = pieces;
    }
    record->gradient = (run_gradient){.part = book->parts[part], .numbers = {slopes, size}};
    state->paid_gradient = true;
    ledger_accept_part(book, run, part, slopes);
}

typedef struct {
    uint32_t run;
    head_memo head;
} entry;

static size_t enter_rows(ledger *book, const uint32_t *runs, const answer *result, provenance from,
                         run_record *records, entry *entries)
{
    const size_t output_size = book->terms->base->output_size;
    size_t count = 0;
    for (size_t i = 0; i < result->count; i++) {
        const double *row = result->rows + i * result->stride;
        run_state *state = &book->runs[runs[i]];
        if (isnan(*row) || !ledger_awaits(book, runs[i], result->wants)) {
            continue;
        }
        run_record *record = &records[count];
        entries[count] = (entry){runs[i], count > 0 ? entries[count - 1].head : (head_memo){0}};
        *record = (run_record){.id = state->id};
        if (!state->has_value) {
            *record = new_record(book, runs[i], from, &entries[count].head);
            record->outputs = (packed_numbers){row, output_size};
            ledger_accept_outputs(book, runs[i], row);
        }
        if (result->wants.gradient) {
            enter_gradient(book, runs[i], result, row + output_size, record);
        }
        if (!from.uncounted) {
            count_run(book, state);
        }
        record->marks = state->marks;
        count++;
    }
    return count;
}

tailopt_status records_enter(ledger *book, const uint32_t *runs, const answer *result,
                             provenance from)
{
    run_record *records = malloc(result->count * sizeof *records);
    entry *entries = malloc(result->count * sizeof *entries);
    size_t count = 0;
    tailopt_status status = records && entries ? TAILOPT_OK : FAIL_NO_MEMORY(book->error);
    if (status == TAILOPT_OK) {
        count = enter_rows(book, runs, result, from, records, entries);
        status = save(book, records, count);
    }
    for (size_t i = 0; i < count; i++) {
        run_state *state = &book->runs[entries[i].run];
        state->id = records[i].id;
        state->tried[0] = state->tried[1] = NULL;
        state->attempts = state->reports = state->holds = 0;
        state->flights = 0;
        state->blamed = false;
    }
    free(records);
    free(entries);
    return status;
}

/* A run whose outputs are known keeps them, and it is the gradient that has failed. */
static tailopt_status save_failure(ledger *book, size_t run, const char *message, provenance from,
                                   bool final)
{
    run_state *state = &book->runs[run];
    head_memo head = {0};
    run_record record = {.id = state->id};
    if (state->has_value) {
        record.gradient = (run_gradient){.part = book->parts[state->part], .error = message};
    } else {
        record = new_record(book, run, from, &head);
        record.key = final ? record.key : NULL;
        record.error = message;
    }
    state->failed = true;
    if (!from.uncounted) {
        count_run(book, state);
    }
    record.marks = state->marks;
    const tailopt_status status = save(book, &record, 1);
    state->id = record.id;
    return status;
}

tailopt_status records_condemn(ledger *book, size_t run, const char *message, provenance from)
{
    TRY(save_failure(book, run, message, from, true));
    ledger_accept_failure(book, run, message, from.worker);
    return TAILOPT_OK;
}

tailopt_status records_keep_doubts(ledger *book)
{
    book->batch->account->strict = true; /* nothing is dropped from a call that has failed */
    for (size_t run = 0; run < book->total; run++) {
        const run_state *state = &book->runs[run];
        if (!state->done && !state->has_value && state->message) {
            const provenance from = {.worker = state->worker, .seconds = NAN};
            TRY(save_failure(book, run, state->message, from, false));
        }
    }
    return TAILOPT_OK;
}
