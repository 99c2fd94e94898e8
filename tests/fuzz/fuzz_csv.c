/* The CSV reader, the stored form and the selection. An input may start with options, each on a
 * line of its own as ?name=value. */
#include <math.h>

#include "server/datasets/csv.h"
#include "server/datasets/selection.h"
#include "tests/fuzz/fuzz.h"

/* Returns the bytes that the options take up. */
static size_t take_options(char *text, csv_options *options)
{
    char *line = text;
    for (char *end; *line == '?' && (end = strchr(line, '\n')); line = end + 1) {
        *end = '\0';
        char *value = line + 1;
        const char *name = strsep(&value, "=");
        tailopt_error error;
        REQUIRE(csv_set_option(options, name, value, &error) == TAILOPT_OK ||
                fits_in_json(error.detail));
    }
    return (size_t)(line - text);
}

static void check_selection(const dataset *table, size_t choice)
{
    const column_choice weights = {.label = table->labels[0]};
    const scenario_request request = {.weights_column = choice & 1 ? &weights : NULL,
                                      .drop_rows = choice & 2,
                                      .last = choice & 4 ? 2 : 0,
                                      .transform = (scenario_transform)(choice % 3)};
    arena memory = {0};
    scenario_set set;
    tailopt_error error;
    if (scenarios_select(table, &request, &memory, &set, &error) == TAILOPT_OK) {
        REQUIRE(set.rows > 0 && set.columns > 0);
        for (size_t k = 0; k < set.rows * set.columns; k++) {
            REQUIRE(isfinite(set.values[k]));
        }
    } else {
        REQUIRE(fits_in_json(error.detail));
    }
    arena_release(&memory);
}

static void check_table(const dataset *table, const json_t *description, size_t choice)
{
    REQUIRE(table->rows > 0 && table->columns > 0);
    REQUIRE(json_array_size(json_object_get(description, "columns")) == table->columns);
    void *blob;
    size_t size;
    dataset copy;
    REQUIRE(dataset_pack(table, &blob, &size) == TAILOPT_OK);
    REQUIRE(dataset_unpack(blob, size, &copy, NULL) == TAILOPT_OK);
    REQUIRE(memcmp((const void *)copy.values, (const void *)table->values,
                   table->rows * table->columns * sizeof(double)) == 0);
    check_selection(&copy, choice);
    dataset_release(&copy);
    free(blob);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    REQUIRE(text);
    csv_options options = {0};
    const size_t start = take_options(text, &options);
    dataset table;
    json_t *description;
    tailopt_error error;
    const tailopt_status status =
        csv_read(data + start, size - start, &options, &table, &description, &error);
    if (status == TAILOPT_OK) {
        check_table(&table, description, size);
    } else {
        REQUIRE(status == TAILOPT_INVALID && fits_in_json(error.detail));
    }
    json_decref(description);
    dataset_release(&table);
    free(text);
    return 0;
}
