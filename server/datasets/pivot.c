/* Turns a long table, which has a row for each date and name, into one with a column for each name.
 * The key is the column of names, or two of them, that tells apart the rows of one date. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "formats/pages.h"
#include "server/datasets/reading.h"

enum { MOST_CANDIDATES = 8, MOST_PAIRED = 4, BYTES_OF_CELL = 16, BYTES_OF_COLUMN = 3000 };

/* What one key makes of the rows. */
typedef struct {
    reading *r;
    const dataset *table;
    pivot_key key;
    json_t *names;    /* from each to its place, in the order of the file */
    uint32_t *places; /* [rows] of each row's name, in the order of the file */
    size_t rows;      /* that have been given a place */
    size_t dates, copies, clashes;
    size_t clash[2], nameless; /* rows of the file; 0 for none */
} grouping;

static size_t place_of(const grouping *g, size_t row)
{
    return g->places[g->r->sorted[row]];
}

static bool starts_date(const dataset *table, size_t row)
{
    return row == 0 || table->dates[row] != table->dates[row - 1];
}

/* Stops early if there are too many names, or one is too long. */
static tailopt_status name_row(void *context, const record *row, bool *enough)
{
    grouping *g = context;
    if (row->row != g->r->file_rows[g->rows]) {
        return TAILOPT_OK; /* a note */
    }
    const char *name = row->cells[g->key.first];
    char joined[2 * DATASET_MAX_LABEL];
    if (g->key.second != NOWHERE) {
        snprintf(joined, sizeof joined, "%s" LABEL_JOINT "%s", name, row->cells[g->key.second]);
        name = joined;
    }
    const json_t *known = json_object_get(g->names, name);
    const size_t place = known ? (size_t)json_integer_value(known) : json_object_size(g->names);
    if (place == DATASET_MAX_COLUMNS || (!known && strlen(name) > DATASET_MAX_LABEL)) {
        *enough = true;
        return TAILOPT_OK;
    }
    if (!known && json_object_set_new(g->names, name, json_integer((json_int_t)place)) != 0) {
        return FAIL_NO_MEMORY(g->r->error);
    }
    g->nameless = *name == '\0' && g->nameless == 0 ? row->row : g->nameless;
    g->places[g->rows++] = (uint32_t)place;
    *enough = g->rows == g->table->rows;
    return TAILOPT_OK;
}

static tailopt_status count_clashes(grouping *g)
{
    const dataset *table = g->table;
    size_t *after =
        calloc(json_object_size(g->names) + 1, sizeof *after); /* each name's last row */
    if (!after) {
        return FAIL_NO_MEMORY(g->r->error);
    }
    for (size_t i = 0; i < table->rows; i++) {
        g->dates += starts_date(table, i);
        const size_t earlier = after[place_of(g, i)];
        after[place_of(g, i)] = i + 1;
        if (earlier == 0 || table->dates[earlier - 1] != table->dates[i]) {
            continue;
        }
        const double *row = table->values + i * table->columns;
        if (memcmp((const void *)row,
                   (const void *)(table->values + (earlier - 1) * table->columns),
                   table->columns * sizeof *row) == 0) {
            g->copies++;
        } else if (g->clashes++ == 0) {
            g->clash[0] = table->file_rows[earlier - 1];
            g->clash[1] = table->file_rows[i];
        }
    }
    free(after);
    return TAILOPT_OK;
}

static tailopt_status group_by(grouping *g, pivot_key key)
{
    json_object_clear(g->names);
    *g = (grouping){g->r, g->table, key, g->names, .places = g->places};
    TRY(records_scan(&g->r->source, name_row, g, g->r->error));
    return g->rows == g->table->rows ? count_clashes(g) : TAILOPT_OK;
}

/* ---- Choosing the key ---- */

/* A ledger of sales by customer has dates and names too, but fills little of their grid, or has
 * many entries in one place of it. */
