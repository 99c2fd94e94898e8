#include "server/datasets/dataset.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/error.h"
#include "formats/text.h"

void dataset_release(dataset *table)
{
    arena_release(&table->memory);
    free(table->block);
    *table = (dataset){0};
}

date_text dataset_date(const dataset *table, size_t row)
{
    if (table->dated != DATES_NUMBERS) {
        return date_write(table->dates[row]);
    }
    date_text written;
    snprintf(written.text, sizeof written.text, "%.15g", table->dates[row]);
    return written;
}

cell_name dataset_cell_name(const dataset *table, size_t row, size_t column)
{
    date_text place;
    if (table->dates && !table->file_rows) {
        place = dataset_date(table, row);
    } else {
        snprintf(place.text, sizeof place.text, "row %zu",
                 table->file_rows ? table->file_rows[row] : row);
    }
    cell_name name;
    if (table->labels) {
        snprintf(name.text, sizeof name.text, "%s, column '%s'", place.text,
                 text_excerpt(table->labels[column]).text);
    } else {
        snprintf(name.text, sizeof name.text, "%s, column %zu", place.text, column);
    }
    return name;
}

date_repeats dataset_repeated_dates(const dataset *table, size_t from, size_t to)
{
    date_repeats repeats = {0};
    for (size_t row = from + 1; table->dates && row < to; row++) {
        if (table->dates[row] == table->dates[row - 1] && repeats.count++ == 0) {
            repeats.first = row;
        }
    }
    return repeats;
}

tailopt_status dataset_check_labels(const dataset *table, const char *field, tailopt_error *error)
{
    json_t *seen = json_object();
    tailopt_status status = TAILOPT_OK;
    for (size_t j = 0; j < table->columns && status == TAILOPT_OK; j++) {
        const char *label = table->labels[j];
        if (strlen(label) > DATASET_MAX_LABEL) {
            status = FAIL(error, TAILOPT_INVALID, field, "the label '%s' is over %d bytes long",
                          text_excerpt(label).text, DATASET_MAX_LABEL);
        } else if (json_object_get(seen, label)) {
            status = FAIL(error, TAILOPT_INVALID, field, "two columns would be named '%s'",
                          text_excerpt(label).text);
        } else if (json_object_set_new(seen, label, json_null()) != 0) {
            status = FAIL_NO_MEMORY(error);
        }
    }
    json_decref(seen);
    return status;
}