static bool looks_long(const grouping *g)
{
    const size_t rows = g->table->rows, names = json_object_size(g->names);
    const bool full = 2 * rows >= 3 * g->dates && 3 * rows >= g->dates * names;
    return g->rows == rows && names > 1 && rows > names && g->clashes <= 1 + rows / 10 &&
           (full || label_key_name(g->r->columns[g->key.first].label) == KEY_PLAIN);
}

/* Those with the plainest names come first. Hours or seasons continue one series. */
static size_t list_candidates(const reading *r, size_t candidates[MOST_CANDIDATES])
{
    size_t count = 0;
    for (int name = KEY_PLAIN; name >= KEY_OTHER; name--) {
        for (size_t j = 0; j < r->width && count < MOST_CANDIDATES; j++) {
            const char *label = r->columns[j].label;
            if ((int)label_key_name(label) == name && !label_names_periods(label) &&
                reading_may_be_key(r, j)) {
                candidates[count++] = j;
            }
        }
    }
    return count;
}

typedef struct {
    pivot_key key;
    size_t clashes, names;
    bool settled;
} key_choice;

static tailopt_status consider(grouping *g, pivot_key key, key_choice *best)
{
    TRY(group_by(g, key));
    const size_t names = json_object_size(g->names);
    if (looks_long(g) &&
        (g->clashes < best->clashes || (g->clashes == best->clashes && names < best->names))) {
        const bool named = label_key_name(g->r->columns[key.first].label) != KEY_OTHER;
        *best = (key_choice){key, g->clashes, names, named && g->clashes == 0};
    }
    return TAILOPT_OK;
}

static tailopt_status choose_key(grouping *g, pivot_key *key)
{
    size_t candidates[MOST_CANDIDATES], varying[MOST_PAIRED], varying_count = 0;
    const size_t count = list_candidates(g->r, candidates);
    key_choice best = {{NOWHERE, NOWHERE}, .clashes = SIZE_MAX};
    for (size_t k = 0; k < count && !best.settled; k++) {
        TRY(consider(g, (pivot_key){candidates[k], NOWHERE}, &best));
        if (json_object_size(g->names) > 1 && varying_count < MOST_PAIRED) {
            varying[varying_count++] = candidates[k];
        }
    }
    for (size_t a = 0; a < varying_count && best.key.first == NOWHERE; a++) {
        for (size_t b = a + 1; b < varying_count; b++) {
            TRY(consider(g, (pivot_key){varying[a], varying[b]}, &best));
        }
    }
    *key = best.key;
    return TAILOPT_OK;
}

/* ---- The wide table ---- */

static tailopt_status check_grouping(const grouping *g, size_t quantities)
{
    reading *r = g->r;
    const excerpt key = text_excerpt(r->columns[g->key.first].label);
    const size_t columns = json_object_size(g->names) * quantities;
    if (g->rows < g->table->rows) {
        return REFUSE(r, "pivot", "row %u, column '%s': a pivot takes up to %d names of %d bytes",
                      r->file_rows[g->rows], key.text, DATASET_MAX_COLUMNS, DATASET_MAX_LABEL);
    }
    if (g->clashes > 0) {
        return REFUSE(r, "pivot",
                      "rows %zu and %zu have the same date and the same '%s', but other numbers "
                      "(such rows: %zu); remove one of them",
                      g->clash[0], g->clash[1], key.text, g->clashes);
    }
    if (g->nameless > 0) {
        return REFUSE(r, "pivot", "row %zu, column '%s' has no name; give it one", g->nameless,
                      key.text);
    }
    if (columns == 0 || columns > DATASET_MAX_COLUMNS || columns * g->dates > DATASET_MAX_CELLS) {
        return REFUSE(r, "pivot",
                      "pivoted by '%s', the table has %zu rows of %zu columns; 1 to %d columns and "
                      "%d numbers are allowed",
                      key.text, g->dates, columns, DATASET_MAX_COLUMNS, DATASET_MAX_CELLS);
    }

    const size_t bytes = columns * (BYTES_OF_COLUMN + g->dates * BYTES_OF_CELL);
    return csv_may_take(r->options, bytes) ? TAILOPT_OK : FAIL_NO_MEMORY(r->error);
}

static bool is_key_label(const grouping *g, const char *label)
{
    const column *columns = g->r->columns;
    return (columns[g->key.first].role == ROLE_NUMBER &&
            strcmp(columns[g->key.first].label, label) == 0) ||
           (g->key.second != NOWHERE && columns[g->key.second].role == ROLE_NUMBER &&
            strcmp(columns[g->key.second].label, label) == 0);
}

static tailopt_status label_columns(const grouping *g, const size_t *quantities, size_t count,
                                    dataset *wide)
{
    const char **labels = arena_alloc(&wide->memory, wide->columns, sizeof *labels);
    wide->labels = labels;
    wide->quantity =
        count == 1 ? label_compose(&wide->memory, "", g->table->labels[*quantities]) : NULL;
    for (size_t q = 0; labels && q < count; q++) {
        for (void *at = json_object_iter(g->names); at; at = json_object_iter_next(g->names, at)) {
            *labels++ =
                label_compose(&wide->memory, count > 1 ? g->table->labels[quantities[q]] : "",
                              json_object_iter_key(at));
        }
    }
    return wide->memory.failed ? FAIL_NO_MEMORY(g->r->error)
                               : dataset_check_labels(wide, "pivot", g->r->error);
}

static tailopt_status spread_values(const grouping *g, const size_t *quantities, size_t count,
                                    dataset *wide)
{
    const dataset *table = g->table;
    const size_t names = json_object_size(g->names), cells = wide->rows * wide->columns;
    double *values = wide->block = pages_resize(NULL, cells * sizeof *values);
    double *dates = arena_doubles(&wide->memory, wide->rows);
    if (!values || !dates) {
        return FAIL_NO_MEMORY(g->r->error);
    }
    for (size_t k = 0; k < cells; k++) {
        values[k] = NAN;
    }
    for (size_t i = 0, row = 0; i < table->rows; i++) {
        row += i > 0 && starts_date(table, i);
        dates[row] = table->dates[i];
        for (size_t q = 0; q < count; q++) {
            values[row * wide->columns + q * names + place_of(g, i)] =
                table->values[i * table->columns + quantities[q]];
        }
    }
    wide->values = values;
    wide->dates = dates;
    return TAILOPT_OK;
}

/* Letter case and punctuation aside. */
static void fold_name(const char *name, char folded[DATASET_MAX_LABEL + 1])
{
    for (const unsigned char *at = (const unsigned char *)name; *at != '\0'; at++) {
        if (isalnum(*at) || *at >= 0x80) {
            *folded++ = (char)tolower(*at);
        }
    }
    *folded = '\0';
}

/* A misspelt name makes a series of its own. Only the first suspect is named. */
static void warn_of_spelling(const grouping *g)
{
    reading *r = g->r;
    size_t *counts = arena_alloc(&r->memory, json_object_size(g->names), sizeof *counts);
    for (size_t i = 0; counts && i < g->rows; i++) {
        counts[g->places[i]]++;
    }
    json_t *seen = json_object();
    for (void *at = json_object_iter(g->names); at && counts;
         at = json_object_iter_next(g->names, at), counts++) {
        const char *name = json_object_iter_key(at);
        char folded[DATASET_MAX_LABEL + 1];
        fold_name(name, folded);
        if (*counts < g->dates &&
            (json_object_get(seen, folded) || (*counts == 1 && g->dates > 2))) {
            reading_caution(r,
                            "the name '%s' is on only %zu of the %zu dates, and may be another "
                            "spelling of a name",
                            text_excerpt(name).text, *counts, g->dates);
            break;
        }
        r->memory.failed |= json_object_set_new(seen, folded, json_null()) != 0;
    }
    json_decref(seen);
}

/* Jobs are told too, unless the key was given or its name speaks for it. */
static void warn_of_pivot(const grouping *g)
{
    reading *r = g->r;
    const char *label = r->columns[g->key.first].label;
    const bool guessed = !r->options->pivot && label_key_name(label) == KEY_OTHER;
    (guessed ? reading_caution : reading_warn)(
        r,
        "the table is long, and was pivoted: its %zu rows became %zu, with columns for each "
        "of the %zu names in '%s'; %spivot=none keeps the rows",
        g->rows, g->dates, json_object_size(g->names), text_excerpt(label).text,
        guessed ? "setting pivot to that column confirms it, and " : "");
}

static tailopt_status widen(const grouping *g, dataset *wide)
{
    reading *r = g->r;
    size_t *quantities = arena_alloc(&r->memory, g->table->columns, sizeof *quantities), count = 0;
    if (!quantities) {
        return FAIL_NO_MEMORY(r->error);
    }
    for (size_t j = 0; j < g->table->columns; j++) {
        quantities[count] = j;
        count += !is_key_label(g, g->table->labels[j]);
    }
    TRY(check_grouping(g, count));
    *wide = (dataset){g->dates, count * json_object_size(g->names), .dated = g->table->dated};
    TRY(label_columns(g, quantities, count, wide));
    TRY(spread_values(g, quantities, count, wide));
    warn_of_pivot(g);
    warn_of_spelling(g);
    if (g->copies > 0) {
        reading_warn(r, "rows that repeat another exactly were left out (%zu)", g->copies);
    }
    return TAILOPT_OK;
}

/* Tickers that share no date may follow each other, as futures do, or differ in their hours. */
static tailopt_status check_one_series(grouping *g)
{
    reading *r = g->r;
    size_t keys[MOST_CANDIDATES];
    if (list_candidates(r, keys) == 0 || label_key_name(r->columns[*keys].label) != KEY_PLAIN) {
        return TAILOPT_OK;
    }
    TRY(group_by(g, (pivot_key){*keys, NOWHERE}));
    if (json_object_size(g->names) > 1) {
        reading_caution(r,
                        "column '%s' has several names, but no two share a date, so the rows were "
                        "kept as one series; pivot=none confirms that",
                        text_excerpt(r->columns[*keys].label).text);
    }
    return TAILOPT_OK;
}

static tailopt_status pivot(grouping *g, dataset *wide)
{
    reading *r = g->r;
    if (r->key.first == NOWHERE) {
        if (dataset_repeated_dates(g->table, 0, g->table->rows).count == 0) {
            return check_one_series(g);
        }
        TRY(choose_key(g, &r->key));
    }
    if (r->key.first == NOWHERE) {
        return TAILOPT_OK;
    }
    if (g->key.first != r->key.first || g->key.second != r->key.second) {
        TRY(group_by(g, r->key));
    }
    const tailopt_status status = widen(g, wide);
    if (status == TAILOPT_INVALID) {
        reading_advise(r, "pivot", "to keep every row as a scenario", "none");
    }
    return status;
}

/* Probabilities that add up to 1 show each row to be a scenario. */
static bool rows_have_probabilities(const dataset *table)
{
    for (size_t j = 0; j < table->columns; j++) {
        if (label_match(table->labels[j], " p prob probability weight chance ").listed == 0) {
            continue;
        }
        double sum = 0;
        for (size_t i = 0; i < table->rows; i++) {
            sum += table->values[i * table->columns + j];
        }
        if (fabs(sum - 1) < 0.02) {
            return true;
        }
    }
    return false;
}

tailopt_status reading_pivot(reading *r, dataset *table)
{
    const bool asked = r->key.first != NOWHERE;
    if (asked && !table->dates) {
        return REFUSE(r, "pivot", "a pivot needs a column of dates or of scenarios' numbers");
    }
    if (!asked && (r->options->pivot || !table->dates || rows_have_probabilities(table))) {
        return TAILOPT_OK;
    }
    grouping g = {r,
                  table,
                  {NOWHERE, NOWHERE},
                  json_object(),
                  .places = arena_alloc(&r->memory, table->rows, sizeof *g.places)};
    dataset wide = {0};
    const tailopt_status status = g.names && g.places ? pivot(&g, &wide) : FAIL_NO_MEMORY(r->error);
    json_decref(g.names);
    if (wide.values) {
        dataset_release(table);
        *table = wide;
    } else {
        dataset_release(&wide);
    }
    return status;
}
